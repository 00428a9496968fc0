"""The paper's likelihood, its objective for a fixed A, and the gradient."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import NonNegative, delayed, matmul, public

Matching = Int[Array, " T"] | Float[Array, "T N"]


def in_order(y: Float[Array, "N d"], order: Int[Array, " T"]) -> Float[Array, "T d"]:
    """`y[order]`, with NaN where a time has no row. Plain indexing would read -1 as the last row."""
    return y.at[order].get(mode="fill", fill_value=jnp.nan, wrap_negative_indices=False)


def whiten(series: Float[Array, "T d"], A: Float[Array, "d d"]) -> Float[Array, "T d"]:
    """The innovations `series[t] - A series[t-1]`, starting from rest."""
    return series - matmul(delayed(series), A.T)


def whiten_adjoint(innovations: Float[Array, "T d"], A: Float[Array, "d d"]) -> Float[Array, "T d"]:
    """The transpose of `whiten`: `innovations[t] - A' innovations[t+1]`."""
    return innovations - matmul(jnp.pad(innovations[1:], ((0, 1), (0, 0))), A)


def value_and_factor(residual: Float[Array, "d T"], A: Float[Array, "d d"]) -> tuple[Array, Float[Array, "d T"]]:
    """The objective at `residual = (P @ y - x).T`, and the factor F of its gradient `(y @ F).T`.

    This is the solvers' inner loop, and it vectorises twice as well with time as the last axis.
    """
    innovations = residual - jnp.pad(matmul(A, residual)[:, :-1], ((0, 0), (1, 0)))
    return jnp.sum(innovations**2), 2 * (innovations - jnp.pad(matmul(A.T, innovations)[:, 1:], ((0, 0), (0, 1))))


@public
def mle_objective(
    matching: Matching, x: Float[Array, "T d"], y: Float[Array, "N d"], A: Float[Array, "d d"]
) -> Float[Array, ""]:
    """`sum_t |r[t] - A r[t-1]|^2` with `r = P @ y - x`. `matching` is a soft matrix P or an order.

    An order that leaves a time without a row, as by -1, has no objective and gives NaN.

    >>> x = jnp.array([[1.0], [2.0]])
    >>> float(mle_objective(jnp.array([1, 0]), x, x, 0.5 * jnp.eye(1)))
    3.25
    """
    aligned = in_order(y, matching) if matching.ndim == 1 else matmul(matching, y)
    return jnp.sum(whiten(aligned - x, A) ** 2)


@public
def mle_gradient(
    P: Float[Array, "T N"], x: Float[Array, "T d"], y: Float[Array, "N d"], A: Float[Array, "d d"]
) -> Float[Array, "T N"]:
    """The gradient of `mle_objective` in P, in O(T^2 d)."""
    return matmul(value_and_factor((matmul(P, y) - x).T, A)[1].T, y.T)


@public
def negative_log_likelihood(
    matching: Matching,
    x: Float[Array, "T d"],
    y: Float[Array, "N d"],
    A: Float[Array, "d d"],
    sigma: NonNegative,
) -> Float[Array, ""]:
    """Minus the log density of `(x, y)`, constants included.

    At `sigma = 0`, `y` has no density: its term is 0 if it equals `x` under the matching and infinite if not.
    A negative `sigma`, or a -1 in an order, gives NaN.
    """
    misfit = mle_objective(matching, x, y, A)
    constant = 0.5 * x.size * math.log(2 * math.pi)
    scale = jnp.where(sigma == 0, 1, sigma)
    noisy = constant + x.size * jnp.log(scale) + 0.5 * misfit / scale**2
    noiseless = jnp.where(misfit > 0, jnp.inf, misfit)
    return constant + 0.5 * jnp.sum(whiten(x, A) ** 2) + jnp.where(sigma == 0, noiseless, noisy)
