"""For core functions that the host also calls, one at a time."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from jaxmatch._jax.numerics import namespace

Params = ParamSpec("Params")
Output = TypeVar("Output")

# With these XLA compiles the engine in a third of the time, and it runs up to a quarter slower.
_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


def step(*static: str) -> Callable[[Callable[Params, Output]], Callable[Params, Output]]:
    """`jax.jit` with these static arguments, which favours compile time when it is called from the host."""

    def decorate(function: Callable[Params, Output]) -> Callable[Params, Output]:
        nested = jax.jit(function, static_argnames=static)
        alone = functools.cache(lambda: jax.jit(function, static_argnames=static, compiler_options=quick_options()))

        @functools.wraps(function)
        def call(*args: Params.args, **kwargs: Params.kwargs) -> Output:
            traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((args, kwargs)))
            return (nested if traced else alone())(*args, **kwargs)

        return call

    return decorate


def repeat(count: int, function: Callable[[Any], Any], array: Any) -> Any:
    """Applies the function that many times: in Python for a NumPy array, and otherwise in one compiled loop."""
    if namespace(array) is jax.numpy:
        return jax.lax.fori_loop(0, count, lambda _, value: function(value), array)
    return functools.reduce(lambda value, _: function(value), range(count), array)


def each(function: Callable[[Any], Any], arrays: Any) -> Any:
    """Maps the function over the first axis: in Python for a NumPy array, and otherwise in one compiled loop."""
    xp = namespace(arrays)
    return jax.lax.map(function, arrays) if xp is jax.numpy else xp.stack([function(array) for array in arrays])


@functools.cache
def quick_options() -> dict[str, Any] | None:
    """XLA drops options from release to release, so they are tried once."""
    try:
        jax.jit(lambda: 0, compiler_options=_QUICK)()
    except jax.errors.JaxRuntimeError:
        return None
    return _QUICK if jax.default_backend() == "cpu" else None
