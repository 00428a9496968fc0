"""Runs of EM on NumPy arrays: their sizes, their lists where the series are long, their race and their rounding."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch.host.rounding import assign, best_slots, nearest_rows
from jaxmatch.host.threads import map_threads
from jaxmatch.noise import STUDENT, NoiseModel
from jaxmatch.noise.series import NO_ROW, Series, padded
from jaxmatch.posterior import em
from jaxmatch.posterior.marginals import refine
from jaxmatch.posterior.messages import CAUTION, resumed
from jaxmatch.posterior.verdict import Shares

LONG = 2048  # Past this many rows, lists come from a tree and not from all pairs, and less is tried.
SETTLED = 0.995  # A certainty too high to try other starts.
_MOST_ROUNDS, _MOST_LONG_ROUNDS = 16, 7
_HANDICAP = 3.0  # Nats by which the learned model must beat the simple ones.
_CHAINS, _DRAWS = 12, 15  # Of the sampler, for 300 times or fewer; longer series get fewer chains.
_HEAT_A_PARAMETER, _MOST_HEAT = 5.0, 0.3  # Added to the temperature, for each parameter a cell.
_LONGEST_SEARCH = 256  # Past this many times, a beam is too narrow to pay for its compiling.
_MOST_TRANSITIONS = 2**25  # In the costs of a run with wide lists.
_MOST_CELLS_IN_PAIRS = 2**18  # A round needs about 1 KiB a cell.
_STALLED = 0.004  # Nats a row and a round.
_ROUNDS_AHEAD = 4  # A run is dropped if that many rounds at its pace would not bring it level.


class View(NamedTuple):
    """One reading of how the two series line up: `series` has the reference at `times` alone."""

    series: Series
    times: np.ndarray
    log_prior: float
    padded: Series
    stride: float = 1


class Run(NamedTuple):
    view: View
    model: NoiseModel
    track: em.Track
    best: em.Track
    scores: tuple[float, ...] = ()

    @property
    def score(self) -> float:
        return max(self.scores, default=-np.inf)

    @property
    def shares(self) -> Shares:
        T = len(self.view.times)
        return Shares(self.best.rows[:T], self.best.beliefs.marginals[:T])


def bucket(length: int) -> int:
    """The next of three sizes an octave, so that nearby lengths share one compiled program."""
    unit = 2 ** max(length.bit_length() - 3, 5)
    count = -(-length // unit)
    return unit * (8 if count == 7 else count)


def view_of(series: Series, times: np.ndarray, log_prior: float = 0.0, stride: float = 1, least: int = 0) -> View:
    T, N = bucket(max(len(series.x), least)), bucket(len(series.y))
    sizes = (max(T, N),) * 2 if max(T, N) <= 2 * min(T, N) else (T, N)
    return View(series, times, log_prior, jax.device_put(padded(series, *sizes)), stride)


def list_length(view: View, wide: bool = False) -> int:
    """A sweep costs T k^2, so longer series get shorter lists."""
    T, N, (low, high) = len(view.padded.x), len(view.padded.y), view.series.band
    k = 64 if N <= 64 else 31 if T <= 4096 else 15
    if wide:
        k = max([k, *(size - 1 for size in (32, 64, 128) if T * size**2 <= _MOST_TRANSITIONS)])
    return min(N, k, int(high - low + 1) | 3 if high - low < len(view.series.y) else N)


def enter(
    view: View, model: NoiseModel, order: np.ndarray, seed: int = 0, turnover: float = 0, wide: bool = False
) -> Run:
    """A run that starts from `order`."""
    T, k = len(view.padded.x), list_length(view, wide)
    settings = em.settings_of(seed, CAUTION if model is STUDENT else 0, turnover=turnover)
    order = np.pad(order, (0, T - len(order)), constant_values=NO_ROW)
    host = jax.tree.map(np.asarray, view.padded)
    track = em.begin(model, host, order, k, settings)
    return Run(view, model, track, track)


def advance(run: Run) -> Run:
    series = run.view.padded
    pool_of = _pool_finder(run) if max(len(series.x), len(series.y)) > LONG else None
    track = jax.device_get(em.advance(run.model, series, run.track, pool_of))
    score = float(track.score) + run.view.log_prior - _HANDICAP * (run.model is STUDENT)
    return run._replace(track=track, best=track if score >= run.score else run.best, scores=(*run.scores, score))


def map_runs(function: Callable[[Run], Run], runs: Sequence[Run]) -> list[Run]:
    """Two runs at a time, unless their working memory is large."""
    return map_threads(function, runs, 1 if any(run.view.padded.y.size > _MOST_CELLS_IN_PAIRS for run in runs) else 2)


def race(runs: Sequence[Run], tick: Callable[[], object], rival: float = -np.inf) -> list[Run]:
    """Advances each run until it stalls, or lags by more than it can be expected to make up. The best comes first."""
    runs = list(runs)
    while True:
        target = max(rival, *(run.score for run in runs))
        going = [number for number, run in enumerate(runs) if _is_promising(run, target)]
        if not going:
            return sorted(runs, key=lambda run: -run.score)
        for number, run in zip(going, map_runs(advance, [runs[number] for number in going]), strict=True):
            runs[number] = run
        tick()


def best_order(series: Series, found: Shares, turnover: bool = False) -> np.ndarray:
    """The order with the highest total share. Without turnover, as many times as can be get a row."""
    (T, k), N, shares = found.rows.shape, len(series.y), found.shares.astype(np.float64)
    # The times that list a repeated row are dealt its copies, the keenest first.
    queue = np.lexsort([-shares.ravel(), found.rows.ravel()]) if series.rows.copies.max() > 1 else None
    rows = found.rows.ravel().copy()
    if queue is not None:
        listed = rows[queue]
        rank = np.arange(T * k) - np.searchsorted(listed, listed)
        rows[queue] += np.where(listed == NO_ROW, 0, rank % np.maximum(series.rows.copies[listed].astype(int), 1))
    rows = rows.reshape(T, k)
    if not turnover:
        shares[:, -1] = shares[:, -1] * (T > N) - 100 * (np.ptp(shares) + 1)
    order = rows[np.arange(T), best_slots(rows, shares)]
    return order if turnover else completed(series, order)


def completed(series: Series, order: np.ndarray) -> np.ndarray:
    """Gives the rows that are left over to the empty times, by assignment."""
    empty = np.flatnonzero((order == NO_ROW) & ~np.isnan(series.times.base[:, 0]))
    spare = np.flatnonzero(np.bincount(order + 1, minlength=len(series.y) + 1)[1:] == 0)
    rest = assign(series.times.base[empty], series.y[spare])
    order = order.copy()
    order[empty[rest != NO_ROW]] = spare[rest[rest != NO_ROW]]
    return order


def sampled(run: Run, turnover: bool) -> Run:
    """The run with the sampler's marginals in place of its beliefs."""
    series, track, T = run.view.series, run.best, len(run.view.times)
    # The model was fitted to the order that it now judges, so its posterior is flattened.
    heat = np.float32(1 + min(_HEAT_A_PARAMETER * float(track.parameters) / series.x.size, _MOST_HEAT))
    settings = track.settings._replace(temperature=heat)
    chain = jax.device_get(em.chain_of(run.model.cost, track.params, run.view.padded, track.rows, settings))

    def round_scores(scores: Any) -> np.ndarray:
        orders = np.stack([best_order(series, Shares(track.rows[:T], one[:T]), turnover) for one in np.asarray(scores)])
        rows = np.pad(
            np.where(orders == NO_ROW, NO_ROW, series.rows.twin[orders]),
            ((0, 0), (0, len(track.rows) - T)),
            constant_values=NO_ROW,
        )
        # An unlisted row counts as none, which is the last slot.
        return track.rows.shape[1] - 1 - np.argmax(track.rows[:, ::-1] == rows[..., None], axis=2).astype(np.int32)

    chains = _CHAINS if len(track.rows) <= 320 else _CHAINS // 2
    search = len(track.rows) <= _LONGEST_SEARCH and series.rows.copies.max() == 1
    # Tempering and caution both change the evidence, which a search is weighed against.
    beliefs = (
        track.beliefs._replace(log_evidence=resumed(chain, track.beliefs).log_evidence) if search else track.beliefs
    )
    found = refine(np.zeros(2, np.uint32), chain, beliefs, round_scores, chains, _DRAWS, bool(search))
    return run._replace(best=track._replace(beliefs=track.beliefs._replace(marginals=np.asarray(found.marginals))))


