"""The two series, with what is known of each time and each row before any inference."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch._jax import AnyArray, namespace
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.noise.outliers import outlier_costs
from jaxmatch.engine.prepare.missing import interpolate
from jaxmatch.engine.settings import DEFAULTS, Settings

UNBOUNDED = 2**28  # A delay that no series reaches.


class Times(NamedTuple):
    """What is known of each time. The first axis of every field is time."""

    x: AnyArray  # (T, d) The reference, with its missing cells interpolated.
    x_variance: AnyArray  # (T, d) The variance of each interpolated cell, and 0 for the others.
    baseline: AnyArray  # (T, d) The reference with the mean and spread of `y`: a first guess at the aligned series.
    regressors: AnyArray  # (T, d, 3) The reference's level, and its steps into and out of the time.
    volatility_features: AnyArray  # (T, d, q) What may predict the log variance of the noise.
    gap: AnyArray | None  # The steps since the time before, if they are uneven.
    place: AnyArray  # The place in the file from which a row's delay is counted.
    known_row: AnyArray  # The row that the caller has put at this time, or NO_ROW.
    excluded_row: AnyArray  # A row that this time may not take, or NO_ROW.
    live: AnyArray  # False for padding.


class Rows(NamedTuple):
    """What is known of each row of `y`. The first axis of every field is the row."""

    y: AnyArray  # (N, d) NaN is a missing cell.
    position: AnyArray  # The row's place in the file.
    by_position: AnyArray  # The inverse: the row at each place.
    representative: AnyArray  # The first of the rows that are identical to this one.
    copies: AnyArray  # How many rows this one represents: 0 for the other identical rows, and for padding.
    is_known: AnyArray  # Whether the caller has given its time.
    outlier_cost: AnyArray  # Minus its log density as an independent draw.
    live: AnyArray  # False for padding.


class Series(NamedTuple):
    """A matching problem. This is the `series` that a `NoiseModel` receives."""

    times: Times
    rows: Rows
    resolution: AnyArray  # (d,) The least noise that each column's rounding allows.
    gain: AnyArray  # (d,) The slope of `times.baseline` on the reference.
    band: AnyArray  # (2,) The least and the greatest delay `position - place` that a row may have.
    settings: Settings
    A: AnyArray | None = None
    sigma: AnyArray | None = None

    @property
    def x(self) -> AnyArray:
        return self.times.x

    @property
    def y(self) -> AnyArray:
        return self.rows.y

    @property
    def is_long(self) -> bool:
        """Whether a matrix of all times and rows would be too costly."""
        return max(len(self.x), len(self.y)) > self.settings.long_series

    @property
    def can_learn(self) -> bool:
        """Whether there are rows enough for the Student-t model."""
        return min(len(self.x), len(self.y)) >= self.settings.fewest_rows_to_learn


def prepare(
    x: AnyArray,
    y: AnyArray,
    settings: Settings = DEFAULTS,
    *,
    gap: AnyArray | None = None,
    band: tuple[int, int] | None = None,
    position: AnyArray | None = None,
    known: AnyArray | None = None,
) -> Series:
    """Builds the problem.

    Args:
        x: The reference, (T, d).
        y: The rows, (N, d). Without a `band`, identical ones that are next to each other are merged.
        settings: The engine's constants.
        gap: From `steps_between`, if the reference's steps are uneven.
        band: From `delay_band`, if the rows are only so far out of place.
        position: Each row's place in the file. By default, its index.
        known: Each row's time, or -1.
    """
    xp, T, N = namespace(x), len(x), len(y)
    time_numbers, row_numbers = xp.arange(T, dtype=xp.int32), xp.arange(N, dtype=xp.int32)
    position = row_numbers if position is None else position.astype(xp.int32)
    known = xp.full(N, NO_ROW, xp.int32) if known is None else known.astype(xp.int32)
    x, x_variance = interpolate(x)

    level = x - x.mean(axis=0, keepdims=True)
    gain = _gain(x, y, settings)
    steps = xp.diff(level, axis=0, prepend=level[:1], append=level[-1:])
    times = Times(
        x=x,
        x_variance=x_variance,
        baseline=xp.nan_to_num(xp.nanmean(y, axis=0, keepdims=True)) + gain[None] * level,
        regressors=xp.stack([level, steps[:-1], steps[1:]], axis=-1),
        volatility_features=_volatility_features(level, steps, gap),
        gap=gap,
        place=time_numbers,
        known_row=inverse(known, T),
        excluded_row=xp.full(T, NO_ROW, xp.int32),
        live=xp.ones(T, bool),
    )

    repeats = xp.all((y[1:] == y[:-1]) | (xp.isnan(y[1:]) & xp.isnan(y[:-1])), axis=1) & (known[1:] == known[:-1])
    repeats = xp.concatenate([xp.zeros(1, bool), repeats & (band is None)])
    representative = xp.maximum.accumulate(xp.where(repeats, 0, row_numbers))
    resolution = _resolution(y)
    rows = Rows(
        y=y,
        position=position,
        by_position=inverse(position, N),
        representative=representative,
        copies=xp.bincount(representative, **{"minlength" if xp is np else "length": N}).astype(xp.float32),
        is_known=known != NO_ROW,
        outlier_cost=outlier_costs(y, resolution, settings).astype(xp.float32),
        live=xp.ones(N, bool),
    )
    settings = settings if has_lost_rows(T, N) else without_memory(settings)
    return Series(times, rows, resolution, gain, xp.asarray(band or (-UNBOUNDED, UNBOUNDED), xp.int32), settings)


def has_lost_rows(T: int, N: int) -> bool:
    """Whether some times must be vacant, but not most. Then the rows would rather lie in a window, or at a stride."""
    return N < T < 2 * N


def without_memory(settings: Settings) -> Settings:
    """With no vacant slots that remember a row, which halves the work."""
    return dataclasses.replace(settings, remembered_rows=0)


def delay_band(T: int, N: int, max_delay: int) -> tuple[int, int]:
    """The least and greatest `order[t] - t`. Lost rows pull later rows forward, and surplus rows push them back."""
    return -max_delay - max(T - N, 0), max_delay + max(N - T, 0)


def known_faults(known: AnyArray, T: int, band: tuple[int, int] | None) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The rows whose known time does not exist, those that share theirs, and those that lie outside its band."""
    xp, (least, greatest) = namespace(known), band or (-UNBOUNDED, UNBOUNDED)
    rows, exists = xp.arange(len(known), dtype=xp.int32), (known >= 0) & (known < T)
    times = xp.where(exists, known, NO_ROW)
    is_shared = inverse(times, T)[times] != rows
    is_outside = (rows - times < least) | (rows - times > greatest)
    return ~exists & (known != NO_ROW), exists & is_shared, exists & is_outside


