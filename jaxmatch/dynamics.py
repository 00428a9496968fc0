"""Estimates of the system matrix A and the noise level sigma."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmatch._jax import compiled, matmul
from jaxmatch.objective import whiten


@compiled
def least_squares_A(x: Float[Array, "T d"]) -> Float[Array, "d d"]:
    """The least-squares A of one ordered series; the one of least norm when T is too short to fix it."""
    return _least_squares(x[:-1], x[1:])


@compiled
def update_A(x: Float[Array, "T d"], aligned: Float[Array, "T d"], sigma: ArrayLike) -> Float[Array, "d d"]:
    """The paper's closed-form A-update: the maximum-likelihood A given `aligned = y[order]`.

    It is solved as one stacked least-squares problem, as the formula's Gram matrices would square the
    condition number. At `sigma = 0` only `x` carries information.
    """
    sigma = jnp.asarray(sigma, x.dtype)
    noise = jnp.where(sigma > 0, (aligned - x) / jnp.where(sigma > 0, sigma, 1), 0)
    return _least_squares(jnp.concatenate([x[:-1], noise[:-1]]), jnp.concatenate([x[1:], noise[1:]]))


@compiled
def estimate_sigma(
    x: Float[Array, "T d"], aligned: Float[Array, "T d"], A: Float[Array, "d d"] | None = None
) -> Float[Array, ""]:
    """The maximum-likelihood sigma given `aligned = y[order]`; without A, that of `x` by ridge regression."""
    A = ridge_A(x[:-1], x[1:]) if A is None else A
    return jnp.sqrt(jnp.mean(whiten(aligned - x, A) ** 2))


def ridge_A(before: Float[Array, "n d"], after: Float[Array, "n d"]) -> Float[Array, "d d"]:
    """Ridge regression of `after` on `before`, with the weight that maximises the marginal likelihood.

    Plain least squares fits a series shorter than d exactly, and then explains any order.
    """
    n, d = before.shape
    if n == 0:
        return jnp.zeros((d, d), before.dtype)
    before, after = _level(before, after)
    U, singular, Vt = jnp.linalg.svd(before, full_matrices=False)
    along = matmul(U.T, after)
    across = jnp.sum((after - matmul(U, along)) ** 2)
    tiny = jnp.finfo(before.dtype).eps ** 2
    smallest = jnp.min(jnp.where(singular**2 > tiny * n, singular**2, 1))
    weights = jnp.geomspace(1e-4 * smallest, 1e3 * (singular[0] ** 2 + 1), 64, dtype=before.dtype)
    inflation = 1 + singular**2 / weights[:, None]
    misfit = across + jnp.sum(jnp.sum(along**2, axis=1) / inflation, axis=1)
    weight = weights[jnp.argmin(n * jnp.log(misfit + tiny) + jnp.sum(jnp.log(inflation), axis=1))]
    return matmul(along.T * (singular / (singular**2 + weight)), Vt)


def _level(before: Array, after: Array) -> tuple[Array, Array]:
    """Scales the rows to at most unit size, damping those far above the typical row.

    The last rows of an explosive series hold more rounding error than the first hold signal.
    """
    size = jnp.max(jnp.abs(before), axis=1, keepdims=True)
    ceiling = jnp.finfo(before.dtype).eps ** -0.5 * jnp.min(jnp.where(size > 0, size, jnp.inf))
    scale = jnp.maximum(size, jnp.minimum(jnp.max(size), ceiling))
    scale = jnp.where(scale > 0, scale, 1)
    return before / scale, after / scale


def _least_squares(before: Array, after: Array) -> Array:
    n, d = before.shape
    if n == 0:
        return jnp.zeros((d, d), before.dtype)
    return jnp.linalg.lstsq(before, after)[0].T
