"""From several runs of EM to marginals that count the alternatives. All of this runs on NumPy arrays as well."""

import math
from typing import NamedTuple

from jaxmatch._jax import AnyArray, namespace
from jaxmatch.noise.series import NO_ROW, Series, prepare, values_of
from jaxmatch.posterior.starts import ROWS_A_COLUMN, fitted, metric_of, shifted

# Whoever brings two series thinks that they are related: the prior log odds of that.
_BENEFIT_OF_DOUBT = 3.0
# The log likelihoods of a row at two times differ by about this much for reasons that the model lacks, in nats.
_MISFIT_A_ROW = 0.7
LEAST_ROWS_TO_LEARN = 12
# A shifted order can gain up to about `_LAG_A_ROW` nats a row merely because the reference then foretells more of it.
# So the evidence alone gives only modest log odds against a run that is `_MOSTLY` the best one shifted.
_LAG_A_ROW, _MOST_AGAINST_A_SHIFT, _MOSTLY = 2.0, 1.4, 0.35
# Sensors seldom differ by a whole step: the log odds against a shift that loses all synchrony, unless there is little.
_SYNCHRONY, _LITTLE_TOLD = 40.0, 0.2
# Log odds for an order that is all assignment's, over its shift. A little agreement means nothing, so it is squared.
_AGREEMENT = 6.0
# Nats a row that successors gain by forming short cycles, which no path can.
_SHORT_CYCLES = 0.3
# The log odds of a learned match at a tie with its rival, and for each nat a row of lead. Fitted to real pairs, and
# checked by leaving each pair out: `python -m experiments real_pairs`.
_ODDS = 1.0, 4.0
_VOTE = 0.1  # About what assignment gets right on pairs that defeat the models.


class Shares(NamedTuple):
    """The chance of each listed row at each time, (T, k). The last slot is for no row."""

    rows: AnyArray
    shares: AnyArray


def mode_weights(scores: AnyArray, synchronies: AnyArray, each: Shares, plain: AnyArray | None = None) -> AnyArray:
    """How far to believe each of several runs, stacked on the first axis.

    A model that is only roughly right exaggerates differences in evidence. As in Vuong's test, a run's deficit is
    measured against its standard error, which grows with the root of the number of rows on which it differs. Where
    it is the best run shifted, a lag between the sensors would add to that on every row, so its `synchrony` decides,
    and its agreement with assignment's `plain` order, which allows for no lag.
    """
    xp, best = namespace(scores), namespace(scores).argmax(scores)
    favourite = _favourites(Shares(each.rows[best], each.shares[best]))
    same, late, early = (
        xp.sum(each.shares * (each.rows == rows[None, :, None]), axis=2) for rows in (favourite, *shifted(favourite))
    )
    differing = xp.sum(xp.abs(same - same[best][None]), axis=1)
    deficits = scores - scores[best]
    logits = deficits / (1 + _MISFIT_A_ROW * xp.sqrt(differing))

    sure = xp.sum(same[best] * (favourite != NO_ROW)) + 1e-9
    moved = xp.sum(late - early - (late - early)[best][None], axis=1) / sure
    shift = xp.where(xp.abs(moved) > _MOSTLY, xp.sign(moved), 0)
    gained = (synchronies - synchronies[best]) / (xp.maximum(synchronies, synchronies[best]) + _LITTLE_TOLD)
    in_doubt = xp.maximum(logits, deficits / (_LAG_A_ROW * sure) - _MOST_AGAINST_A_SHIFT)
    if plain is not None:
        agreement = xp.mean(
            xp.sum(each.shares * (each.rows == plain[None, :, None]), axis=2) * (plain >= 0)[None], axis=1
        )
        in_doubt += _AGREEMENT * (agreement**2 - agreement[best] ** 2)
    logits = xp.where(shift != 0, in_doubt + _SYNCHRONY * gained * xp.abs(gained), logits)
    weights = xp.nan_to_num(xp.exp(logits - xp.nanmax(logits)))
    # A shift counts once, however many runs found it.
    alike = weights[None] * (shift[:, None] == shift[None])
    weights = weights * alike.max(axis=1) / (alike.sum(axis=1) + 1e-30)
    return weights / (weights.sum() + 1e-30)


