"""The two series as every noise model sees them. All of this runs on NumPy arrays as well, at no cost in compiling."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch._jax import AnyArray, namespace
from jaxmatch.noise.regression import cloud_costs

NO_ROW = -1
_FAR_APART = 30  # An offset of this many spreads is no noise, and would only cost precision.
_TELLING_ROWS = 8  # Enough to tell apart two columns with the same range.
LONGEST_GAP = 31  # In steps. Past it, the noise has forgotten.


class Times(NamedTuple):
    """What is known of each time; the first axis is time."""

    x: AnyArray  # The reference, with its missing cells bridged.
    doubt: AnyArray  # The variance of each bridged cell.
    live: AnyArray  # False for padding.
    vacancy: AnyArray  # The prior chance of having no row, as far as the lengths force that.
    barred: AnyArray  # A row that this time may not take, or -1.
    base: AnyArray  # The reference in the units of `y`: a first guess at the aligned series.
    signals: AnyArray  # (T, d, s) What may predict `y`.
    unrest: AnyArray  # (T, d, q) What may predict the log variance of the noise.
    gap: AnyArray | None  # Steps since the time before, where they are uneven.


class Rows(NamedTuple):
    """What is known of each row; the first axis is the row."""

    y: AnyArray  # NaN is a missing cell.
    twin: AnyArray  # The row that stands for this one and all that are identical to it.
    copies: AnyArray  # How many rows this one stands for: 0 for padding and for the other twins.
    foreign_cost: AnyArray  # Minus the log density of the row as an independent draw.


class Series(NamedTuple):
    times: Times
    rows: Rows
    resolution: AnyArray  # (d,) The least noise that each column's rounding allows.
    gain: AnyArray  # (d,) Of `base` on the reference.
    band: AnyArray  # The least and the greatest `order[t] - t`.
    A: AnyArray | None = None
    sigma: AnyArray | None = None

    @property
    def x(self) -> AnyArray:
        return self.times.x

    @property
    def y(self) -> AnyArray:
        return self.rows.y


def delay_band(T: int, N: int, max_delay: int | None) -> tuple[int, int]:
    """The least and greatest `order[t] - t`. Lost rows pull later rows forward, and surplus rows push them back."""
    max_delay = T + N if max_delay is None else max_delay
    return -max_delay - max(T - N, 0), max_delay + max(N - T, 0)


def prepare(x: AnyArray, y: AnyArray, gap: AnyArray | None = None, band: tuple[int, int] | None = None) -> Series:
    """Without a `band`, identical rows are merged; they must be next to each other, as sorting leaves them."""
    xp, (T, N) = namespace(x), (len(x), len(y))
    x, doubt = _bridge_gaps(x)
    numbers = xp.arange(N, dtype=xp.int32)
    same = xp.all((y[1:] == y[:-1]) | (xp.isnan(y[1:]) & xp.isnan(y[:-1])), axis=1) & (band is None)
    twin = xp.maximum.accumulate(xp.where(xp.concatenate([xp.zeros(1, bool), same]), 0, numbers))
    copies = (xp.searchsorted(twin, numbers, side="right") - xp.searchsorted(twin, numbers)).astype(x.dtype)

    size = xp.nan_to_num(xp.nanquantile(xp.abs(y), 0.25, axis=0)).astype(x.dtype)
    # Any less, and a model would gain by hitting the rounded values exactly: its density times the step would pass 1.
    resolution = xp.maximum(_rounding_step(y) / (2 * np.pi) ** 0.5, 4 * xp.finfo(x.dtype).eps * size + 1e-12)

    ratio = xp.nan_to_num(xp.nanstd(y, axis=0)) / xp.where(xp.ptp(x, axis=0) > 0, x.std(axis=0), xp.inf)
    # A modest ratio of spreads is more often noise than a change of units.
    gain = xp.where((ratio > 0.6) & (ratio < 1.6), 1, ratio)
    level = x - x.mean(axis=0, keepdims=True)
    base = xp.nan_to_num(xp.nanmean(y, axis=0, keepdims=True)) + gain[None] * level
    vacancy = xp.full(T, max(T - N, 0) / T, x.dtype)
    times = Times(x, doubt, xp.ones(T, bool), vacancy, xp.full(T, NO_ROW, xp.int32), base, *_features(level, gap), gap)
    rows = Rows(y, twin, copies, cloud_costs(y, resolution))
    return Series(times, rows, resolution, gain, xp.asarray(band or delay_band(T, N, None), xp.int32))


def padded(series: Series, T: int, N: int) -> Series:
    """The same problem in larger arrays. Zeros mean times that are not live and rows with no copies."""

    def pad(part: Any, size: int) -> Any:
        return jax.tree.map(lambda z: np.pad(z, [(0, size - len(z))] + [(0, 0)] * (z.ndim - 1)), part)

    return series._replace(times=pad(series.times, T), rows=pad(series.rows, N))


def canonical(*series: AnyArray) -> AnyArray:
    """An order of the columns that depends on their values alone. Only the first series need be in time order."""
    xp = namespace(series[0])
    ends = [end(z, axis=0, keepdims=True) for z in series for end in (xp.nanmax, xp.nanmin)]
    return xp.lexsort(xp.nan_to_num(xp.concatenate([series[0][:_TELLING_ROWS], *ends])))


def growth(x: np.ndarray) -> tuple[bool, bool]:
    """Whether the steps end far larger than they start; and whether they grow geometrically, as only CVAR can."""
    steps = np.nan_to_num(np.abs(np.diff(x, axis=0))).max(axis=1, initial=0)
    sizes = np.array([np.median(quarter) for quarter in np.array_split(steps, 4)]) if len(steps) >= 4 else np.zeros(4)
    explosive = bool(sizes[1] > 0 and np.all(sizes[2:] > 4 * sizes[1:3]))
    return explosive or bool(np.all(sizes[1:] > 2 * sizes[:3]) and sizes[0] > 0), explosive


def normalised(x: AnyArray, y: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Both series less a common centre and over a common scale, which it also returns. Then float32 suffices."""
    xp = namespace(x)
    centre, own = (xp.nan_to_num(xp.nanmedian(z, axis=0, keepdims=True)).astype(x.dtype) for z in (x, y))
    sizes = [xp.nan_to_num(xp.nanmean(abs(z - middle), axis=0, keepdims=True)) for z, middle in ((x, centre), (y, own))]
    scale = xp.where(sizes[0].sum() > 0, sizes[0].mean(), 1)
    return (
        (x - centre) / scale,
        (y - xp.where(abs(own - centre) > _FAR_APART * (sizes[0] + sizes[1]), own, centre)) / scale,
        scale,
    )


