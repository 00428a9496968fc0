"""Weighs every clock on a grid of rates and lags. Long series are averaged first, until that grid is affordable."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from jaxmatch._jax.hosted import step as compiled
from jaxmatch.clocks.correlation import at_each_rate
from jaxmatch.clocks.posterior import Breaks, clock_posterior
from jaxmatch.clocks.prewhitening import HIGHEST_ORDER, innovations
from jaxmatch.host.sync.segments import Signal

# The steps that are averaged and the order of the prewhitening, with their prior. Slow signals need the second.
_SCALES = {(1, HIGHEST_ORDER): 0.9, (4, 0): 0.1}
_NO_DRIFT, _RELATED = 10 / 11, 1 / 30  # The prior chance of the one, and the prior odds of the other.
_AFTER_A_SKIP, _AFTER_GOING_BACK = (0.6, 0.3, 0.1), (0.02, 0.4, 0.58)  # `Breaks.chances`.
_WORK, _MOST_CLOCKS, _FEWEST_SAMPLES = 2**27, 2**26, 256  # Entries of correlations; clocks; and rows to correlate.
_innovations = compiled()(innovations)


class Grid(NamedTuple):
    step: float  # Between the samples of a segment.
    finest: float  # The step of the slower series, below which there is nothing to compare.
    phases: int  # Lags to one step.
    rates: np.ndarray
    lags: np.ndarray  # The true times at which a segment may start.


class Search(NamedTuple):
    grid: Grid
    log_factors: np.ndarray  # (K, R, L) The evidence of each segment alone.
    posterior: np.ndarray  # (K, R, L) Given that the series are related.
    scale: int  # The steps that were averaged for the strongest evidence.
    related: float  # The chance that they are.
    is_periodic: bool  # Whether they would pass as related, were the reference not so like itself.

    def likeliest(self) -> tuple[float, np.ndarray]:
        """The rate, and each segment's start at that rate. It is NaN if off the grid, or if it could be anywhere."""
        rate = self.posterior[0].sum(axis=1).argmax()
        chances = self.posterior[:, rate] / self.posterior[0, rate].sum()
        best, L = chances.argmax(axis=1), len(self.grid.lags)
        is_placed = (best < L - 1) & (chances.max(axis=1) > 10 / L)
        return self.grid.rates[rate], np.where(is_placed, self.grid.lags[best], np.nan)

    def chance_near(self, segment: int, elapsed: np.ndarray, times: np.ndarray, radius: float) -> np.ndarray:
        """The chance that the rows so far into a segment lie within `radius` of these times."""
        lags, chance = self.grid.lags[1:-1], np.zeros(len(times))
        for rate, chances in zip(self.grid.rates, self.posterior[segment, :, 1:-1], strict=True):
            below, starts = np.cumsum(chances, dtype=float) - chances / 2, times - rate * elapsed
            chance += np.interp(starts + radius, lags, below) - np.interp(starts - radius, lags, below)
        return chance


def search(reference: Signal, segments: list[Signal], jumps: np.ndarray, same_frame: bool, max_drift: float) -> Search:
    grid = _grid(reference, segments, jumps, max_drift)
    each_scale = [_at_scale(reference, segments, grid, *scale, same_frame) for scale in _SCALES]
    weights = np.array(list(_SCALES.values()), np.float32)
    log_factors = np.logaddexp.reduce([z + np.log(w) for (z, _), w in zip(each_scale, weights, strict=True)])
    self_likeness = max(logsumexp([likeness for _, likeness in each_scale], b=weights), 0)

    spacing, R = grid.step / grid.phases, len(grid.rates)
    starts = np.rint(np.outer([each.times[0] - segments[0].times[0] for each in segments], grid.rates) / spacing)
    outage = np.diff(starts, axis=0, append=starts[-1:])
    reset = outage - np.rint(np.outer(np.append(jumps, 0), grid.rates) / spacing)
    chances = np.array([_AFTER_A_SKIP if jump > 0 else _AFTER_GOING_BACK for jump in (*jumps, 0)], np.float32)
    breaks = Breaks._make([*np.clip([outage, reset], -(2**30), 2**30).astype(np.int32), chances])
    rate_prior = np.where(grid.rates == 1, _NO_DRIFT, (1 - _NO_DRIFT) / max(R - 1, 1)).astype(np.float32)
    may_start = (grid.lags < reference.times[-1] + _extent(segments[:-1], jumps)).astype(np.float32)
    log_factor, posterior = clock_posterior(log_factors, rate_prior, may_start / may_start.sum(), breaks)
    odds = log_factor + math.log(_RELATED)
    strength = [np.sum(z.max(axis=(1, 2))) + np.log(w) for (z, _), w in zip(each_scale, weights, strict=True)]
    scale = list(_SCALES)[np.argmax(strength)][0]
    return Search(grid, log_factors, posterior, scale, expit(odds - self_likeness), 0 < odds < self_likeness + 1)


