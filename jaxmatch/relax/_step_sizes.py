"""Step sizes: the paper's schedule, and the exact line search."""

import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxmatch._jax import lapack, lenient, matmul, nan_unless
from jaxmatch.objective import whiten

Schedule = Callable[[Array], ArrayLike]
NORMS = ("frobenius", "spectral")


def paper_schedule(gamma: ArrayLike) -> Schedule:
    r"""The step sizes of equations (5.1) and (5.2), before the gradient's norm divides them.

    .. math::
        \gamma \log(k + 1) / \sqrt{k + 1}

    Args:
        gamma: The scale, a scalar.

    Returns:
        An optax schedule. It counts from 0, where the paper's k starts at 1.

    Example:
        >>> round(float(paper_schedule(1.0)(0)), 4)
        0.4901
    """
    # A pytree, so that gamma is traced and a new value compiles nothing.
    return jax.tree_util.Partial(_paper_length, float(gamma) if isinstance(gamma, numbers.Real) else gamma)


def _paper_length(gamma: ArrayLike, count: Array) -> Array:
    count = jnp.asarray(count, jnp.result_type(gamma, 0.0))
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
    with lenient():
        length = _paper_length(gamma, count.astype(dtype)) if schedule is None else schedule(count)
    size = jnp.asarray(length, dtype) / jnp.maximum(norm, 1e-4)
    return nan_unless(jnp.isfinite(norm) & (size >= 0), size)


def line_search(innovations: Array, direction: Array, y: Array, A: Array) -> tuple[Array, Array]:
    """The best step in [0, 1] along `direction` from a P with these whitened residuals, and its gain."""
    change = whiten(matmul(direction, y), A)
    slope, curvature = jnp.sum(innovations * change), jnp.sum(change**2)
    size = jnp.clip(-slope / jnp.where(curvature > 0, curvature, 1), 0, 1)
    return size, -size * (2 * slope + size * curvature)
