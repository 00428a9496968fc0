"""The entry point: prepares the series, races the noise models and reads off the answer."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit
from tqdm import tqdm

from jaxmatch.host.auto.confidence import discounted, final_marginals
from jaxmatch.host.auto.delays import fit_delay_costs
from jaxmatch.host.auto.problem import Problem
from jaxmatch.host.auto.race import Race
from jaxmatch.host.auto.track import Track
from jaxmatch.host.rounding import assign
from jaxmatch.host.rounding.twins import Twins
from jaxmatch.host.series import shared_columns
from jaxmatch.posterior.noise import NO_ROW

# Whoever brings two series thinks that they are related: the prior log odds of that.
_BENEFIT_OF_DOUBT = 3.0
_DELAY_ROUNDS = 2


class Choice(NamedTuple):
    order: np.ndarray
    confidence: np.ndarray
    model: str
    related: float  # The probability that the reference says anything about `y`.
    A: np.ndarray | None = None
    sigma: float | None = None


def auto(
    x: np.ndarray,
    y: np.ndarray,
    A: np.ndarray | None = None,
    sigma: float | None = None,
    band: tuple[int, int] | None = None,
    progress: bool = False,
) -> Choice:
    """Matches float64 series, in which NaN is a missing cell. A and sigma, if given, fix the CVAR model."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), jax.enable_x64(False):
        # Statistics of columns with gaps warn of empty slices; the NaNs that they return are handled.
        warnings.simplefilter("ignore", RuntimeWarning)
        useful = (np.nanmax(x, axis=0) > np.nanmin(x, axis=0)) & (np.nanmax(y, axis=0) > np.nanmin(y, axis=0))
        if A is not None or not useful.any():
            useful = shared_columns(x, y)
        # Sorted rows make the answer independent of how the rows are numbered.
        labels = np.arange(len(y)) if band else np.lexsort(y.T)
        A = A if A is None else A[np.ix_(useful, useful)]
        with tqdm(desc="Learning the noise", unit=" rounds", delay=2, leave=False, disable=not progress) as bar:
            choice = _choose(x[:, useful], y[labels][:, useful], A, sigma, band, bar)
    if choice.A is not None:
        full = np.zeros((len(useful), len(useful)))
        full[np.ix_(useful, useful)] = choice.A
        choice = choice._replace(A=full)
    return choice._replace(order=np.where(choice.order == NO_ROW, NO_ROW, labels[choice.order]))


def _choose(
    x: np.ndarray,
    y: np.ndarray,
    A: np.ndarray | None,
    sigma: float | None,
    band: tuple[int, int] | None,
    bar: tqdm,
) -> Choice:
    plain_order, single = assign(x, y, band=band, progress=not bar.disable), max(len(x), len(y)) == 1
    if single or np.array_equal(x[plain_order >= 0], y[plain_order[plain_order >= 0]]):
        return Choice(plain_order, np.ones(len(x)), "assignment", 1.0, sigma=None if single else 0.0)

    race = Race(Problem.of(x, y, band, A, sigma), bar.update)
    track = race.winner(plain_order)
    related = float(expit(track.score - race.unrelated_score(track) + _BENEFIT_OF_DOUBT))
    # Only now, as these costs would make the scores of rival models incomparable.
    if band and related > 0.5:
        for _ in range(_DELAY_ROUNDS):
            track.delay_cost = fit_delay_costs(band, track.rows, track.beliefs.marginals)
            race.advance([track])
    order, confidence = _answer(track, final_marginals(track, race.advance), plain_order, related)
    fit = track.fit.cvar
    if fit is None:
        return Choice(order, confidence, track.family.name, related)
    A = fit.dynamics.A if track.family.name == "cvar" else None
    return Choice(order, confidence, track.family.name, related, A, float(fit.sigma))


def _answer(
    track: Track, marginals: csr_array, plain_order: np.ndarray, related: float
) -> tuple[np.ndarray, np.ndarray]:
    """The order with the highest expected recovery, and the confidence of each time."""
    problem, (T, N) = track.problem, track.problem.shape
    # Identical rows are interchangeable, so each counts as right in the other's place.
    twins = np.append(Twins(problem.y).group, N)
    by_value = marginals @ csr_array((np.ones(N + 1), (np.arange(N + 1), twins)), (N + 1, N + 1))
    times, complete = np.arange(T), T == N and not (problem.doubt.any() or np.isnan(problem.y).any())
    if track.family.name == "assignment" and complete and not (track.turnover or problem.band):
        order = plain_order
    else:
        order = track.best_order(by_value[times[:, None], twins[track.rows]].toarray())
    confidence = discounted(np.clip(by_value[times, twins[order]], 0, 1), track)
    # Messages can lose their way in an explosive series, and then their order does not fit their own model.
    if problem.explosive and T == N and not track.explains(order):
        agreed = np.where(order == plain_order, confidence, 0)
        order, confidence = plain_order, np.full(T, track.certainty) if track.explains(plain_order) else agreed
    chance = np.minimum(np.bincount(twins)[twins[order]] / problem.reach, 1)
    return order, related * confidence + (1 - related) * chance
