"""Runs the engine's EM on NumPy arrays: padded to a few sizes, two starts at a time, and with a tree on long series."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch.chain import NO_ROW
from jaxmatch.engine import candidates, em
from jaxmatch.engine.noise.autoregression import predictions
from jaxmatch.engine.runs import MODELS, Run, Start, run_from
from jaxmatch.engine.search import Leader, Stage, is_long, leader_of
from jaxmatch.engine.series import Series, padded, unmerged
from jaxmatch.host.auto.problem import Alignment, Problem
from jaxmatch.host.rounding import nearest_rows
from jaxmatch.host.threads import map_threads

_MOST_CELLS_IN_PAIRS = 2**18  # A round needs about 1 KiB a cell.


class Found(NamedTuple):
    """A run, and the alignment that it ran on. Its evidence includes that alignment's log prior."""

    alignment: Alignment
    run: Run


def run_stages(problem: Problem, alignment: Alignment, stages: Sequence[Stage], found: list[Found]) -> list[Found]:
    """Adds the runs of each stage that is due. Those `found` so far must be on this alignment, the best first."""
    leader: Any = leading(found) if found else None
    for stage in stages:
        if stage.is_due(leader):
            found = run_starts(problem, [(alignment, start) for start in stage.starts(leader)], found)
        if leader is not None and found[0].run is leader.run:
            leader = leader._replace(gain=0)
        else:
            leader = leading(found, np.inf if leader is None else found[0].run.evidence - leader.run.evidence)
    return found


def leading(found: list[Found], gain: float = 0.0) -> Leader:
    alignment, run = found[0]
    return leader_of(alignment.series, alignment.solvers, run, gain)


def run_starts(
    problem: Problem, starts: Sequence[tuple[Alignment, Start]], found: list[Found], least: int = 0
) -> list[Found]:
    """Adds a run for each start, and puts the best first. A run stops early if it lags the best of `found`.

    The series are padded to `least` times or more.
    """
    rival = found[0].run.evidence if found else -np.inf
    starts = [(alignment, start) for alignment, start in starts if start.wanted]

    def run_one(number: int) -> Found:
        alignment, start = starts[number]
        run = _run(alignment.series, start, rival - alignment.log_prior, len(found) + number, least)
        problem.tick()
        return Found(alignment, run._replace(evidence=run.evidence + np.float32(alignment.log_prior)))

    threads = 2 if problem.y.size <= _MOST_CELLS_IN_PAIRS else 1
    return best_first([*found, *map_threads(run_one, range(len(starts)), threads)])


def best_first(found: list[Found]) -> list[Found]:
    return sorted(found, key=lambda one: -one.run.evidence)


def padded_sizes(T: int, N: int) -> tuple[int, int]:
    """Three sizes an octave, and the same for both series if they are alike, so that programs are seldom new."""

    def size(length: int) -> int:
        unit = 2 ** max(length.bit_length() - 3, 5)
        count = -(-length // unit)
        return unit * (8 if count == 7 else count)

    T, N = size(T), size(N)
    return (max(T, N), max(T, N)) if max(T, N) <= 2 * min(T, N) else (T, N)


def _run(series: Series, start: Start, rival: float, seed: int, least: int) -> Run:
    T, settings = len(series.x), series.settings
    larger = padded(series, *padded_sizes(max(T, least), len(series.y)))
    # A narrow band needs no longer lists than it is wide. One less than a multiple of 4 leaves room for the vacancy.
    k = min(candidates.list_length(larger), int(series.band[1] - series.band[0] + 1) | 3)
    order = np.pad(start.order, (0, len(larger.x) - T), constant_values=NO_ROW)
    find_pool = None
    if is_long(larger):
        find_pool = _pool_finder(series, larger, start, k)
        larger = larger._replace(settings=dataclasses.replace(settings, rounds=settings.rounds // 2))
    run = run_from(MODELS, larger, start._replace(order=order), rival, seed * 2**0.5 % 1, k, find_pool)

    noise = run.noise
    by_time = {name: getattr(noise, name)[:T] for name in ("mean", "drift", "scale", "mean_variance")}
    return run._replace(marginals=jax.tree.map(lambda z: z[:T], run.marginals), noise=noise._replace(**by_time))


def _pool_finder(series: Series, larger: Series, start: Start, k: int) -> em.PoolFinder:
    """The whole band where it is narrow. Otherwise the nearest rows to each prediction, and those with little delay."""
    T, N, (low, high) = len(series.x), len(series.y), series.band.tolist()
    distinct = np.flatnonzero(unmerged(series, start.hypothesis.uses_file_order).rows.copies)
    y = np.where(np.isnan(series.y), np.nanmean(series.y, axis=0), series.y)[distinct]

    def at_positions(positions: np.ndarray) -> np.ndarray:
        return np.where((positions >= 0) & (positions < N), series.rows.by_position[positions % N], NO_ROW)

    def near(noise: Any, aligned: Any) -> np.ndarray:
        centres, whiteners = (np.nan_to_num(z) for z in predictions(noise, larger, aligned))
        band, count = (low, high) if high - low < N else None, min(k, len(distinct))
        guesses = zip(centres[:, :T], whiteners, strict=True)
        pool = np.hstack([nearest_rows(centre @ W.T, y @ W.T, count, band) for centre, W in guesses])
        pool = np.where(pool == NO_ROW, NO_ROW, distinct[pool])
        if start.hypothesis.uses_file_order:
            on_time = (series.times.place * (N / T)).astype(int)
            pool = np.hstack([pool, at_positions(on_time[:, None] + np.arange(-k, k + 1))])
        pool = np.sort(pool, axis=1)
        return np.where(np.diff(pool, axis=1, prepend=NO_ROW) == 0, NO_ROW, pool)

    def find_pool(noise: Any, aligned: np.ndarray) -> np.ndarray:
        if high - low < 4 * k:
            pool = at_positions(series.times.place[:, None] + low + np.arange(max((high - low) | 15, k) + 1))
        else:
            pool = near(noise, aligned)
        return np.pad(pool.astype(np.int32), ((0, len(larger.x) - T), (0, 0)), constant_values=NO_ROW)

    return find_pool
