"""A longer reference: which window of it the rows cover, and at what stride. The evidence decides among the guesses."""

import functools
import math

import numpy as np

from jaxmatch.chain import NO_ROW
from jaxmatch.engine import offsets, search, starts
from jaxmatch.engine.fits import misfit
from jaxmatch.engine.runs import STUDENT, Start, order_of, start_from
from jaxmatch.host.auto.problem import Alignment, Problem
from jaxmatch.host.auto.runs import Found, best_first, run_starts
from jaxmatch.host.auto.solvers import sparse_solvers

Window = tuple[float, int]  # The stride, and the first time.
_MOST_OFFSETS = 400  # At which the sorted values are compared.


def with_windows(problem: Problem, found: list[Found]) -> list[Found]:
    """Adds runs on windows of the reference to those on all of it."""
    (T, d), N, settings, whole = problem.x.shape, len(problem.y), problem.settings, found[0].alignment
    if problem.band or settings.rows_per_column * (d + 1) > N or N + 2 * _margin(problem) > T:
        return found
    if any(one.run.hypothesis.uses_file_order for one in found):
        in_file = whole.series.rows.by_position
        windows = _where_steps_agree(problem, in_file, _strides(T, N), settings.windows_tried)
        along = _starts_along(problem, windows, in_file, STUDENT, ordered=True)
        left_alone = [(alignment, start._replace(is_fixed=np.True_)) for alignment, start in along]
        found = run_starts(problem, along + left_alone, found)

    tried: list[int] = []
    for _ in range(settings.windows_tried if settings.long_series >= N else 1):
        if found[0].alignment is not whole and found[0].run.certainty > settings.settled:
            break
        groups = [[1.0]] if tried else [[1.0], _strides(T, N)[1:]]
        windows = [window for strides in groups if (window := _where_values_agree(problem, strides, tried))]
        if not windows:
            break
        tried.append(windows[0][1])
        # A window that is a little off fits worse than rows that may lie anywhere, so it is moved before they meet.
        on_windows = run_starts(problem, [start for window in windows for start in _fresh_starts(problem, window)], [])
        found = best_first(found + _moved(problem, on_windows))
    return found


def _moved(problem: Problem, found: list[Found]) -> list[Found]:
    """Moves the best window to where its rows went, to where their steps agree, and by a step if it has a stride."""
    seen: set[Window] = set()
    for _ in range(problem.settings.restart_stages if found else 0):
        leader = found[0]
        stride, order = leader.alignment.stride, _path_on(leader, np.arange(len(problem.x)))
        times = np.flatnonzero(order != NO_ROW)
        path, first = order[times], round(np.median(times - _grid((stride, 0), np.arange(len(times)))))
        if len(path) < len(problem.y):
            break
        seen.add((stride, int(leader.alignment.times[0]) + round(stride * _margin(problem))))
        if stride == 1:
            windows = _where_steps_agree(problem, path, [1.0], 1)
        else:
            windows = [(stride, first - 1), (stride, first + 1)]
        windows = [window for window in dict.fromkeys([(stride, first), *windows]) if window not in seen]
        seen.update(windows)
        model, ordered, _ = leader.run.hypothesis
        moves = _starts_along(problem, windows, path, model, ordered)
        moves += [start for window in windows if abs(window[1] - first) > 1 for start in _fresh_starts(problem, window)]
        found = run_starts(problem, moves, found)
        if found[0] is leader:
            break
    return found


