"""From the finished runs to an order, and what is known about it."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch.host.auto import search
from jaxmatch.host.auto.runs import LONG, SETTLED, Run, advance, best_order, map_runs, sampled
from jaxmatch.noise import CVAR, INDEPENDENT, STUDENT, NoiseModel
from jaxmatch.noise.series import NO_ROW
from jaxmatch.posterior import em, verdict
from jaxmatch.posterior.intervals import intervals
from jaxmatch.posterior.messages import CAUTION
from jaxmatch.posterior.verdict import Shares

_MODEL_NAMES = {INDEPENDENT: "assignment", CVAR: "cvar", STUDENT: "learned"}
_DELAY_ROUNDS, _CAUTIOUS_ROUNDS = 2, 2
_NEGLIGIBLE = 1e-3  # A run with less weight is left out of the blend.
_RIVAL = 0.05  # A shifted order with this much weight is worth a word.
_TRUSTED = 0.6  # Of faith. Unrelated windows of real pairs reach a half.


class Lesson(NamedTuple):
    """What one window of a long series passes on to the others."""

    model: NoiseModel
    delay_cost: np.ndarray  # Zero where rows are lost, as delays then drift along the series.


def answer(
    runs: list[Run],
    T: int,
    tick: search.Tick,
    plain: np.ndarray | None = None,
    lesson: Lesson | None = None,
    may_turn_over: bool = True,
    widths: tuple[int, int] | None = None,
) -> dict[str, Any]:
    """The order with the highest expected recovery under all the runs, of which the first is the best.

    `widths` are the two series' numbers of columns, if the map between them was searched for too.
    """
    loose = search.with_turnover(runs[0], tick) if may_turn_over and lesson is None else None
    leader, score = loose or runs[0], (loose or runs[0]).score
    own_score, banded = search.own_score(leader, tick), search.is_banded(leader.view.series)
    # Only now, as the costs of delays would make the scores of rival models incomparable.
    for _ in range(_DELAY_ROUNDS if banded and lesson is None else 0):
        track = jax.device_get(em.with_delays_learned(leader.view.padded, leader.best))
        leader = advance(leader._replace(track=track, scores=()))
    runs = [leader] if banded else [loose, *runs] if loose else runs

    synchronies = np.array([verdict.synchrony(run.view.series, run.shares) if runs[1:] else 0 for run in runs])
    plain = None if plain is None else np.where(plain == NO_ROW, NO_ROW, leader.view.series.rows.twin[plain])
    weights = verdict.mode_weights(np.array([run.score for run in runs]), synchronies, _on_all_times(runs, T), plain)
    ranking = [at for at in np.argsort(-weights, kind="stable") if weights[at] > _NEGLIGIBLE] or [0]
    (leader, *others), weights = (runs[at] for at in ranking), np.fmax(weights[ranking], _NEGLIGIBLE)
    turnover = bool(leader.best.settings.turnover > 0)
    exact, series = leader.model is not STUDENT, leader.view.series
    if exact:
        in_doubt = not search.is_settled(leader)
        leader, *others = map_runs(_with_caution, [leader, *others])
        if in_doubt and lesson is None and len(series.x) <= 2 * LONG:
            leader = sampled(leader, turnover)
    elif len(series.x) > len(series.y):
        leader, *others = map_runs(_loosened, [leader, *others])
    law = leader.best.params
    found = verdict.blend(_on_all_times([leader, *others], T), (weights / weights.sum()).astype(np.float32))
    faith = float(verdict.faith_in(series, found, score, own_score, exact))
    if widths is not None:
        faith *= float(verdict.faith_in_frame(series, score, widths))

    if len(series.x) < T:
        # Back on the whole reference. Times outside the view are blank, and so get no row that is left over.
        base = np.full((T, series.y.shape[1]), np.nan)
        base[leader.view.times] = series.times.base
        series = series._replace(times=series.times._replace(x=base, base=base), band=np.array([-2 * T, 2 * T]))
    scores = found
    if plain is not None and not (turnover or exact):
        scores = verdict.with_a_vote(found, plain, faith)
    order = best_order(series, scores, turnover)
    placed = np.flatnonzero(order != NO_ROW)
    return {
        "order": order,
        "confidence": verdict.confidence_of(series, found, order, faith).astype(np.float64),
        "interval": intervals(series, found, order, faith, faith >= _TRUSTED),
        "model": _MODEL_NAMES[leader.model],
        "trusted": faith >= _TRUSTED,
        "may_be_shifted": faith >= _TRUSTED and verdict.shifted_share(found, series.rows.twin, order) > _RIVAL,
        "window": (int(placed[0]), int(placed[-1])) if len(placed) else None,
        "stride": float(leader.view.stride),
        "A": np.asarray(law.dynamics, np.float64) if leader.model is CVAR else None,
        "sigma": float(law.sigma) if exact else None,
        "lesson": Lesson(leader.model, leader.best.settings.delay_cost * (len(series.y) == T)),
    }


def _with_caution(run: Run) -> Run:
    """Plain messages are sure of two rows that could swap, and so fit too small a sigma."""
    if run.best.settings.caution > 0:
        return run
    track = run.best._replace(settings=run.best.settings._replace(caution=np.float32(CAUTION)))
    last, track = track, jax.device_get(em.inferred(run.model, run.view.padded, track))
    for _ in range(_CAUTIOUS_ROUNDS):
        if last.certainty - track.certainty < 1 - SETTLED:
            break
        last, track = track, advance(run._replace(track=track)).track
    return run._replace(best=track)


def _loosened(run: Run) -> Run:
    return run._replace(best=jax.device_get(em.loosened(run.model, run.view.padded, run.best)))


def _on_all_times(runs: list[Run], T: int) -> Shares:
    """The runs' marginals, stacked. Outside its view, a run is sure that there is no row."""
    k = max(run.shares.rows.shape[1] for run in runs)
    rows, shares = np.full((len(runs), T, k), NO_ROW, np.int32), np.zeros((len(runs), T, k), np.float32)
    shares[..., -1] = 1
    for number, run in enumerate(runs):
        at = number, run.view.times, slice(k - run.shares.rows.shape[1], k)
        rows[at], shares[at] = run.shares
    return Shares(rows, shares)