def steps_between(times: AnyArray, settings: Settings = DEFAULTS) -> AnyArray:
    """`Times.gap`: each interval in whole multiples of the usual one, which is their lower quartile."""
    xp = namespace(times)
    intervals = xp.diff(times)
    steps = xp.clip(xp.round(intervals / xp.quantile(intervals, 0.25)), 1, settings.longest_gap)
    return xp.concatenate([xp.ones(1, xp.int32), steps.astype(xp.int32)])


def unmerged(series: Series, condition: AnyArray = True) -> Series:
    """Where `condition` holds, the problem with identical rows kept apart, as their places in the file differ."""
    xp, rows = namespace(series.y), series.rows
    return series._replace(
        rows=rows._replace(
            representative=xp.where(condition, xp.arange(len(rows.y), dtype=xp.int32), rows.representative),
            copies=xp.where(condition, rows.live.astype(xp.float32), rows.copies),
        )
    )


def padded(series: Series, T: int, N: int) -> Series:
    """The same problem in larger arrays, so that nearby lengths share their compiled programs."""

    def pad(part: Any, size: int) -> Any:
        return jax.tree.map(lambda z: namespace(z).pad(z, [(0, size - len(z))] + [(0, 0)] * (z.ndim - 1)), part)

    return series._replace(times=pad(series.times, T), rows=pad(series.rows, N))


def allowed(series: Series, rows: AnyArray) -> AnyArray:
    """Whether each time may take each of its `rows`, (T, k)."""
    times = series.times
    delay = series.rows.position[rows] - times.place[:, None]
    in_band = (series.band[0] <= delay) & (delay <= series.band[1])
    free = (times.known_row == NO_ROW)[:, None] & ~series.rows.is_known[rows]
    copies_needed = namespace(rows).where(rows == times.excluded_row[:, None], 2.0, 1.0).astype(np.float32)
    exists = (rows != NO_ROW) & (series.rows.copies[rows] >= copies_needed)
    return times.live[:, None] & exists & in_band & (free | (rows == times.known_row[:, None]))