def _extent(segments: list[Signal], jumps: np.ndarray) -> float:
    return sum(each.span + each.step for each in segments) + jumps.clip(0).sum()


def _grid(reference: Signal, segments: list[Signal], jumps: np.ndarray, max_drift: float) -> Grid:
    """Neighbouring rates differ by half a step over the overlap. Sizes are rounded up, to share compiled programs."""
    longest, recorded = max(each.span for each in segments), sum(each.span for each in segments)
    before = (1 + max_drift) * min(_extent(segments, jumps), longest + 2 * reference.span)
    after = min(_extent(segments[:-1], jumps), 2 * reference.span)
    step = finest = max(reference.step, segments[0].step)
    phases, pairs = 2 * min(round(step / reference.step), 4), reference.values.shape[1] * segments[0].values.shape[1]
    while True:
        half = padded_size(2 * max_drift * min(before, reference.span) / step) if max_drift else 0
        count = padded_size((before + reference.span + after) * phases / step + 4 * phases)
        clocks = len(segments) * (2 * half + 1) * count
        if clocks * max(pairs, 16) <= _WORK or (clocks <= _MOST_CLOCKS and recorded < 2 * _FEWEST_SAMPLES * step):
            break
        step, phases = 2 * step, 2
    lags = reference.times[0] + (np.arange(count) - math.ceil(before * phases / step) - phases) * (step / phases)
    return Grid(step, finest, phases, 1 + max_drift * np.arange(-half, half + 1) / max(half, 1), lags)


def _at_scale(reference: Signal, segments: list[Signal], grid: Grid, scale: int, order: int, same_frame: bool) -> tuple:
    """Each segment's log Bayes factors; and their mean for stretches of the reference itself, at the wrong lags."""
    step, stride, L = scale * grid.step, scale * grid.phases, len(grid.lags)
    width = step - grid.finest
    inside = np.flatnonzero((grid.lags >= reference.times[0]) & (grid.lags <= reference.times[-1]))
    values, seen = reference.at(grid.lags, width)
    age = np.arange(L, dtype=np.int32) - np.int32(inside[0])
    u = _innovations(values, seen & (age < len(inside))[:, None], age, np.int32(stride), np.int32(order))

    ages = [np.arange(int(each.span / step + 1e-6) + 1, dtype=np.int32) for each in segments]
    samples = [(*each.at(each.times[0] + step * age, width), age) for each, age in zip(segments, ages, strict=True)]
    v = _innovations(
        *(padded(np.concatenate(parts)) for parts in zip(*samples, strict=True)), np.int32(1), np.int32(order)
    )
    log_factors, first = [], 0
    for age in ages:
        places = np.full((len(grid.rates), len(v)), L, np.int32)
        places[:, first : first + len(age)] = np.rint(np.outer(grid.rates, stride * age))
        log_factors.append(at_each_rate(same_frame, u, v, places))
        first += len(age)

    # Another period of a periodic series fits about as well as one cycle of the reference fits the next.
    likeness, apart = [], stride * np.arange(max(min(first, int(0.6 * len(inside) / stride)), 1), dtype=np.int32)
    for start in (inside[0], inside[-1] - apart[-1]):
        own = at_each_rate(True, u, padded(u[start + apart]), padded(apart, L)[None])[0]
        likeness.append(logsumexp(np.where(abs(np.arange(L) - start) > 3 * stride, own, 0)) - math.log(L))
    return np.array(log_factors), np.mean(likeness)


def padded_size(count: float) -> int:
    return 2 ** max(math.ceil(math.log2(max(count, 1))), 2)


def padded(rows: np.ndarray, fill: int = 0) -> np.ndarray:
    extra = padded_size(max(len(rows), _FEWEST_SAMPLES)) - len(rows)
    return np.pad(rows, [(0, extra)] + [(0, 0)] * (rows.ndim - 1), constant_values=fill)
