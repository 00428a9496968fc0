"""Ways in which two series may line up: over a window, at a stride, or through a linear map. The evidence decides."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from jaxmatch.host.auto import search
from jaxmatch.host.auto.runs import LONG, SETTLED, Run, View, best_order, completed, enter, race, view_of
from jaxmatch.host.rounding import assign
from jaxmatch.noise import STUDENT
from jaxmatch.noise.series import NO_ROW, Series, normalised, values_of
from jaxmatch.posterior import layouts, starts

# From a reference, the times of it that are kept, and `y`.
Problem = Callable[[np.ndarray, np.ndarray, np.ndarray], Series]

_MARGIN = 4  # Times at each end of a window that may or may not have a row.
_WIDE_MARGIN, _LOOSENED = 0.15, 0.25  # Shares of the rows.
_COLUMN_WORK = 3_000_000  # Entries of cost matrices to spend on choices of columns.
_MOST_WINDOWS, _FOUND = 3, 0.9  # Windows to try, until a run is that certain.
_SLIDING_WORK = 10**9  # Products, about a second's worth.
_LOSS_IN_WINDOW = 0.005
_WINDOWS_TRIED, _MOST_STARTS, _MOST_SLIDES = 8, 400, 3
_ROTATIONS_TRIED, _FRAMES_TRIED, _FRAMES_POLISHED = 256, 12, 4


def _coverages(problem: Problem, x: np.ndarray, y: np.ndarray, tried: list[int]) -> Iterator[View]:
    """For a longer reference: the likeliest window far from those `tried`, and at first the likeliest slower rate."""
    T, N = len(x), len(y)
    if starts.ROWS_A_COLUMN * (y.shape[1] + 1) > N or T <= N + 2 * _MARGIN:
        return

    def grid(stride: float, first: int) -> np.ndarray:
        return _grid(stride, first, np.arange(N))

    @functools.cache
    def misfit(stride: float, first: int) -> float:
        series = problem(x, grid(stride, first), y)
        return float(starts.misfit(series, starts.polish(series, starts.standardised(series, assign), assign, 2)))

    def locate(strides: list[float]) -> tuple[float, int] | None:
        """By the sorted values, which do not depend on the order, and then downhill on the misfit."""
        room = {stride: T - 1 - int(grid(stride, 0)[-1]) for stride in strides}
        step = {stride: max(int(stride * N) // 8, last // _MOST_STARTS, 1) for stride, last in room.items()}
        coarse = [(s, first) for s, last in room.items() for first in sorted({*range(0, last, step[s]), last})]
        coarse = [at for at in coarse if all(abs(at[1] - first) > N / 4 for first in tried)]
        if not coarse:
            return None
        likely = sorted(coarse, key=lambda at: layouts.unlikeness(x[grid(*at)], y))[:_WINDOWS_TRIED]
        stride, first = min(
            {(s, min(at + phase, room[s])) for s, at in likely for phase in range(math.ceil(s))},
            key=lambda at: (misfit(*at), at),
        )
        jump, unit = step[stride], max(int(stride), 1)
        while jump > 1:
            jump = (jump + 1) // 2
            near = [min(max(first + sign * max(jump // unit, 1) * unit, 0), room[stride]) for sign in (-1, 1)]
            first = min([first, *near], key=lambda at: misfit(stride, at))
        return stride, first

    ratio = (T - 1) / (N - 1)
    whole = [float(stride) for stride in range(2, int(ratio) + 1)]
    slower = sorted({*whole[:2], *whole[-2:], *([T / N] if ratio > 1.4 else [])})
    for strides in [[1.0]] if tried or not slower else [[1.0], slower]:
        if place := locate(strides):
            yield _around(problem, x, y, *place, -math.log(len(strides) * (T - N)))


def in_parts(problem: Problem, x: np.ndarray, y: np.ndarray, runs: list[Run], tick: search.Tick) -> list[Run]:
    """The race between these runs and those on parts of the reference. While all are vague, it looks elsewhere."""
    runs = race(runs, tick)
    tried: list[int] = []
    for _ in range(0 if search.is_banded(runs[0].view.series) else _MOST_WINDOWS if len(y) <= LONG else 1):
        parts = []
        for view in _coverages(problem, x, y, tried):
            plain = assign(view.series.x, view.series.y)
            parts += [*search.learned_runs(view, plain), *search.simple_runs(view, plain, tick)]
        if not parts:
            break
        tried.append(int(parts[0].view.times[0]))
        # A window that is a little off fits worse than rows that may lie anywhere, so it is mended before they meet.
        rival = runs[0].score if runs[0].best.certainty > _FOUND or len(y) > LONG else -np.inf
        parts = race(parts, tick, rival)
        for mend in (_slid, _recentred, _with_other_phases) if parts[0].score > rival else ():
            parts = mend(problem, x, y, parts, tick)
        runs = sorted(runs + parts, key=lambda run: -run.score)
        if runs[0].best.certainty > _FOUND:
            break
    return runs


def _slid(problem: Problem, x: np.ndarray, y: np.ndarray, runs: list[Run], tick: search.Tick) -> list[Run]:
    """Tries the leader's order at the offset where the reference's steps tell most of its own.

    Smooth or periodic rows fall into their order in a wrong window too.
    """
    leader = runs[0]
    if len(x) * y.size * y.shape[1] > _SLIDING_WORK:
        return runs
    order = best_order(leader.view.series, leader.shares)
    path, now = order[order != NO_ROW], leader.view.times[np.argmax(order != NO_ROW)]
    fits = np.stack([layouts.unexplained(x, y[one]) for one in (path, path[::-1])])
    backwards, first = map(int, np.unravel_index(np.argmin(fits), fits.shape))
    if abs(first - now) <= 1 and not backwards:
        return runs
    view, order = _around(problem, x, y, 1.0, first, -math.log(fits.size)), np.full(len(x), NO_ROW)
    order[first : first + len(path)] = path[::-1] if backwards else path
    return race([*runs, enter(view, STUDENT, order[view.times]), *search.learned_runs(view)], tick)


def _with_other_phases(problem: Problem, x: np.ndarray, y: np.ndarray, runs: list[Run], tick: search.Tick) -> list[Run]:
    """Restarts a leader that takes every few times one time earlier and one later, which smooth series fit as well."""
    tried = set()
    for _ in range(_MOST_SLIDES):
        leader, (_, times, log_prior, _, stride) = runs[0], runs[0].view
        order = np.full(len(x), NO_ROW)
        order[times] = best_order(leader.view.series, leader.shares)
        first = int(np.argmax(order != NO_ROW))
        if stride == 1 or first in tried:
            break
        tried.add(first)
        for shift in {first - 1, first + 1} - tried:
            view = _around(problem, x, y, stride, shift, log_prior)
            runs = [*runs, enter(view, leader.model, completed(view.series, np.roll(order, shift - first)[view.times]))]
        runs = race(runs, tick)
    return runs


def _recentred(problem: Problem, x: np.ndarray, y: np.ndarray, runs: list[Run], tick: search.Tick) -> list[Run]:
    """Widens the leader's window, lets its worst rows move, and narrows it again where the rows are densest."""

    def moved_to(view: View, run: Run, loosened: float) -> Run:
        order = np.full(len(x), NO_ROW)
        order[run.view.times] = starts.without_worst(run.view.series, best_order(run.view.series, run.shares), loosened)
        return enter(
            view,
            run.model,
            starts.polish(view.series, order[view.times], assign, 1)
            if loosened
            else completed(view.series, order[view.times]),
        )

    for _ in range(_MOST_SLIDES):
        leader, (_, times, log_prior, _, stride) = runs[0], runs[0].view
        placed = times[leader.shares.shares[:, -1] < 0.5]
        if (
            len(times) == len(x)
            or not len(placed)
            or (leader.best.certainty > SETTLED and times[0] < placed[0] and placed[-1] < times[-1])
        ):
            break
        view = _around(problem, x, y, stride, int(placed[0]), log_prior, int(_WIDE_MARGIN * len(y)) + _MARGIN)
        wide = race([moved_to(view, leader, 0), moved_to(view, leader, _LOOSENED)], tick)[0]
        filled = np.convolve(1 - wide.shares.shares[:, -1], np.ones(len(y)), "valid")
        view = _around(problem, x, y, stride, int(view.times[np.argmax(filled)]), log_prior)
        fresh = [] if np.array_equal(view.times, times) else [moved_to(view, wide, 0), *search.learned_runs(view)[:1]]
        runs = race([*runs, wide, *fresh], tick)
        if runs[0].view is leader.view:
            break
    return runs


