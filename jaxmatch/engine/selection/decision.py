"""From marginals to the order with the highest expected recovery."""

from jaxmatch._jax import AnyArray, namespace
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.inference.marginals import Marginals
from jaxmatch.engine.prepare.series import UNBOUNDED, Series, allowed, inverse, unmerged
from jaxmatch.engine.solvers import Solvers


def best_order(series: Series, marginals: Marginals, solvers: Solvers, allows_outliers: AnyArray = False) -> AnyArray:
    """The order that maximises `sum_t chance[t, order[t]]`. Without outliers, it has min(T, N) pairs."""
    xp, T, N = namespace(marginals.chances), len(marginals.rows), len(series.y)
    rows, vacancy = _deal_copies(series, marginals), marginals.chances[:, -1:]
    # One more pair is worth a row's recovery. In a band it is worth more, as leftovers may be too far apart to pair.
    pair_bonus = xp.where(series.band[1] < UNBOUNDED, 100, 1).astype(vacancy.dtype)
    vacant_score = xp.where(allows_outliers, vacancy, (vacancy if T > N else 0 * vacancy) - pair_bonus)
    order = solvers.best_rows(series, rows, xp.concatenate([marginals.chances[:, :-1], vacant_score], axis=1))
    return xp.where(allows_outliers, order, _pair_leftovers(series, order, vacancy[:, 0]))


def _deal_copies(series: Series, marginals: Marginals) -> AnyArray:
    """The lists with the copies of each repeated row dealt out among the times that list it, the keenest first."""
    xp, rows = namespace(marginals.chances), marginals.rows.ravel()
    queue = xp.lexsort([-marginals.chances.ravel(), rows])
    rank = inverse(queue, len(rows)) - xp.searchsorted(rows[queue], rows).astype(xp.int32)
    copies = xp.maximum(series.rows.copies[rows], 1).astype(xp.int32)
    return xp.where(rows == NO_ROW, NO_ROW, rows + rank % copies).reshape(marginals.rows.shape)


def _pair_leftovers(series: Series, order: AnyArray, vacancy: AnyArray) -> AnyArray:
    """Gives the rows without a time, in the file's order, to the empty times that are least surely vacant."""
    xp, N = namespace(order), len(series.y)
    is_spare = (inverse(order, N) == NO_ROW)[series.rows.by_position]
    spare_rows = series.rows.by_position[xp.argsort(~is_spare, stable=True)]
    urgency = inverse(xp.argsort(xp.where(order == NO_ROW, vacancy, 2), stable=True), len(order))
    chosen = (order == NO_ROW) & (urgency < is_spare.sum(dtype=xp.int32))
    offered = spare_rows[xp.clip(xp.cumsum(chosen.astype(xp.int32)) - 1, 0, N - 1)]
    return xp.where(chosen & allowed(unmerged(series), offered[:, None])[:, 0], offered, order)