def _is_promising(run: Run, target: float) -> bool:
    scores, size = run.scores, min(len(run.view.times), len(run.view.series.y))
    if len(scores) < 2:
        return not scores or target - scores[0] < 4 * size + 30
    if len(scores) >= (_MOST_ROUNDS if size <= LONG else _MOST_LONG_ROUNDS):
        return False
    pace = max(np.abs(np.diff(scores[-3:]))) if len(scores) < 4 else (run.score - max(scores[:-3])) / 2
    if run.track.certainty >= SETTLED:  # Its score no longer jumps with the draws, so one round shows its pace.
        pace = abs(scores[-1] - scores[-2])
    return bool(pace > 0.3 + _STALLED * size and target - run.score < _ROUNDS_AHEAD * pace + size**0.5)


def _pool_finder(run: Run) -> Callable[[Any, Any], np.ndarray]:
    """The band where it is narrow, and otherwise the nearest rows to each centre."""
    series, (size, k) = run.view.series, run.track.rows.shape
    (T, N), (low, high) = (len(series.x), len(series.y)), series.band.tolist()
    distinct = np.flatnonzero(series.rows.copies)

    def pool_of(centres: Any, whiteners: Any) -> np.ndarray:
        if high - low < 4 * k:
            pool = np.arange(T)[:, None] + low + np.arange(max((high - low) | 15, k) + 1)
            pool = np.where((pool >= 0) & (pool < N), pool, NO_ROW)
        else:
            band, count = (low, high) if high - low < N else None, min(k, len(distinct))
            y = np.where(np.isnan(series.y), np.nanmean(series.y, axis=0), series.y)[distinct]
            guesses = zip(np.nan_to_num(centres[:, :T]), np.nan_to_num(whiteners), strict=True)
            pool = np.hstack([nearest_rows(centre @ W.T, y @ W.T, count, band) for centre, W in guesses])
            pool = np.sort(np.where(pool == NO_ROW, NO_ROW, distinct[pool]), axis=1)
            pool[np.diff(pool, axis=1, prepend=NO_ROW) == 0] = NO_ROW
        return np.pad(pool.astype(np.int32), ((0, size - T), (0, max(k - pool.shape[1], 0))), constant_values=NO_ROW)

    return pool_of
