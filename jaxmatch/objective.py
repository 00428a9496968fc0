"""The paper's likelihood, its objective for a fixed A, and the gradient."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import NonNegative, matmul, nan_unless, public

Matching = Int[Array, " T"] | Float[Array, "T N"]
# The paper's matrix, or those of a VAR(p) model, in which A[k] multiplies the series k + 1 steps back.
System = Float[Array, "d d"] | Float[Array, "p d d"]


def by_lag(A: System) -> list[Float[Array, "d d"]]:
    """The matrix of each lag, from the first."""
    if A.ndim == 3 and not len(A):
        raise ValueError(f"A must have at least one lag, but its shape is {A.shape}")
    return [A] if A.ndim == 2 else list(A)


def shifted(series: Array, steps: int, axis: int = 0) -> Array:
    """The series that many steps late, or early if `steps` is negative, with zeros where it has no value."""
    padding = [(steps, -steps, 0) if each == axis else (0, 0, 0) for each in range(series.ndim)]
    return jax.lax.pad(series, jnp.zeros((), series.dtype), padding)


def in_order(y: Float[Array, "N d"], order: Int[Array, " T"]) -> Float[Array, "T d"]:
    """`y[order]`, with NaN where a time has no row. Plain indexing would read -1 as the last row."""
    return nan_unless(((order >= 0) & (order < len(y)))[:, None], y.at[order].get(mode="clip"))


def whiten(series: Array, A: System, time_axis: int = 0) -> Array:
    """The innovations `series[t] - sum_k A[k] series[t-1-k]`, starting from rest."""
    innovations = series
    for lag, matrix in enumerate(by_lag(A), start=1):
        innovations -= shifted(_times(matrix, series, time_axis), lag, time_axis)
    return innovations


def whiten_adjoint(innovations: Array, A: System, time_axis: int = 0) -> Array:
    """The transpose of `whiten`: `innovations[t] - sum_k A[k]' innovations[t+1+k]`."""
    result = innovations
    for lag, matrix in enumerate(by_lag(A), start=1):
        result -= shifted(_times(matrix.T, innovations, time_axis), -lag, time_axis)
    return result


def _times(matrix: Array, series: Array, time_axis: int) -> Array:
    return matmul(matrix, series) if time_axis else matmul(series, matrix.T)


def value_and_factor(residual: Float[Array, "d T"], A: System) -> tuple[Array, Float[Array, "d T"]]:
    """The objective at `residual = (P @ y - x).T`, and the factor F of its gradient `(y @ F).T`.

    This is the solvers' inner loop, and it vectorises twice as well with time as the last axis.
    """
    innovations = whiten(residual, A, time_axis=1)
    return jnp.sum(innovations**2), 2 * whiten_adjoint(innovations, A, time_axis=1)


@public
def mle_objective(matching: Matching, x: Float[Array, "T d"], y: Float[Array, "N d"], A: System) -> Float[Array, ""]:
    r"""The objective that the likeliest order minimises for a fixed A, equation (2.3).

    .. math::
        f(P) = \sum_t \Big\| r_t - \sum_{k=1}^p A_k r_{t-k} \Big\|^2, \qquad r = P y - x,

    with :math:`r_t = 0` before the first time. The paper has :math:`p = 1`.

    Args:
        matching: An order, (T,), or a soft matching P, (T, N).
        x: The reference, (T, d).
        y: The shuffled series, (N, d).
        A: The system matrix, (d, d), or one for each lag, (p, d, d).

    Returns:
        A scalar. It is NaN for an order that leaves a time without a row, as by -1.

    Example:
        >>> x = jnp.array([[1.0], [2.0]])
        >>> float(mle_objective(jnp.array([1, 0]), x, x, 0.5 * jnp.eye(1)))
        3.25

    References:
        E. Araya and H. Tyagi, "Matching correlated VAR time series", arXiv:2511.18553, 2025.
    """
    aligned = in_order(y, matching) if matching.ndim == 1 else matmul(matching, y)
    return jnp.sum(whiten(aligned - x, A) ** 2)


@public
def mle_gradient(
    P: Float[Array, "T N"], x: Float[Array, "T d"], y: Float[Array, "N d"], A: System
) -> Float[Array, "T N"]:
    r"""The gradient of `mle_objective` in P, in O(T N d).

    .. math::
        \nabla f(P) = 2 V y^\top, \qquad v_t = w_t - \sum_k A_k^\top w_{t+k}, \qquad w_t = r_t - \sum_k A_k r_{t-k}.

    Args:
        P: A soft matching, (T, N).
        x: The reference, (T, d).
        y: The shuffled series, (N, d).
        A: The system matrix, (d, d), or one for each lag, (p, d, d).

    Returns:
        The gradient, (T, N).

    Example:
        >>> x = jnp.array([[1.0], [2.0]])
        >>> mle_gradient(jnp.eye(2), x - 1, x, jnp.zeros((1, 1))).tolist()
        [[2.0, 4.0], [2.0, 4.0]]
    """
    return matmul(value_and_factor((matmul(P, y) - x).T, A)[1].T, y.T)


@public
def negative_log_likelihood(
    matching: Matching, x: Float[Array, "T d"], y: Float[Array, "N d"], A: System, sigma: NonNegative
) -> Float[Array, ""]:
    r"""Minus the log density of both series: half of equation (2.1), with its constants.

    .. math::
        T d \log(2 \pi \sigma) + \frac12 \sum_t \Big\| x_t - \sum_k A_k x_{t-k} \Big\|^2 + \frac{f(P)}{2 \sigma^2},

    where :math:`f` is `mle_objective`.

    Args:
        matching: An order, (T,), or a soft matching, (T, N).
        x: The reference, (T, d).
        y: The shuffled series, (N, d).
        A: The system matrix, (d, d), or one for each lag, (p, d, d).
        sigma: The noise level. At 0, `y` has no density: its term is 0 if it equals `x` under the matching, and
            infinite if not.

    Returns:
        A scalar. It is NaN for a negative `sigma`, or a -1 in an order.

    Example:
        >>> x = jnp.zeros((1, 1))
        >>> round(float(negative_log_likelihood(jnp.array([0]), x, x, x, 1.0)), 4)
        1.8379
    """
    misfit = mle_objective(matching, x, y, A)
    constant = 0.5 * x.size * math.log(2 * math.pi)
    scale = jnp.where(sigma == 0, 1, sigma)
    noisy = constant + x.size * jnp.log(scale) + 0.5 * misfit / scale**2
    noiseless = jnp.where(misfit > 0, jnp.inf, misfit)
    return constant + 0.5 * jnp.sum(whiten(x, A) ** 2) + jnp.where(sigma == 0, noiseless, noisy)