def blend(each: Shares, weights: AnyArray) -> Shares:
    """The weighted mean of stacked marginals, with each row listed once a time."""
    xp, T = namespace(each.shares), each.rows.shape[1]
    shares = each.shares * weights[:, None, None]
    rows, lost = xp.moveaxis(each.rows[..., :-1], 0, 1).reshape(T, -1), shares[..., -1].sum(axis=0)[:, None]
    places = xp.argsort(rows, axis=1)
    rows, shares = (
        xp.take_along_axis(z, places, axis=1) for z in (rows, xp.moveaxis(shares[..., :-1], 0, 1).reshape(T, -1))
    )
    last, total = xp.diff(rows, axis=1, append=NO_ROW - 1) != 0, xp.cumsum(shares, axis=1)
    shares = xp.diff(xp.maximum.accumulate(xp.where(last, total, 0), axis=1), axis=1, prepend=0).astype(lost.dtype)
    rows = xp.concatenate([xp.where(last, rows, NO_ROW), xp.full_like(rows[:, :1], NO_ROW)], axis=1)
    return Shares(rows, xp.concatenate([shares, lost], axis=1))


def share_of(y: AnyArray, found: Shares, order: AnyArray) -> AnyArray:
    """The chance that each time has the values that `order` gives it: identical rows are interchangeable."""
    xp, same = namespace(order), (found.rows == NO_ROW) == (order == NO_ROW)[:, None]
    for column in xp.nan_to_num(y, nan=xp.inf).T:
        same &= (column[found.rows] == column[order][:, None]) | (found.rows == NO_ROW)
    return xp.clip(xp.sum(found.shares * same, axis=1), 0, 1)


def on_its_own(series: Series, order: AnyArray) -> tuple[Series, AnyArray]:
    """The rival hypothesis that `y` follows only itself, as a matching problem: each row picks its successor.

    Any smooth series can be threaded along any other, so this is what a match must beat. The start follows `order`.
    """
    xp, N = namespace(order), len(series.y)
    # Even steps, spelt out where the series has uneven ones, so that both share their compiled programs.
    own = prepare(series.y, series.y, None if series.times.gap is None else xp.ones(N, xp.int32))
    signals = (
        own.times.signals * (xp.arange(own.times.signals.shape[2]) == 0)[None, None]
    )  # Sorted rows take no real steps.
    own = own._replace(times=own.times._replace(signals=signals, barred=own.rows.twin))
    placed = xp.argsort(order)
    time = placed[xp.minimum(xp.searchsorted(order[placed], xp.arange(N)), len(order) - 1)]
    path = xp.argsort(time)
    return own, xp.roll(path, -1)[xp.argsort(path)].astype(xp.int32)


def independent_score(series: Series) -> AnyArray:
    """The evidence that the rows are independent draws. Like `Track.score`, it sums over orders."""
    xp, N = namespace(series.y), len(series.y)
    reach = xp.minimum(series.band[1] - series.band[0] + 1, N).astype(series.y.dtype)
    return xp.where(reach == N, math.lgamma(N + 1), N * (xp.log(reach) - 1)) - series.rows.foreign_cost.sum()