def values_of(series: Series, rows: AnyArray) -> AnyArray:
    """The cells of these rows, with NaN for no row."""
    xp = namespace(series.y)
    return xp.where(rows[..., None] == NO_ROW, xp.nan, series.y[rows])


def look_up(table: AnyArray, rows: AnyArray) -> AnyArray:
    """`table[rows]`, where NO_ROW stays NO_ROW."""
    return namespace(table).where(rows == NO_ROW, NO_ROW, table[rows])


def inverse(mapping: AnyArray, size: int) -> AnyArray:
    """The index at which `mapping` has each of the values up to `size`, or -1."""
    xp = namespace(mapping)
    result, indices = xp.full(size + 1, NO_ROW, xp.int32), xp.arange(len(mapping), dtype=xp.int32)
    if xp is not np:
        return result.at[mapping].set(indices)[:size]
    result[mapping] = indices
    return result[:size]


def rounding_step(y: AnyArray) -> AnyArray:
    """The least gap between a column's values, or more if they repeat more often than such a fine grid explains.

    On a true grid, the median gap times the share of repeats is under one step. Averages of a sticky sensor exceed it.
    """
    xp = namespace(y)
    if len(y) < 2:
        return xp.zeros_like(y[0])
    spacing = xp.diff(xp.sort(y, axis=0), axis=0)
    gaps = xp.sort(xp.where(spacing > 0, spacing, xp.inf), axis=0)
    distinct, present = xp.sum(spacing > 0, axis=0), xp.sum(spacing >= 0, axis=0)
    median = xp.take_along_axis(gaps, xp.maximum(distinct[None] - 1, 0) // 2, axis=0)[0]
    repeats = 1 - distinct.astype(y.dtype) / xp.maximum(present, 1).astype(y.dtype)
    return xp.where(distinct > 0, xp.maximum(gaps[0], median * repeats), 0)


def _resolution(y: AnyArray) -> AnyArray:
    """A Gaussian narrower than `grid / sqrt(2 pi)` would give a rounded value a probability above 1."""
    xp, grid = namespace(y), rounding_step(y)
    size = xp.nan_to_num(xp.nanquantile(xp.abs(y), 0.25, axis=0)).astype(y.dtype)
    return xp.maximum(grid / math.sqrt(2 * math.pi), 4 * float(xp.finfo(y.dtype).eps) * size + 1e-12)


def _gain(x: AnyArray, y: AnyArray, settings: Settings) -> AnyArray:
    """The ratio of the two spreads, unless it is so modest that noise is likelier than a change of units."""
    xp = namespace(x)
    ratio = xp.nan_to_num(xp.nanstd(y, axis=0)) / xp.where(xp.ptp(x, axis=0) > 0, x.std(axis=0), xp.inf)
    return xp.where((ratio > 1 / settings.gain_tolerance) & (ratio < settings.gain_tolerance), 1, ratio)


def _volatility_features(level: AnyArray, steps: AnyArray, gap: AnyArray | None) -> AnyArray:
    """A constant; the log sizes of the reference's steps; the rank of its level, and the square; the log gap."""
    xp, T = namespace(level), len(level)
    sizes = xp.log(abs(steps) + abs(steps).mean(axis=0, keepdims=True) / 2 + 1e-30)
    sizes = sizes - sizes.mean(axis=0, keepdims=True)
    all_columns = xp.broadcast_to(sizes[:-1].mean(axis=1, keepdims=True), level.shape)

    def mid_rank(column: AnyArray) -> AnyArray:
        ordered = xp.sort(column)
        return (xp.searchsorted(ordered, column) + xp.searchsorted(ordered, column, side="right")).astype(level.dtype)

    # A uniform rank, scaled to unit variance.
    rank = math.sqrt(3) * (xp.apply_along_axis(mid_rank, 0, level) / T - 1)
    features = [xp.ones_like(level), sizes[:-1], sizes[1:], all_columns, rank, rank**2 - 1]
    if gap is not None:
        features.append(xp.broadcast_to(2 * xp.log(gap.astype(level.dtype))[:, None], level.shape))
    return xp.stack(features, axis=-1)
