"""Habits that the whole core shares: how it compiles, how it multiplies, and how it serves NumPy."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np

Params = ParamSpec("Params")
Output = TypeVar("Output")
AnyArray = Any  # Of JAX or NumPy; see `namespace`.

# Up to this inner size a fused sum of products beats a matrix routine's call overhead.
_LARGEST_UNROLLED = 8


def compiled(function: Callable[Params, Output]) -> Callable[Params, Output]:
    """`jax.jit` that traces arrays and floats, and holds integers, strings and functions static.

    Solver options pass through several layers as keywords, so no layer can list the static ones by name.
    """

    def run(tree: Any, static: tuple[Any, ...], traced: list[Any]) -> Output:
        leaves = [fixed if value is None else value for fixed, value in zip(static, traced, strict=True)]
        args, kwargs = jax.tree.unflatten(tree, leaves)
        return function(*args, **kwargs)

    run.__name__ = function.__name__
    jitted = jax.jit(run, static_argnums=(0, 1))

    @functools.wraps(function)
    def call(*args: Params.args, **kwargs: Params.kwargs) -> Output:
        leaves, tree = jax.tree.flatten((args, kwargs))
        static = tuple(None if _is_traced(leaf) else leaf for leaf in leaves)
        return jitted(tree, static, [leaf if _is_traced(leaf) else None for leaf in leaves])

    return call


def _is_traced(value: Any) -> bool:
    return isinstance(value, jax.Array | np.ndarray | np.floating | float)


def check_shapes(x: AnyArray, y: AnyArray, A: AnyArray | None, *, equal_lengths: bool) -> None:
    """Names a wrong shape while tracing, before broadcasting can hide it."""
    import chex

    def require(name: str, array: AnyArray, shape: tuple[int | None, ...]) -> None:
        message = f"{name} must have shape {shape}, not {array.shape}".replace("None", "any")
        chex.assert_shape(
            array, shape, custom_message=message, include_default_message=False, exception_type=ValueError
        )

    require("x", x, (None, None))
    require("y", y, (len(x) if equal_lengths else None, x.shape[1]))
    if A is not None:
        require("A", A, (x.shape[1], x.shape[1]))


def namespace(array: AnyArray) -> Any:
    """NumPy for a NumPy array, and otherwise `jax.numpy`.

    The host calls small statistics of the core on NumPy arrays, which costs no compiling and keeps float64.
    """
    return np if isinstance(array, np.ndarray | np.generic) else jnp


def matmul(left: AnyArray, right: AnyArray) -> AnyArray:
    """`left @ right` at full precision, where accelerators would otherwise use TF32 or bfloat16."""
    if namespace(left) is np and namespace(right) is np:
        return left @ right
    inner = left.shape[-1]
    if 0 < inner <= _LARGEST_UNROLLED:
        return functools.reduce(jnp.add, (left[..., :, k, None] * right[..., None, k, :] for k in range(inner)))
    return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)


def lapack(routine: Callable[..., Any], *matrices: AnyArray, **options: Any) -> Any:
    """Calls a `linalg` routine. On the CPU, `vmap` then takes the matrices one at a time.

    jaxlib's batched kernels wait for the thread pool from inside it, and deadlock once every core runs one.
    """
    call = functools.partial(routine, **options)
    if namespace(matrices[0]) is np:
        return call(*matrices)
    in_turn = jax.custom_jvp(jax.custom_batching.sequential_vmap(lambda *each: call(*each)))
    in_turn.defjvp(lambda primals, tangents: jax.jvp(call, primals, tangents))
    return jax.lax.platform_dependent(*matrices, cpu=in_turn, default=call)


def delayed(series: AnyArray, first: Any = 0) -> AnyArray:
    """The series one step late, with `first` before its start."""
    xp = namespace(series)
    return xp.concatenate([xp.full_like(series[:1], first), series[:-1]])
