"""Estimates of the system matrix A and the noise level sigma."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import AnyArray, NonNegative, lapack, matmul, namespace, public
from jaxmatch.objective import whiten


class Ridge(NamedTuple):
    """An estimate of A. Each coordinate of the prediction `A @ r` is off by about `|slack @ r|`."""

    A: AnyArray
    slack: AnyArray
    noise: AnyArray  # The size of the innovations.


@public
def least_squares_A(x: Float[Array, "T d"]) -> Float[Array, "d d"]:
    """The least-squares A of one ordered series; the one of least norm when T is too short to fix it."""
    return _least_squares(x[:-1], x[1:])


@public
def update_A(x: Float[Array, "T d"], aligned: Float[Array, "T d"], sigma: NonNegative) -> Float[Array, "d d"]:
    """The paper's closed-form A-update: the maximum-likelihood A given `aligned = y[order]`.

    It is solved as one stacked least-squares problem, as the formula's Gram matrices would square the
    condition number. At `sigma = 0` only `x` carries information. A negative `sigma` gives NaN.
    """
    noise = jnp.where(sigma == 0, 0, (aligned - x) / jnp.where(sigma == 0, 1, sigma))
    return _least_squares(jnp.concatenate([x[:-1], noise[:-1]]), jnp.concatenate([x[1:], noise[1:]]))


@public
def estimate_sigma(
    x: Float[Array, "T d"], aligned: Float[Array, "T d"], A: Float[Array, "d d"] | None = None
) -> Float[Array, ""]:
    """The maximum-likelihood sigma given `aligned = y[order]`; without A, that of `x` by ridge regression."""
    A = ridge(x[:-1], x[1:]).A if A is None else A
    return jnp.sqrt(jnp.mean(whiten(aligned - x, A) ** 2))


def ridge(before: AnyArray, after: AnyArray, n: Any = None) -> Ridge:
    """Ridge regression of `after` on `before`, with the weight that maximises the marginal likelihood.

    Plain least squares fits a series shorter than d exactly, and then explains any order. `n` is the number of
    observations that the rows are worth, where some are zeroed or scaled down.
    """
    xp, d = namespace(before), before.shape[1]
    n = len(before) if n is None else n
    # Rows of zeros change nothing but give every direction a singular vector.
    before, after = (xp.concatenate([z, xp.zeros((d, d), z.dtype)]) for z in (before, after))
    scale = _row_scales(before)
    U, singular, Vt = lapack(xp.linalg.svd, before / scale, full_matrices=False)
    along = matmul(U.T, after / scale)
    across = xp.sum((after / scale - matmul(U, along)) ** 2)
    tiny = xp.finfo(before.dtype).eps ** 2
    smallest = xp.min(xp.where(singular**2 > tiny * len(before), singular**2, 1))
    weights = xp.geomspace(1e-4 * smallest, 1e3 * (singular[0] ** 2 + 1), 64, dtype=before.dtype)
    inflation = 1 + singular[None] ** 2 / weights[:, None]
    misfit = across + xp.sum(xp.sum(along**2, axis=1)[None] / inflation, axis=1)
    best = xp.argmin(n * xp.log(misfit + tiny) + xp.sum(xp.log(inflation), axis=1))
    precision, noise = singular**2 + weights[best], xp.sqrt(misfit[best] / (n + tiny) / d)
    A = matmul(along.T * (singular / precision)[None], Vt)
    return Ridge(A, noise * Vt / xp.sqrt(precision)[:, None], noise * xp.min(scale))


def _row_scales(rows: AnyArray) -> AnyArray:
    """Divisors that bring the rows to at most unit size, damping those far above the smallest.

    The last rows of an explosive series hold more rounding error than the first hold signal.
    """
    xp = namespace(rows)
    size = xp.max(xp.abs(rows), axis=1, keepdims=True)
    ceiling = xp.finfo(rows.dtype).eps ** -0.5 * xp.min(xp.where(size > 0, size, xp.inf))
    scale = xp.maximum(size, xp.minimum(xp.max(size), ceiling))
    return xp.where(scale > 0, scale, 1)


def _least_squares(before: Array, after: Array) -> Array:
    n, d = before.shape
    if n == 0:
        return jnp.zeros((d, d), before.dtype)
    return lapack(_solve_in_any_units, before, after).T


def _solve_in_any_units(before: Array, after: Array) -> Array:
    """`lstsq` that judges the rank with all columns at one size, so a small column is not taken for rounding error."""
    n, d = before.shape
    size = jax.lax.stop_gradient(jnp.max(jnp.abs(before), axis=0))
    scale = jnp.where(size > 0, size, 1)
    U, singular, Vt = jnp.linalg.svd(before / scale[None], full_matrices=False)
    kept = (singular > jnp.finfo(before.dtype).eps * max(d, 2 * n**0.5) * singular[0])[:, None]
    along = kept * matmul(U.T, after) / jnp.where(kept, singular[:, None], 1)
    # The solutions are those of `basis.T @ solution = along`, and the least lies in the span of the basis.
    # QR keeps its small rows accurate if they come last.
    basis, by_size = Vt.T * scale[:, None], jnp.argsort(-size)
    Q, R = jnp.linalg.qr(basis[by_size])
    least = matmul(Q[jnp.argsort(by_size)], kept * jax.scipy.linalg.solve_triangular(R, along, trans="T"))
    return jnp.where(jnp.sum(kept) == d, matmul(Vt.T, along) / scale[:, None], least)
