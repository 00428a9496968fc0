"""For core functions that `auto` also calls from the host, with NumPy arrays.

The loops here are those of `jax.lax` for JAX arrays, and the same loops in Python for NumPy arrays.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxmatch._jax import traces
from jaxmatch._jax.numerics import namespace

Params = ParamSpec("Params")
Output = TypeVar("Output")
State = TypeVar("State")

# With these XLA compiles the engine in a third of the time, and it runs up to a quarter slower.
_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
# With this it takes a third of that again, and runs three times as slowly. That pays for a small problem.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}


def step(static: int = 0, small: int = 0) -> Callable[[Callable[Params, Output]], Callable[Params, Output]]:
    """`jax.jit` with that many static arguments first. Given NumPy arrays it returns them, and favours compile time.

    It is then not optimised at all if no array has more than `small` entries.
    """

    def decorate(function: Callable[Params, Output]) -> Callable[Params, Output]:
        nested = jax.jit(function, static_argnums=range(static))

        @functools.cache
        def alone(optimised: bool) -> Any:
            return traces.jit(function, static, quick_options(optimised))

        @functools.wraps(function)
        def call(*args: Params.args, **kwargs: Params.kwargs) -> Output:
            if _on_host((args, kwargs)):
                return jax.device_get(alone(not small or largest_size((args, kwargs)) > small)(*args, **kwargs))
            return nested(*args, **kwargs)

        return call

    return decorate


def while_loop(condition: Callable[[State], Any], body: Callable[[State], State], state: State) -> State:
    if not _on_host(state):
        return jax.lax.while_loop(condition, body, state)
    while condition(state):
        state = body(state)
    return state


def scan(body: Callable[[Any, Any], tuple[Any, Any]], state: Any, inputs: Any) -> tuple[Any, Any]:
    """`inputs` is one array, and each output is one array or None."""
    if not _on_host(inputs):
        return jax.lax.scan(body, state, inputs)
    outputs = []
    for item in inputs:
        state, output = body(state, item)
        outputs.append(output)
    return state, None if not outputs or outputs[0] is None else np.stack(outputs)


def repeat(count: int, function: Callable[[Any], Any], array: Any) -> Any:
    """Applies the function that many times."""
    return scan(lambda value, _: (function(value), None), array, namespace(array).arange(count))[0]


def each(function: Callable[[Any], Any], arrays: Any) -> Any:
    """Maps the function over the first axis, one item at a time."""
    return scan(lambda _, item: (None, function(item)), None, arrays)[1]


def switch(index: Any, branches: Sequence[Callable[[], Output]]) -> Output:
    if len(branches) == 1:
        return branches[0]()
    return branches[index]() if _on_host(index) else jax.lax.switch(index, branches)


def cond(condition: Any, if_true: Callable[[], Output], if_false: Callable[[], Output]) -> Output:
    if _on_host(condition):
        return if_true() if condition else if_false()
    return jax.lax.cond(condition, if_true, if_false)


def select(condition: Any, if_true: State, if_false: State) -> State:
    """One of two pytrees."""
    if _on_host(condition):
        return if_true if condition else if_false
    return jax.tree.map(functools.partial(jax.numpy.where, condition), if_true, if_false)


@functools.cache
def quick_options(optimised: bool = True) -> dict[str, Any] | None:
    """Those of the options that this release of XLA still knows."""
    if jax.default_backend() != "cpu":
        return None
    wanted = _QUICK if optimised else _QUICK | _UNOPTIMISED
    return wanted if _compiles_with(wanted) else {k: v for k, v in wanted.items() if _compiles_with({k: v})}


def largest_size(tree: Any) -> int:
    """Of the arrays' sizes and the whole numbers, which are counts such as that of a sampler's draws."""
    return max(
        (leaf if isinstance(leaf, int) else getattr(leaf, "size", 1) for leaf in jax.tree.leaves(tree)), default=0
    )


def _compiles_with(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _on_host(tree: Any) -> bool:
    return not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree))
