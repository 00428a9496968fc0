"""Which runs to start, and when no more are needed."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from jaxmatch.host.auto.runs import (
    LONG,
    SETTLED,
    Run,
    View,
    advance,
    best_order,
    enter,
    list_length,
    map_runs,
    race,
    view_of,
)
from jaxmatch.host.rounding import assign
from jaxmatch.noise import CVAR, INDEPENDENT, STUDENT, NoiseModel
from jaxmatch.noise.series import NO_ROW, Series, values_of
from jaxmatch.posterior import em, starts, verdict

Tick = Callable[[], object]

# Levels of certainty: too low to tell foreign rows, and high enough to settle soon.
_VAGUE, _PROMISING = 0.5, 0.75
_LONGEST_TURNED = 2 * LONG  # Past this many rows, one start has to do.
_ADEQUATE = 0.1  # Nats a row and a column by which a regression may beat a Gaussian model that is right.
_AS_SMOOTH = 0.5  # Nats a row within which the reversed order is worth a run.
CLEARLY_BETTER, _MOST_STAGES = 0.1, 3  # Nats a row that make restarts worth another stage.
_SAME_START = 0.9
_PROBED_TIMES = 128
_FIRST_TURNOVER, _TRIMMED = 0.02, 0.2
# Calling a row foreign must gain this many nats, or the outliers of real noise would be thrown out.
_GAIN_PER_FOREIGN_ROW = 2.5
_OUTLIER_BY_CHANCE = 0.05  # In a whole series. A false alarm costs only time.


def assigner(series: Series) -> starts.Assign:
    return functools.partial(assign, band=tuple(series.band.tolist()) if is_banded(series) else None)


def is_banded(series: Series) -> bool:
    return bool(series.band[1] - series.band[0] < 2 * (len(series.x) + len(series.y)))


def simple_runs(view: View, plain: np.ndarray, tick: Tick) -> list[Run]:
    """The two Gaussian models after a round from assignment's order, or after their race if they look promising."""
    runs = map_runs(advance, [enter(view, model, plain) for model in (CVAR, INDEPENDENT)])
    best, other = sorted(runs, key=lambda run: -run.score)
    if best.model is CVAR and best.best.certainty >= SETTLED and other.score < best.score - len(view.times):
        return race([best], tick)  # Independent noise has next to nothing left to learn.
    return race(runs, tick) if max(run.best.certainty for run in runs) > _PROMISING else [best, other]


def is_settled(run: Run) -> bool:
    """Whether a run is sure of an order. One that is sure of a row at two times is not."""
    uses = np.bincount(run.best.favourite + 1, minlength=len(run.view.padded.y) + 1)[1:]
    return bool(run.best.certainty >= SETTLED and np.all(uses <= np.asarray(run.view.padded.rows.copies)))


def is_explained(run: Run) -> bool:
    """Whether a Gaussian run is sure, and leaves nothing for a richer model to find."""
    series, d = run.view.series, run.view.series.y.shape[1]
    if run.best.certainty < SETTLED or not starts.is_markov(series.x):
        return False
    order = run.best.favourite[: len(series.x)]
    return bool(
        starts.misfit(series, order, foresight=True)
        > d * (np.log(starts.MEAN_ABSOLUTE * run.best.params.sigma) - _ADEQUATE)
    )


def learned_runs(view: View, plain: np.ndarray | None = None, in_any_frame: bool = True) -> list[Run]:
    """The learned model, from each start that differs from the others."""
    series = view.series
    solve, size = assigner(series), max(len(series.x), len(series.y))
    if size > _LONGEST_TURNED:
        return [enter(view, STUDENT, starts.polish(series, starts.standardised(series, solve), solve, 1))]
    plain = solve(series.x, series.y) if plain is None else plain
    orders = starts.first_orders(
        series, plain, solve, in_any_frame and not is_banded(series) and len(series.x) < 1.5 * len(series.y)
    )
    new = [one for n, one in enumerate(orders) if all(np.mean(one == other) < _SAME_START for other in orders[:n])]
    return [enter(view, STUDENT, order, seed) for seed, order in enumerate(new)]


def taught_run(view: View, plain: np.ndarray, model: NoiseModel, delay_cost: np.ndarray) -> Run:
    """The one run of a window whose noise model and delays are known from another."""
    run = learned_runs(view, plain)[0] if model is STUDENT else enter(view, model, plain)
    return run._replace(track=run.track._replace(settings=run.track.settings._replace(delay_cost=delay_cost)))


