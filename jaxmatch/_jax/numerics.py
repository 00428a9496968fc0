"""How the core multiplies and factors matrices, and how it serves NumPy."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np

AnyArray = Any  # Of JAX or NumPy; see `namespace`.

# Up to this inner size a fused sum of products beats a matrix routine's call overhead.
_LARGEST_UNROLLED = 8


def namespace(array: AnyArray) -> Any:
    """NumPy for a NumPy array, and otherwise `jax.numpy`.

    The host calls small statistics of the core on NumPy arrays, which costs no compiling and keeps float64.
    """
    return np if isinstance(array, np.ndarray | np.generic) else jnp


def matmul(left: AnyArray, right: AnyArray) -> AnyArray:
    """`left @ right` at full precision, where accelerators would otherwise use TF32 or bfloat16."""
    if namespace(left) is np and namespace(right) is np:
        return left @ right
    inner, rank = left.shape[-1], max(left.ndim, right.ndim)
    if min(left.ndim, right.ndim) > 1:
        left, right = (jax.lax.broadcast_to_rank(matrix, rank) for matrix in (left, right))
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


def nan_unless(ok: jax.Array, array: jax.Array) -> jax.Array:
    """`where(ok, array, nan)` that makes a NaN only where it returns one, so `jax.debug_nans` has no false alarm."""
    return jnp.where(ok, array, jnp.sqrt(ok.astype(array.dtype) - 1))


def delayed(series: AnyArray, first: Any = 0) -> AnyArray:
    """The series one step late, with `first` before its start."""
    xp = namespace(series)
    return xp.concatenate([xp.full_like(series[:1], first), series[:-1]])
