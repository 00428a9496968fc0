"""The paper's objective as the costs of a chain, accurate enough to prove something about.

An innovation `y[i] - A y[j] - (x[t] - A x[t-1])` is a small difference of large terms when the noise is low or the
series explodes. Each term is therefore carried as a rounded value and its error, which doubles the precision.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import delayed


def chain_costs(x: Float[Array, "T d"], y: Float[Array, "T d"], A: Float[Array, "d d"]) -> Float[Array, "T T T"]:
    """`cost[t, j, i]` is the objective's term at time t, if row j is at time t-1 and row i at time t."""
    T = len(x)

    def add_coordinate(total: Array, columns: tuple[Array, ...]) -> tuple[Array, None]:
        x, x_forecast, x_error, y, y_forecast, y_error = columns
        shock, shock_error = _two_sum(x, -delayed(x_forecast))
        step, step_error = _two_sum(y[None], -y_forecast[:, None])
        shock_error, step_error = shock_error - delayed(x_error), step_error - y_error[:, None]
        innovation = (step[None] - shock[:, None, None]) + (step_error[None] - shock_error[:, None, None])
        return total + innovation**2, None

    columns = (x.T, *_forecasts(x, A), y.T, *_forecasts(y, A))
    cost, _ = jax.lax.scan(add_coordinate, jnp.zeros((T, T, T), x.dtype), columns)
    return cost.at[0].set(jnp.broadcast_to(jnp.sum((y - x[:1]) ** 2, axis=1), (T, T)))


def cost_error(total: Float[Array, ""], x: Array, y: Array, A: Array) -> Float[Array, ""]:
    """How far from the exact objective of an order its costs can be, if they sum to at most `total`."""
    d, eps = len(A), jnp.finfo(x.dtype).eps
    largest_term = (1 + jnp.max(jnp.sum(jnp.abs(A), axis=1))) * (jnp.max(jnp.abs(x)) + jnp.max(jnp.abs(y)))
    # A compensated sum of n terms errs by (n eps / 2)^2 times their sizes (Ogita, Rump and Oishi, 2005).
    norm = math.sqrt(x.size) * ((2 * d + 4) * eps) ** 2 * largest_term
    return (d + 4) * eps * total + norm * (2 * jnp.sqrt(total) + norm)


def power_of_two_near(value: Float[Array, ""]) -> Float[Array, ""]:
    """A unit to divide by without rounding."""
    limits = jnp.finfo(value.dtype)
    return jax.lax.reduce_precision(jnp.clip(value, limits.tiny, 1 / limits.tiny), limits.nexp, 0)


def _forecasts(series: Array, A: Array) -> tuple[Array, Array]:
    """`A @ series.T`, rounded, and what the rounding left out."""

    def add_products(sums: tuple[Array, Array], factors: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        total, error = sums
        for weight in _halves(factors[0]):
            for value in _halves(factors[1]):
                total, lost = _two_sum(total, weight[:, None] * value[None])
                error += lost
        return (total, error), None

    return jax.lax.scan(add_products, (jnp.zeros_like(series.T),) * 2, (A.T, series.T))[0]


def _halves(value: Array) -> tuple[Array, Array]:
    """Two parts so short that their products are exact."""
    limits = jnp.finfo(value.dtype)
    high = jax.lax.reduce_precision(value, limits.nexp, (limits.nmant - 1) // 2)
    return high, value - high


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Knuth's exact sum: the rounded one and its error."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)
