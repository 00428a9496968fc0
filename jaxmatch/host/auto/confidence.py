"""From the winning track to an order and a confidence that allows for what the track ignores."""

from collections.abc import Callable

import jax
import numpy as np
from scipy.sparse import csr_array

from jaxmatch.host.auto.track import Track
from jaxmatch.posterior.chain import Chain, tempered
from jaxmatch.posterior.enumeration import enumerate_orders, is_tiny
from jaxmatch.posterior.marginals import refine

_SURE = 0.9
_BLOCKS = 10
# Fitted on real pairs of 2 to 6 columns, so it is not extrapolated.
_DISCOUNT, _MOST_DISCOUNTED_COLUMNS = 2.0, 6


def final_marginals(track: Track, advance: Callable[[list[Track]], None]) -> csr_array:
    """The chance of each row at each time, (T, N + 1). The last column is for no row."""
    if track.family.name != "learned":
        return _table(track, _sampled(track))
    own = _table(track, track.beliefs.marginals)
    if track.certainty > _SURE:
        return own
    # EM fits the noise to its own order. Models refitted to half of the times show how much rests on that.
    T = len(track.order)
    odd = np.arange(T) * _BLOCKS // T % 2 == 1
    halves = [track.branch(learns_from=half) for half in (odd, ~odd)]
    for _ in range(3):
        advance(halves)
    return sum((_table(half, half.beliefs.marginals) for half in halves), own) / 3


def discounted(confidence: np.ndarray, track: Track) -> np.ndarray:
    """Heavy tails betray noise that the model only approximates, and then its unsure matches are worse than it thinks.

    This correction is empirical. It vanishes for Gaussian noise and for a sure match.
    """
    heaviness = float(track.fit.model.tail) * min(track.problem.x.shape[1], _MOST_DISCOUNTED_COLUMNS)
    return confidence ** (1 + _DISCOUNT * heaviness * (1 - confidence.mean()))


def _sampled(track: Track) -> np.ndarray:
    (T, N), key = track.problem.shape, np.zeros(2, np.uint32)
    if is_tiny(T, N) and track.problem.reach == N and not track.turnover:
        return np.asarray(enumerate_orders(key, _tempered(track), 1).marginals)
    track.step(30)

    def round_scores(scores: jax.Array) -> np.ndarray:
        return np.stack([track.best_slots(one) for one in np.asarray(scores)])

    chains = 12 if T <= 300 else 6 if T <= 4000 else 2
    return np.asarray(refine(key, _tempered(track), track.beliefs.marginals, round_scores, chains, 15).marginals)


def _tempered(track: Track) -> Chain:
    return tempered(track.chain, np.float32(track.fit.parameters / track.problem.x.size))


def _table(track: Track, marginals: np.ndarray) -> csr_array:
    T, N = track.problem.shape
    times, slots = np.nonzero(marginals > 1e-6)
    return csr_array(
        (marginals[times, slots].astype(np.float64), (times, track.rows[times, slots] % (N + 1))), (T, N + 1)
    )
