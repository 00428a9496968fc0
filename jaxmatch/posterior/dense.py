"""Rounding through the whole (T, N) matrix, which is what can be traced. The host rounds within the lists instead."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import matmul
from jaxmatch.assignment import solve_assignment
from jaxmatch.noise.series import Series
from jaxmatch.posterior.starts import Assign
from jaxmatch.posterior.verdict import Shares


def assigner(series: Series, rounding: str) -> Assign:
    """Assignment within the band, on the mean squared difference over the cells that two rows share."""

    def assign(x: Array, y: Array) -> Array:
        costs = _mean_squares(x, y)
        costs = jnp.where(jnp.isnan(costs), jnp.nan_to_num(jnp.nanmean(costs), posinf=jnp.inf), costs)
        return solve_assignment(jnp.where(_in_band(series), costs, 2 * len(x) * jnp.max(costs) + 1), rounding)

    return assign


def matrix_of(found: Shares, N: int, unlisted: float = 0.0) -> Float[Array, "T N"]:
    T = len(found.rows)
    return (
        jnp.full((T, N + 1), unlisted, found.shares.dtype)
        .at[jnp.arange(T)[:, None], found.rows]
        .set(found.shares)[:, :N]
    )


def best_order(series: Series, found: Shares, rounding: str, unlisted: float = 0.0) -> Int[Array, " T"]:
    """The order with the highest total share, in which as many times as can be get a row."""
    T, N = len(series.x), len(series.y)
    gains = matrix_of(found, N, unlisted)[:, series.rows.twin] - found.shares[:, -1:] * (T > N)
    return solve_assignment(jnp.where(_in_band(series), -gains, 2 * T * (1 - unlisted)), rounding)


def _mean_squares(x: Float[Array, "T d"], y: Float[Array, "N d"]) -> Float[Array, "T N"]:
    """NaN where two rows share no cell. A column at a time, since `nanmean` would store all T * N * d squares."""

    def add_column(total: Array, column: tuple[Array, Array]) -> tuple[Array, None]:
        squares = (column[0][:, None] - column[1][None]) ** 2
        return total + jnp.where(jnp.isnan(squares), 0, squares), None

    dtype = jnp.result_type(x, y)
    total, _ = jax.lax.scan(add_column, jnp.zeros((len(x), len(y)), dtype), (x.T, y.T))
    return total / matmul((~jnp.isnan(x)).astype(dtype), (~jnp.isnan(y)).astype(dtype).T)


def _in_band(series: Series) -> Array:
    shift = jnp.arange(len(series.y))[None] - jnp.arange(len(series.x))[:, None]
    return (series.band[0] <= shift) & (shift <= series.band[1])