def faith_in(
    series: Series, found: Shares, score: AnyArray, own_score: AnyArray, exact: bool, odds: tuple[float, float] = _ODDS
) -> AnyArray:
    """The chance that these marginals describe the true order at all. `own_score` is that of `on_its_own`.

    For an `exact` model, that is Bayes's rule against the hypothesis that the series are unrelated. A learned
    model is never exact, and EM flatters it: its odds are then taken from how sure it is, and from its lead a row.
    """
    xp, N = namespace(found.shares), len(series.y)
    independent = score - independent_score(series) + _BENEFIT_OF_DOUBT
    if exact:
        return _logistic(xp.minimum(independent, score - own_score + _BENEFIT_OF_DOUBT + _SHORT_CYCLES * N))
    listed = found.shares[:, :-1]
    certainty = xp.clip(listed.max(axis=1).sum() / (listed.sum() + 1e-30), 1e-6, 1 - 1e-3)
    lead = xp.minimum(independent, score - own_score) / N
    log_odds = xp.log(certainty / (1 - certainty)) + odds[0] + odds[1] * lead
    return _logistic(log_odds) * _logistic(independent / math.sqrt(N) + _BENEFIT_OF_DOUBT)


def faith_in_frame(series: Series, score: AnyArray, widths: tuple[int, int]) -> AnyArray:
    """The chance that a frame found by search is no accident, between series with those numbers of columns.

    Some choice of columns and signs lines up any few rows. So the evidence is shared among all the choices.
    """
    choices = math.perm(max(widths), min(widths)) * 2 ** min(widths)
    return _logistic(score - independent_score(series) - math.log(choices))


def with_a_vote(found: Shares, order: AnyArray, faith: AnyArray) -> Shares:
    """Scores to round, in which plain assignment's `order` decides what the marginals leave open."""
    xp = namespace(order)
    absent = xp.where((found.rows == order[:, None]).any(axis=1), NO_ROW, order)
    rows = xp.concatenate([absent[:, None].astype(found.rows.dtype), found.rows], axis=1)
    votes = (rows == order[:, None]) & (rows != NO_ROW)
    return Shares(rows, (faith * xp.pad(found.shares, ((0, 0), (1, 0))) + _VOTE * votes).astype(found.shares.dtype))


def confidence_of(series: Series, found: Shares, order: AnyArray, faith: AnyArray) -> AnyArray:
    """`share_of`, falling to chance as far as there is no `faith` in it."""
    xp, (T, N) = namespace(order), (len(order), len(series.y))
    reach = xp.minimum(series.band[1] - series.band[0] + 1, max(T, N))
    chance = xp.where(order == NO_ROW, max(T - N, 0) / T, series.rows.copies[series.rows.twin[order]] / reach)
    return faith * share_of(series.y, found, order) + (1 - faith) * chance


def shifted_share(found: Shares, twin: AnyArray, order: AnyArray) -> float:
    """The chance that nine tenths of the rows or more belong one step earlier, or one step later."""
    xp, rows = namespace(order), namespace(order).where(order == NO_ROW, NO_ROW, twin[order])
    shares = [xp.sum(found.shares * (found.rows == one[:, None]), axis=1) for one in (rows, *shifted(rows))]
    sharp = shares[0] + shares[1] + shares[2] > 0.9
    return float(max(xp.quantile(one[sharp], 0.1) for one in shares[1:])) if sharp.mean() > 0.5 else 0.0


def synchrony(series: Series, found: Shares) -> AnyArray:
    """How much the reference's step at the same time tells of each step of a run's order, in nats."""
    xp = namespace(found.shares)
    if len(found.rows) < LEAST_ROWS_TO_LEARN:
        return xp.zeros((), found.shares.dtype)
    steps = xp.diff(values_of(series, _favourites(found)), axis=0)
    alone, given = (
        metric_of(z, series.resolution)[1] for z in (steps, steps - fitted(xp.diff(series.x, axis=0), steps))
    )
    enough = xp.sum(~xp.isnan(steps).any(axis=1)) > ROWS_A_COLUMN * (series.x.shape[1] + 1)
    return (enough * xp.maximum(xp.nan_to_num(alone - given), 0)).astype(found.shares.dtype)


def _favourites(found: Shares) -> AnyArray:
    xp = namespace(found.shares)
    return xp.take_along_axis(found.rows, xp.argmax(found.shares, axis=1)[:, None], axis=1)[:, 0]


def _logistic(odds: AnyArray) -> AnyArray:
    return (1 + namespace(odds).tanh(odds / 2)) / 2