def _around(
    problem: Problem, x: np.ndarray, y: np.ndarray, stride: float, first: int, log_prior: float, margin: int = _MARGIN
) -> View:
    """The times from `first` at that stride. The true ends may lie up to `margin` steps in or out."""
    times = _grid(stride, first, np.arange(-margin, len(y) + margin))
    inside = (times >= 0) & (times < len(x))
    edge = (np.minimum(np.arange(len(times)), np.arange(len(times))[::-1]) < 2 * margin)[inside]
    surplus = max(inside.sum() - len(y), 0)
    vacancy = np.where(edge, surplus / edge.sum(), _LOSS_IN_WINDOW * (surplus > 0))
    series = problem(x, times[inside], y)
    series = series._replace(times=series.times._replace(vacancy=vacancy.astype(series.y.dtype)))
    return view_of(series, times[inside], log_prior, stride)


def _grid(stride: float, first: int, steps: np.ndarray) -> np.ndarray:
    return first + np.floor(stride * steps + 1e-9).astype(int)


def in_other_frames(problem: Problem, x: np.ndarray, y: np.ndarray, tick: search.Tick) -> list[Run]:
    """The race for a `y` whose columns are an unknown linear map of the reference's."""
    every, choices = np.arange(len(x)), layouts.likely_columns(x, y, assign, max(_COLUMN_WORK // len(y) ** 2, 3))
    x, y = (normalised(z, z)[0] for z in (x, y))
    x = problem(x, every, x).x
    series = problem(np.zeros((len(x), y.shape[1])), every, y)
    series, solve = series._replace(times=series.times._replace(x=x)), search.assigner(series)
    misfit, may_mix = (
        functools.partial(starts.misfit, series),
        min(len(x), len(y)) >= starts.ROWS_A_COLUMN * (x.shape[1] + 1),
    )

    def by_columns(columns: np.ndarray, rounds: int) -> np.ndarray:
        named = problem(layouts.picked(x, columns), every, y)
        return starts.polish(named, starts.standardised(named, solve), solve, rounds)

    def entrants(order: np.ndarray) -> list[Run]:
        """With a column of the reference for each of `y`; and with the map undone, or else applied to the reference."""
        aligned = values_of(series, order)
        picked = layouts.partners(x, aligned, assign)
        view = view_of(problem(picked, every, y), every)
        runs = [enter(view, STUDENT, order), search.learned_runs(view, in_any_frame=False)[-1]]
        if may_mix:
            reference, rows = layouts.unmixed(x, y, aligned)
            view = view_of(problem(reference, every, rows), every, -float(x.shape[1] * y.shape[1]))
            runs += [enter(view, STUDENT, order), search.learned_runs(view, in_any_frame=False)[-1]]
        return runs

    likeliest = sorted(choices, key=lambda columns: misfit(by_columns(columns, 1)))[:_FRAMES_POLISHED]
    groups = [[by_columns(columns, 4) for columns in likeliest]]
    if may_mix:
        others = sorted(starts.other_frames(series, solve, _ROTATIONS_TRIED, _FRAMES_TRIED), key=misfit)
        groups.append([starts.polish(series, order, solve, 6, mixing=True) for order in others[:_FRAMES_POLISHED]])
    runs = race([run for group in groups for order in sorted(group, key=misfit)[:2] for run in entrants(order)], tick)
    for _ in range(_MOST_SLIDES):
        leader = runs[0]
        if leader.best.certainty > SETTLED:
            break
        runs = race([*runs, *entrants(best_order(leader.view.series, leader.shares))], tick)
        if runs[0].score < leader.score + search.CLEARLY_BETTER * len(y):
            break
    return in_parts(problem, runs[0].view.series.x, runs[0].view.series.y, runs, tick)