def steps_between(times: AnyArray) -> AnyArray:
    """`Times.gap`: each interval in whole multiples of the usual one."""
    xp = namespace(times)
    intervals = xp.diff(times)
    steps = xp.clip(xp.round(intervals / xp.quantile(intervals, 0.25)), 1, LONGEST_GAP)
    return xp.concatenate([xp.ones(1, xp.int32), steps.astype(xp.int32)])


def values_of(series: Series, rows: AnyArray) -> AnyArray:
    """The cells of these rows, with NaN for no row."""
    xp = namespace(series.y)
    return xp.where(rows[..., None] == NO_ROW, xp.nan, series.y[rows])


def _rounding_step(y: AnyArray) -> AnyArray:
    """The least gap between a column's values, or more if they repeat more often than such a fine grid explains.

    On a true grid, the usual gap times the share of repeats is under one step. Averages of a sticky sensor exceed it.
    """
    xp = namespace(y)
    if len(y) < 2:
        return xp.zeros_like(y[0])
    spacing = xp.diff(xp.sort(y, axis=0), axis=0)
    gaps, count = xp.sort(xp.where(spacing > 0, spacing, xp.inf), axis=0), xp.sum(spacing > 0, axis=0)
    usual = xp.take_along_axis(gaps, xp.maximum(count[None] - 1, 0) // 2, axis=0)[0]
    repeats = 1 - (count / xp.maximum(xp.sum(spacing >= 0, axis=0), 1)).astype(y.dtype)
    return xp.where(count > 0, xp.maximum(gaps[0], usual * repeats), 0)


def _features(level: AnyArray, gap: AnyArray | None) -> tuple[AnyArray, AnyArray]:
    """The reference's level and its steps into and out of each time; and how high and how busy it is."""
    xp, T = namespace(level), len(level)
    step = xp.diff(level, axis=0, prepend=level[:1], append=level[-1:])
    busy = [xp.log(abs(z) + 0.5 * abs(z).mean(axis=0, keepdims=True) + 1e-30) for z in (step[:-1], step[1:])]
    busy = [z - z.mean(axis=0, keepdims=True) for z in busy]
    overall = xp.broadcast_to(xp.mean(busy[0], axis=1, keepdims=True), level.shape)
    # Ranks, tied in favour of neither the earlier nor the later time.
    early, late = (xp.argsort(xp.argsort(z, axis=0, stable=True), axis=0) for z in (level, level[::-1]))
    height = (3.5 * ((early + late[::-1] + 2) / (2 * T + 2) - 0.5)).astype(level.dtype)
    unrest = [xp.ones_like(level), *busy, overall, height, height**2 - 1]
    if gap is not None:
        unrest.append(xp.broadcast_to(2 * xp.log(gap.astype(level.dtype))[:, None], level.shape))
    return xp.stack([level, step[:-1], step[1:]], axis=-1), xp.stack(unrest, axis=-1)


def _bridge_gaps(x: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Fills each missing cell by a line in time, shrunk to the mean as for an AR(1). Also returns the variances."""
    xp, T = namespace(x), len(x)
    times = xp.arange(T, dtype=xp.int32)[:, None]
    missing = xp.isnan(x)
    before = xp.maximum.accumulate(xp.where(missing, -1, times))
    after = xp.minimum.accumulate(xp.where(missing, 2 * T, times)[::-1])[::-1]
    before, after = xp.where(before < 0, after, before), xp.where(after >= T, before, after)
    left, right = (xp.take_along_axis(x, xp.clip(index, 0, T - 1), axis=0) for index in (before, after))
    line = left + (right - left) * ((times - before) / xp.maximum(after - before, 1)).astype(x.dtype)
    reach = xp.minimum(abs(times - before), abs(after - times)).astype(x.dtype)
    step = xp.nanmean(xp.diff(x, axis=0) ** 2, axis=0, keepdims=True)
    mean, variance = xp.nanmean(x, axis=0, keepdims=True), xp.nanvar(x, axis=0, keepdims=True)
    memory = xp.clip(xp.nan_to_num(1 - step / (2 * variance)), 0, 1) ** reach
    guess = mean + 2 * memory / (1 + memory**2) * (line - mean)
    doubt = xp.nan_to_num(xp.fmin(0.75 * reach * step, variance), nan=1e8)
    return xp.where(missing, xp.nan_to_num(guess), x), xp.where(missing, doubt, 0)
