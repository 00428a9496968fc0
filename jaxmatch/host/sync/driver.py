"""The entry point: checks the input, and turns the clock that was found into times, confidence and notes."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf

from jaxmatch.clocks.correlation import LEAST_OVERLAP
from jaxmatch.host.inputs import as_pair, times_of
from jaxmatch.host.methods import FRAMES, describe_size
from jaxmatch.host.options import one_of, real_number
from jaxmatch.host.sync.refine import Clock, refined, simplified
from jaxmatch.host.sync.search import Search, search
from jaxmatch.host.sync.segments import Signal, as_signals, spread_ties
from jaxmatch.host.sync.words import describe
from jaxmatch.host.times import as_stamps

MOST_ROWS, _MOST_COLUMNS, _MOST_CELLS, _MOST_DRIFT = 2_000_000, 32, 16_000_000, 0.2
_TRUSTED = 0.6  # The least mean chance that a row inside the reference lies at the peak that was found.
_NEGLIGIBLE = 0.25  # Of a step. Sensors that are truly in step lag one another by about this much.


class Segment(NamedTuple):
    """Rows that share one clock: `time = stamp + offset + drift * (stamp - the first row's stamp)`.

    Attributes:
        rows: Those of `y`.
        offset: What to add to the first row's stamp, in the reference's units, or in seconds if those are dates.
        drift: The true time that passes in a unit of the stamps, less 1. It is 0 unless the data show one.
        offset_se: The standard error of the offset, given that this is the right peak.
        drift_se: That of the drift.
    """

    rows: range
    offset: float
    drift: float
    offset_se: float
    drift_se: float


@dataclasses.dataclass(frozen=True, eq=False)
class SyncResult:
    """A repaired clock, in NumPy arrays.

    Attributes:
        time: The true time of each row of `y`, (N,), in the reference's units. Dates with a zone are in UTC.
        confidence: For each row, the chance that `time` is right to within a step of the reference.
        segments: Each `Segment`, in the order of the file.
        trusted: False if the series look unrelated, overlap too little, or fit at several offsets.
        notes: What was found or why nothing was, in sentences. They count rows from 1.
        offsets: Those that were tried for the longest segment.
        scores: The log Bayes factor of that segment at each of them.
    """

    time: np.ndarray
    confidence: np.ndarray
    segments: tuple[Segment, ...]
    trusted: bool
    notes: tuple[str, ...]
    offsets: np.ndarray = dataclasses.field(repr=False)
    scores: np.ndarray = dataclasses.field(repr=False)


def sync(
    x: Any, y: Any, stamps: Any = None, *, times: Any = None, frame: str = "same", max_drift: float = 0.02
) -> SyncResult:
    r"""Repairs the clock of a series `y` that is in order, from its correlation with a reference `x`.

    .. math:: \text{time} = \text{stamp} + \text{offset}_k + \text{drift} \cdot (\text{stamp} - \text{start}_k)

    A new segment k may start wherever the stamps go back or skip. Each clock is weighed by the correlation of the two
    series' innovations, and the likeliest is refined by Newton's method.

    Args:
        x: The reference, (T, d): an array, nested lists or a DataFrame. NaN is a missing cell.
        y: The series with the wrong clock, (N, d). It may have another rate, and may overlap `x` only in part.
        stamps: Its own times, (N,), as numbers in the units of `times` or as dates. Beside dates, numbers are seconds.
            By default, those of a DataFrame; failing that, its rows are taken to be one step of the reference apart.
        times: The reference's times, (T,), which must not go back. By default those of a DataFrame, or 0, 1, 2, ...
        frame: "unknown" if the columns of `y` are an unknown linear map of those of `x`; their numbers may differ.
        max_drift: The greatest share by which the clock may be fast or slow, up to 0.2.

    Returns:
        A `SyncResult`. Check its `trusted`.

    Raises:
        ValueError: If the input is bad, or has over 2,000,000 rows, 32 columns or 16,000,000 cells.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(500, 2)).cumsum(axis=0)
        >>> y = x[120:420] + 0.3 * rng.normal(size=(300, 2))
        >>> found = sync(x, y)
        >>> found.trusted, round(found.segments[0].offset)
        (True, 120)
    """
    same_frame = one_of("frame", frame, FRAMES) == "same"
    if real_number("max_drift", max_drift) > _MOST_DRIFT:
        raise ValueError(f"max_drift is a share, and must be at most {_MOST_DRIFT}, not {max_drift}")
    given, (x, y) = (x, y), as_pair(x, y, check_size, same_columns=same_frame)
    if min(len(x), len(y)) < 3:
        raise ValueError(f"too little overlap: the series have {len(x)} and {len(y)} rows, and need {LEAST_OVERLAP}")
    for name, z in (("x", x), ("y", y)):
        if not np.any(np.fmax.reduce(z) > np.fmin.reduce(z)):
            raise ValueError(f"no column of {name} varies, so it holds nothing to line up")
    times = as_stamps("times", times_of(given[0]) if times is None else times, len(x))
    stamps = as_stamps("stamps", times_of(given[1]) if stamps is None else stamps, len(y))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Columns may be blank.
        return _sync(x.astype(np.float64), y.astype(np.float64), stamps, times, same_frame, max_drift)


def check_size(T: int, d: int) -> None:
    if T > MOST_ROWS or d > _MOST_COLUMNS or T * d > _MOST_CELLS:
        raise ValueError(
            f"{describe_size(T, d)} are too many for sync, whose limits are {MOST_ROWS:,} rows, {_MOST_COLUMNS} "
            f"columns and {_MOST_CELLS:,} cells; split the files, or choose fewer columns"
        )


def _sync(x: np.ndarray, y: np.ndarray, stamps: Any, times: Any, same_frame: bool, max_drift: float) -> SyncResult:
    if times is None and stamps is not None and stamps.dtype.kind in "mM":
        raise ValueError("the stamps are dates or durations, but the reference has no times; give both, or neither")
    times = np.arange(len(x)) if times is None else times
    origin, is_dated = times[np.isfinite(times).argmax()], times.dtype.kind in "mM"
    own_times = spread_ties(_since(times, origin), x)
    if np.any(np.diff(own_times) < 0):
        raise ValueError(f"times must not go back, but times[{np.argmax(np.diff(own_times) < 0) + 1}] does")
    (reference,), _, _ = as_signals(own_times, x, cut=False)
    own_stamps = reference.step * np.arange(len(y)) if stamps is None else spread_ties(_since(stamps, origin), y)

    rows = np.arange(len(y))[:: -1 if np.median(np.diff(own_stamps)) < 0 else 1]  # A log may run newest first.
    segments, firsts, jumps = as_signals(own_stamps[rows], y[rows], cut=True)
    found = search(reference, segments, jumps, same_frame, max_drift)
    fitted = refined(reference, segments, found)
    clock, is_new = simplified(fitted, segments, jumps, found)

    correction, at_peak, precise = np.empty((3, len(y)))
    for k, part in enumerate(np.split(rows, firsts[1:])):
        correction[part] = clock.correction(k, own_stamps[part])
        at_peak[part], precise[part] = _chances(found, clock, k, segments[k], own_stamps[part], reference.step)
    merged = []
    for k, part in zip(np.flatnonzero(is_new).tolist(), np.split(rows, firsts[is_new][1:]), strict=True):
        first, drift = part.min(), float(clock.estimate[-1])
        error = float(clock.error(clock.design(k, own_stamps[[first]]))[0])
        if not drift and abs(correction[first]) < max(min(3 * error, reference.step / 2), _NEGLIGIBLE * reference.step):
            correction[part] = 0
        drift_error = float(np.sqrt(max(fitted.covariance[-1, -1], 0)))
        merged.append(Segment(range(first, part.max() + 1), float(correction[first]), drift, error, drift_error))
    merged.sort(key=lambda each: each.rows.start)

    inside = (own_stamps + correction >= 0) & (own_stamps + correction <= reference.span)
    trusted = bool(inside.any() and found.related * at_peak[inside].mean() >= _TRUSTED)
    notes = describe(merged, own_stamps, is_dated) if trusted else [_why_not(found, reference, segments, same_frame)]
    confidence = found.related * at_peak * precise
    for each in merged if trusted else ():
        if (chance := confidence[each.rows].mean()) < _TRUSTED:
            notes.append(f"Rows {each.rows[0] + 1:,} to {each.rows.stop:,} are uncertain: confidence {chance:.2f}.")
    longest = int(np.argmax([each.span for each in segments]))
    digits = max(1 - int(np.floor(np.log10(clock.floor))), 0)  # Of a second, that mean something.
    elapsed = own_stamps + (correction.round(digits) if is_dated else correction)
    time = origin + np.rint(1e6 * elapsed).astype("m8[us]") if is_dated else origin + elapsed
    if stamps is not None and (stamps.dtype.kind == time.dtype.kind):  # Stamps that are right keep every digit.
        time = np.where((correction == 0) & (own_stamps == _since(stamps, origin)), stamps, time)
    offsets = found.grid.lags - segments[longest].times[0]
    scores = found.log_factors[longest, found.posterior[0].sum(axis=1).argmax()]
    return SyncResult(time, confidence, tuple(merged), trusted, tuple(notes), offsets, scores)


def _since(stamps: np.ndarray, origin: Any) -> np.ndarray:
    """Floats from the reference's first time, in seconds if either is a date. Mixed kinds meet at the year 1970."""
    if stamps.dtype.kind != origin.dtype.kind:
        stamps, origin = (z - np.datetime64(0, "s") if z.dtype.kind == "M" else z for z in (stamps, origin))
        stamps, origin = (z / np.timedelta64(1, "s") if z.dtype.kind == "m" else z for z in (stamps, origin))
    elapsed = stamps - origin
    return elapsed / np.timedelta64(1, "s") if elapsed.dtype.kind == "m" else elapsed.astype(np.float64)


