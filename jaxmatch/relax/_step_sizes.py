"""Step sizes: the paper's schedule, and the exact line search."""

import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxmatch._jax import lapack, matmul
from jaxmatch.objective import whiten

Schedule = Callable[[Array], ArrayLike]
NORMS = ("frobenius", "spectral")


def paper_schedule(gamma: ArrayLike) -> Schedule:
    """`gamma log(k+1) / sqrt(k+1)` as an optax schedule. optax counts from 0 and the paper's k from 1.

    >>> round(float(paper_schedule(1.0)(0)), 4)
    0.4901
    """
    # A pytree, so that gamma is traced and a new value compiles nothing.
    return jax.tree_util.Partial(_paper_length, float(gamma) if isinstance(gamma, numbers.Real) else gamma)


def _paper_length(gamma: ArrayLike, count: Array) -> Array:
    return gamma * jnp.log(count + 2.0) / jnp.sqrt(count + 2.0)


def gradient_norm(norm: str, y: Array) -> Callable[[Array, Array], Array]:
    """From the factor F of the gradient `(y @ F).T`, and its Frobenius norm, to the norm of that name."""
    if norm not in NORMS:
        raise ValueError(f"unknown norm {norm!r}; choose from {', '.join(NORMS)}")
    if norm == "frobenius":
        return lambda factor, frobenius: frobenius
    # `R @ F` has the gradient's singular values, and at most d rows.
    R = lapack(jnp.linalg.qr, y, mode="r")
    return lambda factor, frobenius: lapack(jnp.linalg.norm, matmul(R, factor), ord=2)


def step_size(gamma: ArrayLike, schedule: Schedule | None, count: Array, norm: Array) -> Array:
    """The schedule's value over the gradient's norm. A negative value, or a norm that overflowed, fails the run."""
    dtype = norm.dtype
    length = _paper_length(gamma, count.astype(dtype)) if schedule is None else schedule(count)
    size = jnp.asarray(length, dtype) / jnp.maximum(norm, 1e-4)
    return jnp.where(jnp.isfinite(norm) & (size >= 0), size, jnp.nan)


def line_search(innovations: Array, direction: Array, y: Array, A: Array) -> tuple[Array, Array]:
    """The best step in [0, 1] along `direction` from a P with these whitened residuals, and its gain."""
    change = whiten(matmul(direction, y), A)
    slope, curvature = jnp.sum(innovations * change), jnp.sum(change**2)
    size = jnp.clip(-slope / jnp.where(curvature > 0, curvature, 1), 0, 1)
    return size, -size * (2 * slope + size * curvature)