def _where_values_agree(problem: Problem, strides: list[float], tried: list[int]) -> Window | None:
    """The likeliest window far from those `tried`: by the sorted values, and then downhill on the misfit."""
    T, N = len(problem.x), len(problem.y)
    last = {stride: T - 1 - int(_grid((stride, 0), np.arange(N))[-1]) for stride in strides}
    spacing = {stride: max(int(stride * N) // 8, last[stride] // _MOST_OFFSETS, 1) for stride in strides}
    coarse = [(s, first) for s in strides for first in sorted({*range(0, last[s], spacing[s]), last[s]})]
    coarse = [window for window in coarse if all(abs(window[1] - first) > N / 4 for first in tried)]
    steps = np.arange(-_margin(problem), N + _margin(problem))
    coarse = [window for window in coarse if problem.holds_known_rows(_grid(window, steps))]
    if not coarse:
        return None

    @functools.cache
    def misfit_at(window: Window) -> tuple[float, Window]:
        series = problem.series_at(_grid(window, np.arange(N)))
        solvers = sparse_solvers(series)
        order = starts.polish(series, solvers, starts.in_standard_units(series, solvers), 2)
        return float(misfit(series, order)), window

    coarse.sort(key=lambda window: offsets.quantile_distance(problem.x[_grid(window, np.arange(N))], problem.y))
    screened = coarse[: problem.settings.windows_screened]
    phases = {(s, min(first + phase, last[s])) for s, first in screened for phase in range(math.ceil(s))}
    stride, first = min(phases, key=misfit_at)
    jump, unit = spacing[stride], max(int(stride), 1)
    while jump > 1:
        jump = (jump + 1) // 2
        nearby = [first + sign * max(jump // unit, 1) * unit for sign in (0, -1, 1)]
        first = min(((stride, min(max(at, 0), last[stride])) for at in nearby), key=misfit_at)[1]
    return stride, first


def _where_steps_agree(problem: Problem, path: np.ndarray, strides: list[float], count: int) -> list[Window]:
    """For rows in time order: the `count` best windows by cross-correlation, and the best by regression."""
    x, y = problem.x, problem.y[path]
    scored = []
    for stride in strides:
        for phase in range(math.ceil(stride)):
            times = _grid((stride, phase), np.arange(len(x)))
            times = times[times < len(x)]
            if len(times) >= len(y):
                scores = offsets.step_correlations(x[times], y)
                scored += [(-scores[at], (stride, int(times[at]))) for at in offsets.peaks(scores, count)]
    windows = [window for _, window in sorted(scored)[:count]]
    if x.shape[1] <= problem.settings.coupled_columns:
        windows.append((1.0, int(np.argmax(offsets.explained_steps(x, y)))))
    return list(dict.fromkeys(windows))


def _fresh_starts(problem: Problem, window: Window) -> list[tuple[Alignment, Start]]:
    """The usual starts, made on exactly the window's times."""
    times, alignment = _grid(window, np.arange(len(problem.y))), _around(problem, window)
    times = times[(times >= 0) & (times < len(problem.x))]
    if alignment is None:
        return []
    series = problem.series_at(times)
    solvers = sparse_solvers(series)
    plain = solvers.assign(series.x, series.y)
    fresh = search.gaussian_starts(plain) + search.student_starts(series, solvers, plain)
    return [(alignment, start._replace(order=_placed(start.order, times, alignment.times))) for start in fresh]


def _starts_along(
    problem: Problem, windows: list[Window], path: np.ndarray, model: int, ordered: bool
) -> list[tuple[Alignment, Start]]:
    """Starts that lay the rows of `path` along each window."""
    steps = np.arange(len(path))
    return [
        (alignment, start_from(_placed(path, _grid(window, steps), alignment.times), model, ordered))
        for window in windows
        if (alignment := _around(problem, window))
    ]


def _around(problem: Problem, window: Window) -> Alignment | None:
    """The window with a margin at each end; None if that would leave out a known row."""
    T, N, margin = len(problem.x), len(problem.y), _margin(problem)
    times = _grid(window, np.arange(-margin, N + margin))
    times = times[(times >= 0) & (times < T)]
    if not problem.holds_known_rows(times):
        return None
    # Within the margins, the prior over vacancies pays for the choice.
    return Alignment(
        problem.series_at(times), times, problem.log_prior - math.log(max((T - N) / (2 * margin), 1)), window[0]
    )


def _path_on(found: Found, times: np.ndarray) -> np.ndarray:
    order = order_of(found.alignment.series, found.alignment.solvers, found.run)
    return _placed(order, found.alignment.times, times)


def _placed(order: np.ndarray, own_times: np.ndarray, times: np.ndarray) -> np.ndarray:
    """An order over `own_times` as one over `times`. Both increase."""
    at = np.minimum(np.searchsorted(own_times, times), len(own_times) - 1)
    return np.where(own_times[at] == times, order[at], NO_ROW).astype(np.int32)


def _strides(T: int, N: int) -> list[float]:
    """1; the two least and the two greatest whole strides that fit; and the one that spans the reference."""
    whole = [float(stride) for stride in range(2, (T - 1) // (N - 1) + 1)]
    return [1.0, *sorted({*whole[:2], *whole[-2:], *([T / N] if T > 1.4 * N else [])})]


def _grid(window: Window, steps: np.ndarray) -> np.ndarray:
    return window[1] + np.floor(window[0] * steps + 1e-9).astype(int)


def _margin(problem: Problem) -> int:
    return max(int(problem.settings.window_margin * len(problem.y)), 2)