def with_rival_modes(runs: list[Run], tick: Tick) -> list[Run]:
    """Restarts from the leader's order shifted and reversed, again for as long as that finds a clearly better one."""
    for stage in range(1, _MOST_STAGES + 1 if len(runs[0].view.times) >= verdict.LEAST_ROWS_TO_LEARN else 0):
        leader, series = runs[0], runs[0].view.series
        order = best_order(series, leader.shares)
        orders = [] if is_banded(series) else list(starts.shifted(order))
        if orders and starts.misfit(series, order[::-1]) < starts.misfit(series, order) + _AS_SMOOTH:
            orders.append(order[::-1])
        entrants = [enter(leader.view, leader.model, one, 10 * stage + seed) for seed, one in enumerate(orders)]
        if leader.best.certainty < SETTLED:
            entrants.append(enter(leader.view, STUDENT, order, 10 * stage - 1))
        runs = race([*runs, *entrants], tick)
        if runs[0].score < leader.score + CLEARLY_BETTER * len(order):
            break
    return runs


def with_wide_lists(runs: list[Run], tick: Tick) -> list[Run]:
    """Restarts the leader with longer lists, if its rows are so far from the reference that true ones may be unlisted.

    The beliefs cannot show that: they are as sure of the best order within the lists. The learned model gains
    nothing from this on real pairs.
    """
    leader, series = runs[0], runs[0].view.series
    k, rows = list_length(leader.view), leader.best.favourite[: len(series.x)]
    times = np.flatnonzero(rows != NO_ROW)
    if leader.model is not CVAR or is_settled(leader) or list_length(leader.view, wide=True) == k or not len(times):
        return runs
    times = times[:: 1 + len(times) // _PROBED_TIMES]
    distances = (np.nansum((series.y - series.x[time]) ** 2, axis=1) for time in times)
    nearer = [np.sum(each < each[row]) for each, row in zip(distances, rows[times], strict=True)]
    if np.quantile(nearer, 0.9) < k / 3:
        return runs
    wide = race([enter(leader.view, CVAR, best_order(series, leader.shares), wide=True)], tick)
    return sorted(wide + runs[1:], key=lambda run: -run.score)


def with_turnover(leader: Run, tick: Tick) -> Run | None:
    """A run in which rows were lost and foreign ones took their places, if it pays to say so."""
    view, size = leader.view, min(len(leader.view.times), len(leader.view.series.y))

    def foreign(run: Run) -> float:
        return float(em.foreign_rows(view.series, run.shares.shares))

    def margin(run: Run, price: float) -> float:
        return run.score - leader.score - price * foreign(run)

    if leader.best.certainty < _VAGUE or (is_settled(leader) and _has_gaussian_steps(leader)):
        return None
    track = leader.best._replace(settings=leader.best.settings._replace(turnover=np.float32(_FIRST_TURNOVER * size)))
    probes = [leader._replace(track=track, scores=())]
    if leader.model is STUDENT and size <= LONG:
        # Its heavy tails can absorb foreign rows, so start afresh without the pairs that fit worst.
        order = starts.without_worst(view.series, leader.best.favourite[: len(view.times)], _TRIMMED)
        probes += [enter(view, model, order, turnover=_TRIMMED / 2 * size) for model in (CVAR, STUDENT)]
    probes = [run for run in map_runs(advance, probes) if margin(run, 0) > -size]
    probes = map_runs(advance, [run for run in probes if foreign(run) > 0.5])
    hopeful = [run for run in probes if margin(run, _GAIN_PER_FOREIGN_ROW / 2) > 1]
    best = race(hopeful, tick, leader.score)[0] if hopeful else None
    if best is None or margin(best, _GAIN_PER_FOREIGN_ROW) < 3:
        return None
    return best._replace(scores=(leader.score + margin(best, _GAIN_PER_FOREIGN_ROW),))


def _has_gaussian_steps(run: Run) -> bool:
    """Whether every time has a whole row, and no step of the noise stands out from the median one."""
    series, law, (T, d) = run.view.series, run.best.params, run.view.series.x.shape
    residuals = values_of(series, run.best.favourite[:T]) - law.mean[:T]
    distances = np.sum((residuals[1:] - residuals[:-1] @ law.dynamics.T) ** 2, axis=1)
    most = np.median(distances) * chdtri(d, _OUTLIER_BY_CHANCE / T) / chdtri(d, 0.5)
    return run.model is not STUDENT and bool(np.all(distances < most))


def own_score(leader: Run, tick: Tick) -> float:
    """The evidence that `y` follows only itself, where that could matter."""
    series, N = leader.view.series, len(leader.view.series.y)
    sure = leader.best.certainty > 0.95 and leader.model is not STUDENT  # A path threaded by chance is far vaguer.
    if sure or is_banded(series) or N < verdict.LEAST_ROWS_TO_LEARN:
        return -np.inf
    own, start = verdict.on_its_own(series, best_order(series, leader.shares))
    return race(
        [enter(view_of(own, np.arange(N), least=len(leader.view.padded.y)), STUDENT, start)], tick, leader.score
    )[0].score
