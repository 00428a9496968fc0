"""`Solvers` that can be traced. They go through the whole (T, N) matrix."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import matmul
from jaxmatch.assignment import solve_assignment
from jaxmatch.engine.decision import Marginals, Solvers
from jaxmatch.engine.series import Series, allowed, unmerged


def dense_solvers(series: Series, rounding: str) -> Solvers:
    T, N = len(series.x), len(series.y)

    def assign(x: Array, y: Array) -> Int[Array, " T"]:
        costs = _mean_squares(x, y)
        costs = jnp.where(jnp.isnan(costs), jnp.nan_to_num(jnp.nanmean(costs), posinf=jnp.inf), costs)
        may_pair = allowed(unmerged(series), jnp.arange(N, dtype=jnp.int32)[None])
        return solve_assignment(jnp.where(may_pair, costs, 2 * T * jnp.max(costs) + 1), rounding)

    def best_slots(rows: Array, scores: Array) -> Int[Array, " T"]:
        # A time that gains nothing by its row, as by one that it does not list, stays vacant.
        gains = jnp.maximum(scores - scores[:, -1:], 0)
        order = solve_assignment(-as_matrix(Marginals(rows, gains), N), rounding)
        gains = jnp.where((rows == order[:, None]) & (rows >= 0), gains, 0)
        return jnp.where(gains.max(axis=1) > 0, jnp.argmax(gains, axis=1), rows.shape[1] - 1)

    return Solvers(assign, best_slots)


def as_matrix(marginals: Marginals, N: int) -> Float[Array, "T N"]:
    T = len(marginals.rows)
    blank = jnp.zeros((T, N + 1), marginals.chances.dtype)
    return blank.at[jnp.arange(T, dtype=jnp.int32)[:, None], marginals.rows].max(marginals.chances)[:, :N]


def _mean_squares(x: Float[Array, "T d"], y: Float[Array, "N d"]) -> Float[Array, "T N"]:
    """Over the cells that two rows share; NaN if they share none. A column at a time, which saves memory."""

    def add_column(total: Array, column: tuple[Array, Array]) -> tuple[Array, None]:
        squares = (column[0][:, None] - column[1][None]) ** 2
        return total + jnp.where(jnp.isnan(squares), 0, squares), None

    total, _ = jax.lax.scan(add_column, jnp.zeros((len(x), len(y)), x.dtype), (x.T, y.T))
    return total / matmul((~jnp.isnan(x)).astype(x.dtype), (~jnp.isnan(y)).astype(x.dtype).T)