def _chances(found: Search, clock: Clock, k: int, segment: Signal, stamps: np.ndarray, step: float) -> list[np.ndarray]:
    """For each row, the chance that it lies at the peak that was found, and that it is then right within a step."""
    knots = np.linspace(segment.times[0], segment.times[-1], 9)
    radius = max(3 / found.grid.phases, found.scale - 1) * found.grid.step
    at_peak = found.chance_near(k, knots - knots[0], knots + clock.correction(k, knots), radius)
    precise = erf(step / clock.error(clock.design(k, knots)) / np.sqrt(2))
    return [np.interp(stamps, knots, chance.clip(0, 1)) for chance in (at_peak, precise)]


def _why_not(found: Search, reference: Signal, segments: list[Signal], same_frame: bool) -> str:
    steps = min(reference.span, max(each.span for each in segments)) / found.grid.finest
    if steps < LEAST_OVERLAP + 2:
        return f"There is too little overlap: at most {steps:.0f} steps, where {LEAST_OVERLAP + 2} are needed."
    if found.is_periodic:
        return "The reference repeats itself, and no offset fits better than another cycle of it would."
    if found.related >= _TRUSTED:
        return "The series are related, but several clocks fit them about equally well."
    frame = " If their columns do not correspond, try --frame unknown (frame='unknown')." * same_frame
    return f"The series look unrelated, or overlap too little. Check that their times are in the same units.{frame}"
