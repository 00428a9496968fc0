"""Step sizes: the paper's schedule, and the exact line search."""

from collections.abc import Callable

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxmatch._jax import matmul
from jaxmatch.objective import whiten

Schedule = Callable[[Array], ArrayLike]


def paper_schedule(gamma: ArrayLike) -> Schedule:
    """`gamma log(k+1) / sqrt(k+1)` as an optax schedule. optax counts from 0 and the paper's k from 1.

    >>> round(float(paper_schedule(1.0)(0)), 4)
    0.4901
    """
    return lambda count: gamma * jnp.log(count + 2.0) / jnp.sqrt(count + 2.0)


def step_size(gamma: ArrayLike, schedule: Schedule | None, count: Array, gradient_norm: Array) -> Array:
    """The schedule's value over the gradient's norm. A norm that overflowed fails the run instead of freezing it."""
    dtype = gradient_norm.dtype
    length = paper_schedule(gamma)(count.astype(dtype)) if schedule is None else schedule(count)
    size = jnp.asarray(length, dtype) / jnp.maximum(gradient_norm, 1e-4)
    return jnp.where(jnp.isfinite(gradient_norm), size, jnp.nan)


def line_search(innovations: Array, direction: Array, y: Array, A: Array) -> tuple[Array, Array]:
    """The best step in [0, 1] along `direction` from a P with these whitened residuals, and its gain."""
    change = whiten(matmul(direction, y), A)
    slope, curvature = jnp.sum(innovations * change), jnp.sum(change**2)
    size = jnp.clip(-slope / jnp.where(curvature > 0, curvature, 1), 0, 1)
    return size, -size * (2 * slope + size * curvature)
