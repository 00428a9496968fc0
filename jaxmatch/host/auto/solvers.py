"""The engine's `Solvers` on the host. They never build the whole matrix, so they take far longer series."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmatch.chain import NO_ROW
from jaxmatch.engine.em import MODELS, Run, Start, initialise, run_em
from jaxmatch.engine.inference.candidates import list_length
from jaxmatch.engine.noise.autoregression import predictions
from jaxmatch.engine.prepare.series import UNBOUNDED, Series, padded, unmerged, values_of
from jaxmatch.engine.prior import Hypothesis
from jaxmatch.engine.solvers import Solvers
from jaxmatch.host.rounding import assign, best_slots, nearest_rows
from jaxmatch.host.threads import map_threads

_MOST_CELLS_IN_PAIRS = 2**18  # A round needs about 1 KiB a cell.


def sparse_solvers(tick: Callable[[int], object] = lambda _: None) -> Solvers:
    """`tick` is told how many runs of EM have ended."""

    def run(series: Series, starts: list[Start], rival: float) -> list[Run]:
        threads = 2 if series.y.size <= _MOST_CELLS_IN_PAIRS else 1
        runs = map_threads(functools.partial(_run, series, rival), [each for each in starts if each.is_due], threads)
        tick(len(runs))
        return runs

    return Solvers(_assign, lambda _, rows, scores: rows[np.arange(len(rows)), best_slots(rows, scores)], run)


def _assign(series: Series, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    least, greatest = series.band.tolist()
    band, known_row = None if greatest == UNBOUNDED else (least, greatest), series.times.known_row
    if not series.rows.is_known.any():
        return assign(x, y, band=band).astype(np.int32)
    if band is not None:
        return assign(*_pinned(x, y, known_row), band=band).astype(np.int32)
    order, free_times, free_rows = known_row.copy(), known_row == NO_ROW, np.flatnonzero(~series.rows.is_known)
    order[free_times] = np.append(free_rows, NO_ROW)[assign(x[free_times], y[free_rows])]
    return order


def _pinned(x: np.ndarray, y: np.ndarray, known_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The series with each known pair moved far from everything else. Leaving the pairs out would upset the band."""
    times = np.flatnonzero(known_row != NO_ROW)
    far = 4 * np.sqrt(np.nansum(np.nanmax(np.concatenate([x, y]) ** 2, axis=0))) + 1
    x, y = (np.pad(z.astype(np.float64), ((0, 0), (0, 1))) for z in (x, y))
    y[known_row[times], -1] = far * (1 + np.arange(len(times)))
    x[times] = y[known_row[times]]
    return x, y


def _run(series: Series, rival: float, start: Start) -> Run:
    """EM on padded arrays. A long series takes its lists from a tree, and gets half the rounds."""
    T, settings = len(series.x), series.settings
    larger = padded(series, *_padded_sizes(T, len(series.y)))
    # A narrow band needs no longer lists than it is wide. One less than a multiple of 4 leaves room for the vacancy.
    k = min(list_length(larger), int(series.band[1] - series.band[0] + 1) | 3)
    find_pool = None
    if larger.is_long:
        find_pool = _pool_finder(series, larger, start.hypothesis, k)
        larger = larger._replace(settings=dataclasses.replace(settings, rounds=settings.rounds // 2))
    order = np.pad(start.order.astype(np.int32), (0, len(larger.x) - T), constant_values=NO_ROW)
    # Python numbers have other types than NumPy's, and would compile programs of their own.
    hypothesis = Hypothesis(np.int32(start.hypothesis.model), *map(np.bool_, start.hypothesis[1:]))
    start = Start(order, hypothesis, np.bool_(start.is_fixed), np.True_, np.float32(start.phase))
    run = run_em(MODELS, larger, initialise(MODELS[0].start, k, larger, start), rival, find_pool)
    return run._replace(marginals=jax.tree.map(lambda z: z[:T], run.marginals), mode=run.mode[:T], messages=None)


def _padded_sizes(T: int, N: int) -> tuple[int, int]:
    """Four sizes an octave, and the same for both series if they are alike, so that programs are seldom new."""

    def size(length: int) -> int:
        unit = 2 ** max(length.bit_length() - 3, 5)
        return unit * -(-length // unit)

    T, N = size(T), size(N)
    return (max(T, N), max(T, N)) if max(T, N) <= 2 * min(T, N) else (T, N)


def _pool_finder(series: Series, larger: Series, hypothesis: Hypothesis, k: int) -> Callable[..., np.ndarray]:
    """The whole band where it is narrow. Otherwise the nearest rows to each prediction, and those with little delay."""
    T, N, (low, high) = int(series.times.live.sum()), len(series.y), series.band.tolist()
    distinct = np.flatnonzero(unmerged(series, hypothesis.uses_file_order).rows.copies)
    y, place = np.where(np.isnan(series.y), np.nanmean(series.y, axis=0), series.y)[distinct], series.times.place[:T]

    def at_positions(positions: np.ndarray) -> np.ndarray:
        return np.where((positions >= 0) & (positions < N), series.rows.by_position[positions % N], NO_ROW)

    def near(noise: Any, mode: np.ndarray) -> np.ndarray:
        centres, whiteners = (np.nan_to_num(z) for z in predictions(noise, larger, values_of(larger, mode)))
        band, count = (low, high) if high - low < N else None, min(k, len(distinct))
        guesses = zip(centres[:, :T], whiteners, strict=True)
        pool = np.hstack([nearest_rows(centre @ W.T, y @ W.T, count, band) for centre, W in guesses])
        pool = np.where(pool == NO_ROW, NO_ROW, distinct[pool])
        if hypothesis.uses_file_order:
            pool = np.hstack([pool, at_positions((place * (N / T)).astype(int)[:, None] + np.arange(-k, k + 1))])
        pool = np.sort(pool, axis=1)
        return np.where(np.diff(pool, axis=1, prepend=NO_ROW) == 0, NO_ROW, pool)

    def find_pool(noise: Any, mode: np.ndarray) -> np.ndarray:
        if high - low < 4 * k:
            # Remembered rows are the first of a list, so it must then be ranked, even if it holds the whole band.
            width = k if high - low < k and not series.settings.remembered_rows else max((high - low) | 15, k) + 1
            pool = at_positions(place[:, None] + low + np.arange(width))
        else:
            pool = near(noise, mode)
        return np.pad(pool.astype(np.int32), ((0, len(larger.x) - T), (0, 0)), constant_values=NO_ROW)

    return find_pool
