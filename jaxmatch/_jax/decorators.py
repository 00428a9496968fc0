"""How the core compiles."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxmatch._jax.annotations import conform, prepare_on_host
from jaxmatch._jax.meshes import on_any_mesh

Params = ParamSpec("Params")
Output = TypeVar("Output")
_SMALL = 512  # Up to this many cells, a call of a `large` function takes a second even without optimising.
# With these XLA compiles the engine in a third of the time, and it runs up to a quarter slower.
_QUICK = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 4,
}
# With this it takes a third of that again, and runs three times as slowly. That pays for a small problem.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}


def compiled(function: Callable[Params, Output], quick: bool = False) -> Callable[Params, Output]:
    """`jax.jit` that traces arrays and floats, and holds integers, strings and functions static.

    Solver options pass through several layers as keywords, so no layer can list the static ones by name.
    The function sees plain arrays, however its caller has sharded them. A `quick` one favours compile time,
    unless it is part of the caller's own program.
    """

    def run(tree: Any, static: tuple[Any, ...], traced: list[Any]) -> Output:
        def of_arrays(*arrays: jax.Array) -> Output:
            remaining = iter(arrays)
            args, kwargs = jax.tree.unflatten(tree, [next(remaining) if leaf is None else leaf for leaf in static])
            return function(*args, **kwargs)

        return on_any_mesh(of_arrays, traced)

    run.__name__ = function.__name__
    nested = jax.jit(run, static_argnums=(0, 1))
    alone = functools.cache(lambda big: jax.jit(run, static_argnums=(0, 1), compiler_options=quick_options(big)))

    @functools.wraps(function)
    def call(*args: Params.args, **kwargs: Params.kwargs) -> Output:
        leaves, tree = jax.tree.flatten((args, kwargs))
        static = tuple(None if _is_traced(leaf) else leaf for leaf in leaves)
        jitted = alone(_largest_size(leaves) > _SMALL) if quick and not _is_tracing(leaves) else nested
        return jitted(tree, static, [leaf for leaf, fixed in zip(leaves, static, strict=True) if fixed is None])

    return call


def public(function: Callable[Params, Output], quick: bool = False) -> Callable[Params, Output]:
    """`compiled`, with the arguments held to their annotations while tracing; see `conform`."""
    signature = inspect.signature(function)

    @functools.partial(compiled, quick=quick)
    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Output:
        bound = signature.bind(*args, **kwargs)
        try:
            conform(bound)
        except ValueError as error:
            raise ValueError(f"{function.__name__}: {error}") from None
        return function(*bound.args, **bound.kwargs)

    @functools.wraps(function)
    def call(*args: Params.args, **kwargs: Params.kwargs) -> Output:
        for value in (*args, *kwargs.values()):
            if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "iu"):
                bound = signature.bind(*args, **kwargs)
                prepare_on_host(bound)
                return checked(*bound.args, **bound.kwargs)
        return checked(*args, **kwargs)

    return call


def large(function: Callable[Params, Output]) -> Callable[Params, Output]:
    """`public`, for the engine's functions, which take far longer to compile than to run.

    Inside them NaN marks a missing cell or row, so `jax.debug_nans` checks their results alone.
    """
    return public(jax.debug_nans(False)(function), quick=True)


@functools.cache
def quick_options(optimised: bool) -> dict[str, Any] | None:
    """The options that favour compile time, or those of them that this release of XLA still knows."""
    if jax.default_backend() != "cpu":
        return None
    wanted = _QUICK if optimised else _QUICK | _UNOPTIMISED
    return wanted if _compiles_with(wanted) else {k: v for k, v in wanted.items() if _compiles_with({k: v})}


def _compiles_with(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _largest_size(leaves: list[Any]) -> int:
    """Of the arrays' sizes and the whole numbers, which are counts such as that of a sampler's draws."""
    return max((leaf if isinstance(leaf, int) else getattr(leaf, "size", 1) for leaf in leaves), default=0)


def _is_tracing(leaves: list[Any]) -> bool:
    """Under `jit`, even an operation on constants gives a tracer."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in (*leaves, jax.numpy.negative(0)))


def _is_traced(value: Any) -> bool:
    return isinstance(value, jax.Array | np.ndarray | np.floating | float)
