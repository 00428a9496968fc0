"""The three jobs that `learned` does within its program, and that `auto` does from the host on far longer series."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxmatch._jax import AnyArray, matmul
from jaxmatch.assignment import solve_assignment
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.em import MODELS, STUDENT, Run, Start, initialise, run_em
from jaxmatch.engine.inference.candidates import list_length
from jaxmatch.engine.inference.marginals import Marginals, as_matrix
from jaxmatch.engine.noise.model import NoiseModel
from jaxmatch.engine.prepare.series import Series, allowed, unmerged


class Solvers(NamedTuple):
    """Each function takes the series first."""

    # The order that brings the rows of the second array nearest to those of the first.
    # It keeps to the band, and leaves each known row at its time.
    assign: Callable[[Series, AnyArray, AnyArray], AnyArray]
    # For lists of rows and their scores, both (T, k), the order of highest total that uses no row twice.
    best_rows: Callable[[Series, AnyArray, AnyArray], AnyArray]
    # EM from each start, for as long as it may reach a rival's evidence.
    run: Callable[[Series, list[Start], AnyArray], list[Run]]


def dense_solvers(rounding: str, models: Sequence[NoiseModel] = MODELS, phase: ArrayLike = 0.0) -> Solvers:
    """Solvers that can be traced. They go through the whole (T, N) matrix."""

    def assign(series: Series, x: Array, y: Array) -> Int[Array, " T"]:
        costs = _mean_squares(x, y)
        costs = jnp.where(jnp.isnan(costs), jnp.nan_to_num(jnp.nanmean(costs), posinf=jnp.inf), costs)
        may_pair = allowed(unmerged(series), jnp.arange(len(y), dtype=jnp.int32)[None])
        return solve_assignment(jnp.where(may_pair, costs, 2 * len(x) * jnp.max(costs) + 1), rounding)

    def best_rows(series: Series, rows: Array, scores: Array) -> Int[Array, " T"]:
        # A time that gains nothing by its row, as by one that it does not list, stays vacant.
        gains = as_matrix(Marginals(rows, jnp.maximum(scores - scores[:, -1:], 0)), len(series.y))
        order = solve_assignment(-gains, rounding)
        return jnp.where(gains[jnp.arange(len(order), dtype=jnp.int32), order] > 0, order, NO_ROW)

    def run(series: Series, starts: list[Start], rival: Array) -> list[Run]:
        def from_start(start: Start) -> Run:
            if len(models) == 1:  # A single model, such as the caller's own, takes the place of the Student-t.
                start = start._replace(hypothesis=start.hypothesis._replace(model=jnp.int32(STUDENT)))
            start = start._replace(phase=(start.phase + phase) % 1)
            return run_em(models, series, initialise(models[0].start, list_length(series), series, start), rival)

        runs = jax.lax.map(from_start, jax.tree.map(lambda *each: jnp.stack(each), *starts))
        return [jax.tree.map(lambda z, at=number: z[at], runs) for number in range(len(starts))]

    return Solvers(assign, best_rows, run)


def _mean_squares(x: Float[Array, "T d"], y: Float[Array, "N d"]) -> Float[Array, "T N"]:
    """Over the cells that two rows share; NaN if they share none. A column at a time, which saves memory."""

    def add_column(total: Array, column: tuple[Array, Array]) -> tuple[Array, None]:
        squares = (column[0][:, None] - column[1][None]) ** 2
        return total + jnp.where(jnp.isnan(squares), 0, squares), None

    total, _ = jax.lax.scan(add_column, jnp.zeros((len(x), len(y)), x.dtype), (x.T, y.T))
    return total / matmul((~jnp.isnan(x)).astype(x.dtype), (~jnp.isnan(y)).astype(x.dtype).T)
