"""From marginals to confidence: one logistic regression."""

from jaxmatch._jax import AnyArray, namespace
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.inference.marginals import Marginals
from jaxmatch.engine.prepare.series import Series

_LEAST_DOUBT = 1e-3  # Keeps the logit of a marginal finite.


def row_features(
    series: Series, chances: AnyArray, shortfall: AnyArray, lead: AnyArray, certainty: AnyArray
) -> AnyArray:
    """(T, 5): a constant, the marginal's logit, the stretch's shortfall, the lead a row, and any lack of certainty."""
    xp, most = namespace(chances), series.settings.decisive_lead
    chances, ones = xp.clip(chances, _LEAST_DOUBT, 1 - _LEAST_DOUBT), xp.ones_like(chances)
    of_the_match = xp.clip(lead / len(series.y), -most, most), xp.log(xp.clip(2 * certainty, _LEAST_DOUBT, 1))
    columns = [ones, xp.log(chances / (1 - chances)), shortfall, *(z.astype(ones.dtype) * ones for z in of_the_match)]
    return xp.stack(columns, axis=1)


def confidence(series: Series, features: AnyArray, over_independent: AnyArray) -> AnyArray:
    """The fitted logistic, times the chance that the match beats independent rows. A known row is certain."""
    xp, settings = namespace(features), series.settings
    log_odds = xp.sum(features * xp.asarray([settings.calibration], features.dtype), axis=1)
    fitted, is_real = ((1 + xp.tanh(z / 2)) / 2 for z in (log_odds, over_independent + settings.hypothesis_penalty))
    return xp.where(series.times.known_row == NO_ROW, fitted * is_real, 1)


def chance_of_values(y: AnyArray, marginals: Marginals, order: AnyArray) -> AnyArray:
    """The chance that each time has the values that `order` gives it: identical rows are interchangeable."""
    xp, vacant = namespace(order), marginals.rows == NO_ROW
    same = vacant == (order == NO_ROW)[:, None]
    for column in xp.nan_to_num(y, nan=xp.inf).T:
        same &= (column[marginals.rows] == column[order][:, None]) | vacant
    return xp.clip(xp.sum(xp.where(same, marginals.chances, 0), axis=1), 0, 1)


def cost_of_known_times(series: Series) -> AnyArray:
    """Minus the log chance that a uniform shuffle gives the known rows their times. Only the match has paid it."""
    xp, count = namespace(series.y), min(len(series.x), len(series.y))
    earlier = xp.arange(count, dtype=xp.float32)
    choices = xp.minimum(count - earlier, (series.band[1] - series.band[0] + 1).astype(xp.float32))
    return xp.sum(xp.where(earlier < series.rows.is_known.sum(dtype=xp.float32), xp.log(choices), 0))
