"""The entry point: prepares the series, has the runs race, and puts the answer in the caller's terms."""

import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from jaxmatch.host.auto import search, views
from jaxmatch.host.auto.answer import Lesson, answer
from jaxmatch.host.auto.runs import race, view_of
from jaxmatch.host.auto.windows import WINDOW, in_windows
from jaxmatch.host.methods import LONGEST_SHORT_DELAY, METHODS
from jaxmatch.host.series import shared_columns
from jaxmatch.noise.series import NO_ROW, Series, canonical, delay_band, growth, normalised, prepare, steps_between
from jaxmatch.posterior import layouts, starts, verdict

_FEWEST_WINDOWS = 2
_MOST_SURPLUS = 0.1  # The share by which two lengths may differ for windows to be located.


class Given(NamedTuple):
    """What the caller knows besides the two series."""

    A: np.ndarray | None = None
    sigma: float | None = None
    times: np.ndarray | None = None
    same_frame: bool = True


def auto(x: np.ndarray, y: np.ndarray, given: Given, max_delay: int | None, progress: bool) -> dict[str, Any]:
    """The fields of a `Result`, for float64 series in which NaN is a missing cell."""
    T, N = len(x), len(y)

    def solve(times: slice, rows: slice, band: tuple[int, int] | None, lesson: Lesson | None) -> dict[str, Any]:
        part = given._replace(times=None if given.times is None else given.times[times])
        with np.errstate(all="ignore"):
            return _solve(x[times], y[rows], part, band, lesson, bar.update)

    late = max_delay is not None and max_delay <= LONGEST_SHORT_DELAY and given.same_frame
    windowed = late and min(T, N) > _FEWEST_WINDOWS * WINDOW and abs(T - N) <= _MOST_SURPLUS * min(T, N)
    if not windowed and not METHODS["auto"].can_take(max(T, N), y.shape[1]):
        raise ValueError(f"series this long may differ in length by a tenth at most, but have {T:,} and {N:,} rows")
    bar = tqdm(desc="Learning the noise", unit=" rounds", delay=2, leave=False, disable=windowed or not progress)
    # Statistics of columns with gaps warn of empty slices; the NaNs that they return are handled.
    with bar, warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if windowed and max_delay is not None:
            found = in_windows(solve, x, y, max_delay, progress)
        else:
            found = solve(slice(None), slice(None), None if max_delay is None else delay_band(T, N, max_delay), None)
    return {name: value for name, value in found.items() if name != "lesson"}


def _solve(
    x: np.ndarray, y: np.ndarray, given: Given, band: tuple[int, int] | None, lesson: Lesson | None, tick: search.Tick
) -> dict[str, Any]:
    """Brings the problem to a form that does not depend on units or on the order of rows and columns, and back."""
    ours, theirs = _useful_columns(x, y, given)
    labels = np.arange(len(y)) if band else np.lexsort(y[:, theirs].T)
    u, v, scale = x[:, ours], y[labels][:, theirs], 1.0
    # Centring a series that grows would round its start away, and so would float32.
    growing, explosive = growth(u) if given.same_frame else (False, False)
    if given.same_frame and not growing:
        u, v, scale = normalised(u, v)
    dtype = np.float64 if growing else np.float32
    A = None if given.A is None else given.A[np.ix_(ours, ours)].astype(dtype)
    sigma = None if given.sigma is None else np.asarray(given.sigma / scale, dtype)

    def problem(reference: np.ndarray, kept: np.ndarray, rows: np.ndarray) -> Series:
        gap = None if given.times is None or len(kept) < 2 else steps_between(given.times[kept])
        gap = None if gap is None or gap.max() == 1 else gap
        return prepare(reference[kept].astype(dtype), rows.astype(dtype), gap, band)._replace(A=A, sigma=sigma)

    with jax.enable_x64(growing):
        if given.same_frame:
            found = _in_one_frame(problem, u, v, explosive, lesson, tick)
        else:
            runs = search.with_rival_modes(views.in_other_frames(problem, u, v, tick), tick)
            found = answer(runs, len(x), tick, widths=(len(ours), len(theirs)))
    order = found["order"] = np.where(found["order"] == NO_ROW, NO_ROW, labels[found["order"]])
    if found.get("A") is not None:
        found["A"], fitted = np.zeros((x.shape[1],) * 2), found["A"]
        found["A"][np.ix_(ours, ours)] = fitted
    if found.get("sigma") is not None:
        found["sigma"] *= float(scale)
    if not given.same_frame:
        found["map"], found["offset"] = layouts.linear_map(x, np.where(order[:, None] == NO_ROW, np.nan, y[order]))
    return found


def _useful_columns(x: np.ndarray, y: np.ndarray, given: Given) -> list[np.ndarray]:
    """Those of each series that vary, in an order that depends on their values alone. A given A needs them all."""
    varying = [np.nanmax(z, axis=0) > np.nanmin(z, axis=0) for z in (x, y)]
    if not given.same_frame:
        ours, theirs = (np.flatnonzero(mask) if mask.any() else np.arange(1) for mask in varying)
        return [ours[canonical(x[:, ours])], theirs[canonical(np.sort(y[:, theirs], axis=0))]]
    useful = varying[0] & varying[1]
    at = np.flatnonzero(useful if given.A is None and useful.any() else shared_columns(x, y))
    at = at if len(at) else np.arange(1)
    return [at[canonical(x[:, at], y[:, at])]] * 2


def _in_one_frame(
    problem: views.Problem, x: np.ndarray, y: np.ndarray, explosive: bool, lesson: Lesson | None, tick: search.Tick
) -> dict[str, Any]:
    T, N, series = len(x), len(y), problem(x, np.arange(len(x)), y)
    solve = search.assigner(series)
    plain = solve(x.astype(series.x.dtype), series.y)
    if max(T, N) == 1 or np.array_equal(x[plain >= 0], y[plain[plain >= 0]]):
        span = np.where(plain[:, None] == NO_ROW, NO_ROW, np.arange(T).repeat(2).reshape(T, 2))
        exact = {"model": "assignment", "trusted": True, "sigma": None if T == 1 else 0.0, "lesson": None}
        return exact | {"order": plain, "confidence": np.ones(T), "interval": span}

    if explosive:
        plain = starts.by_size(series, solve)
    whole = view_of(series, np.arange(T))
    if lesson is not None:
        return answer(
            race([search.taught_run(whole, plain, lesson.model, lesson.delay_cost)], tick), T, tick, plain, lesson
        )
    runs = search.simple_runs(whole, plain, tick)
    if explosive or min(T, N) < verdict.LEAST_ROWS_TO_LEARN or search.is_explained(runs[0]):
        return answer(race(runs, tick), T, tick, plain, may_turn_over=not explosive)
    runs = views.in_parts(problem, x, y, runs + search.learned_runs(whole, plain), tick)
    return answer(search.with_wide_lists(search.with_rival_modes(runs, tick), tick), T, tick, plain)
