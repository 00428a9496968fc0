"""Model averaging: the weights of rival runs, and the marginals that they give together."""

import math
from typing import NamedTuple

from jaxmatch._jax import AnyArray, namespace
from jaxmatch.chain import FORBIDDEN, MAX_COST, NO_ROW
from jaxmatch.engine.em import STUDENT
from jaxmatch.engine.inference.marginals import Marginals
from jaxmatch.engine.prior import Hypothesis
from jaxmatch.engine.settings import Settings

_SIMPLE_NATS, _CHANCE_SCORE = 20.0, 3.0  # The prior cost of a few jumps, and a z-score that chance reaches.


class Rivals(NamedTuple):
    """Finished runs over the same times and rows, stacked on the first axis."""

    hypothesis: Hypothesis
    marginals: Marginals
    evidence: AnyArray
    log_prior: AnyArray
    certainty: AnyArray
    synchrony: AnyArray  # From `fits.synchrony`.


def run_features(rivals: Rivals, N: int, settings: Settings) -> AnyArray:
    """For N rows, (runs, 4): the features in which the log odds of a run are linear.

    1. Its *deficit*: the log of 1 plus its lack of evidence over sqrt(n), for n pairs. A model that is only roughly
       right exaggerates such a difference, whose standard error grows as sqrt(n) (Vuong, 1989).
    2. Its *synchrony* as a share of the greatest, times its certainty. Series taken at the same times step together.
       A run that is synchronous by construction gets none: a Gaussian one, or one that placed the file's stretches by
       their correlation, if the best run finds no order in the file.
    3. That again, if its order is *simple*. Freedom to reorder inflates the evidence and the synchrony alike.
    4. Whether it leaves a *vacant end* in series of one length, as the wrong shift of a sensor that lags does.
    """
    xp, vacancy, T = namespace(rivals.evidence), rivals.marginals.chances[:, :, -1], rivals.marginals.rows.shape[1]
    deficit = xp.log1p((rivals.evidence.max() - rivals.evidence) / math.sqrt(min(T, N)))
    model, uses_file_order, _ = rivals.hypothesis
    counts = (model == STUDENT) & (uses_file_order[rivals.evidence.argmax()] | ~uses_file_order)
    scores = xp.where((rivals.evidence > -MAX_COST) & counts, rivals.synchrony, 0)
    synchrony = certainties(rivals, settings) * scores / (scores.max() + _CHANCE_SCORE)
    left_out = xp.maximum(vacancy.sum(axis=1) - max(T - N, 0), 0)  # Each counts as a jump.
    simplicity = xp.exp(xp.minimum(rivals.log_prior - left_out * math.log(N), 0) / _SIMPLE_NATS)
    vacant_end = (xp.maximum(vacancy[:, 0], vacancy[:, -1]) > 1 / 2) & (T == N)
    return xp.stack([deficit, synchrony, simplicity * synchrony, vacant_end.astype(deficit.dtype)], axis=1)


def certainties(rivals: Rivals, settings: Settings) -> AnyArray:
    """Above 1, a run's beliefs still use rows twice, and count for nothing."""
    return namespace(rivals.certainty).where(rivals.certainty > 1 + settings.marginal_tolerance, 0, rivals.certainty)


def run_weights(rivals: Rivals, N: int, settings: Settings) -> AnyArray:
    """A Gaussian model leads only where it is about right, so Bayes's rule serves. Otherwise the fitted rule does."""
    xp, best = namespace(rivals.evidence), rivals.evidence.argmax()
    fitted = xp.sum(run_features(rivals, N, settings) * xp.asarray([settings.run_coefficients], xp.float32), axis=1)
    log_odds = xp.where(rivals.hypothesis.model[best] == STUDENT, fitted, rivals.evidence)
    log_odds = xp.where(rivals.evidence > -MAX_COST, log_odds, -FORBIDDEN)
    weights = xp.exp(log_odds - xp.max(log_odds))
    return weights / weights.sum()


def are_shifted(each: Marginals, order: AnyArray, settings: Settings) -> AnyArray:
    """Marks the runs that have much of `order` a step earlier or later."""
    same, later, earlier = (_chances_of(each, namespace(order).roll(order, steps)).sum(axis=1) for steps in (0, 1, -1))
    return abs(later - earlier - (later - earlier)[same.argmax()]) > settings.shifted_share * same.max()


def _chances_of(each: Marginals, order: AnyArray) -> AnyArray:
    """Each run's chance that each time has the row that `order` gives it, (runs, T). A vacant time counts for 0."""
    xp = namespace(each.chances)
    return xp.sum(xp.where((each.rows == order[None, :, None]) & (each.rows != NO_ROW), each.chances, 0), axis=2)


def average(each: Marginals, weights: AnyArray) -> Marginals:
    """The weighted mean of stacked marginals, with each row listed once a time."""
    xp, T = namespace(each.chances), each.rows.shape[1]
    weighted = each.chances * weights[:, None, None]
    rows, chances = (xp.moveaxis(z[..., :-1], 0, 1).reshape(T, -1) for z in (each.rows, weighted))
    # Sorting brings the slots of one row together, and the last of them takes their sum.
    places = xp.argsort(rows, axis=1)
    rows, chances = (xp.take_along_axis(z, places, axis=1) for z in (rows, chances))
    is_last = xp.diff(rows, axis=1, append=NO_ROW - 1) != 0
    totals = xp.maximum.accumulate(xp.where(is_last, xp.cumsum(chances, axis=1), 0), axis=1)
    chances = totals - xp.pad(totals[:, :-1], ((0, 0), (1, 0)))
    rows = xp.pad(xp.where(is_last, rows, NO_ROW), ((0, 0), (0, 1)), constant_values=NO_ROW)
    return Marginals(rows, xp.concatenate([chances, weighted[..., -1].sum(axis=0)[:, None]], axis=1))
