"""Recovery on real data, where identical rows are interchangeable."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from jaxmatch.engine.search.fits import standardised
from jaxmatch.host.rounding.twins import Twins

_BY_CHANCE = 1e-3  # The level of the F-test.


class Score(NamedTuple):
    share: float
    chance: float  # The expected share under a uniformly random match.


def put_back(y: np.ndarray, order: np.ndarray, true_order: np.ndarray, within: int = 0) -> Score:
    """Of the rows of `y` that have a true time, the share placed at most `within` steps from it or from a twin's.

    >>> put_back(np.array([[5.0], [5.0], [7.0], [8.0]]), np.array([1, 0, 3, 2]), np.arange(4))
    Score(share=0.5, chance=0.375)
    """
    share, chance = scorer(y, true_order, within)
    return Score(share(order), chance)


def scorer(y: np.ndarray, true_order: np.ndarray, within: int) -> tuple[Callable[[np.ndarray], float], float]:
    """The share that `put_back` gives, as a function of the order, and its mean over all orders."""
    T, N = len(true_order), len(y)
    within = min(within, T)
    value = Twins(y).group
    times = np.flatnonzero(true_order >= 0)
    counted = np.isin(np.arange(N), true_order)

    # On one line, with a stretch of 3T for each value, the right places form sorted intervals.
    homes = np.sort(value[true_order[times]] * 3 * T + times)
    stretch, time = np.divmod(homes, 3 * T)
    first, last = homes - np.minimum(time, within), homes + np.minimum(T - 1 - time, within)
    due = np.bincount(value[counted], minlength=N)

    def share(order: np.ndarray) -> float:
        placed = np.flatnonzero((order >= 0) & (due[value[order]] > 0))
        places = value[order[placed]] * 3 * T + placed
        nearest = np.minimum(np.searchsorted(last, places), len(homes) - 1)
        right = (first[nearest] <= places) & (places <= last[nearest])
        # Twins without a true time can stand in, but no value is put back more often than it is due.
        return float(np.minimum(np.bincount(value[order[placed[right]]], minlength=N), due).sum() / len(times))

    room = np.bincount(stretch, last - np.maximum(first - 1, np.append(-1, last[:-1])), N)
    return share, float(room[value[counted]].mean() / max(T, N))


def are_related(x: np.ndarray, aligned: np.ndarray) -> bool:
    """Whether `x` helps to predict a column of the series that lines up with it, beyond that series' own past.

    Either one's past is among the predictors, as any two drifting series look correlated without that.
    """
    u, v = standardised(x), standardised(aligned)
    times = np.flatnonzero(~np.isnan(aligned).all(axis=1))
    u, v = np.hstack([u, np.abs(u)])[times], v[times]
    past = np.column_stack([np.ones(len(v) - 1), v[:-1], u[:-1]])
    both = np.hstack([past, u[1:]])
    spare = len(both) - both.shape[1]
    if spare < 1:
        return True  # Too short to tell, which is no reason to reassure.
    without, left = (np.sum((v[1:] - z @ np.linalg.lstsq(z, v[1:])[0]) ** 2, axis=0) + 1e-12 for z in (past, both))
    return bool(fdtrc(u.shape[1], spare, np.max(without / left - 1) * spare / u.shape[1]) * v.shape[1] < _BY_CHANCE)
