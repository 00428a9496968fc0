"""Recovery on real data, where identical rows are interchangeable."""

from typing import NamedTuple

import numpy as np

from jaxmatch.host.rounding.twins import Twins


class Score(NamedTuple):
    share: float
    chance: float  # The expected share under a uniformly random match.


def put_back(y: np.ndarray, order: np.ndarray, true_order: np.ndarray, within: int = 0) -> Score:
    """Of the rows of `y` that have a true time, the share placed at most `within` steps from it or from a twin's.

    >>> put_back(np.array([[5.0], [5.0], [7.0], [8.0]]), np.array([1, 0, 3, 2]), np.arange(4))
    Score(share=0.5, chance=0.375)
    """
    T, N = len(order), len(y)
    within = min(within, T)
    value = Twins(y).group
    times = np.flatnonzero(true_order >= 0)
    counted = np.isin(np.arange(N), true_order)

    # On one line, with a stretch of 3T for each value, the right places form sorted intervals.
    homes = np.sort(value[true_order[times]] * 3 * T + times)
    stretch, time = np.divmod(homes, 3 * T)
    first, last = homes - np.minimum(time, within), homes + np.minimum(T - 1 - time, within)
    placed = np.flatnonzero((order >= 0) & np.isin(value[order], stretch))
    places = value[order[placed]] * 3 * T + placed
    nearest = np.minimum(np.searchsorted(last, places), len(homes) - 1)
    right = (first[nearest] <= places) & (places <= last[nearest])
    # Twins without a true time can stand in, but no value is put back more often than it is due.
    due = np.bincount(value[counted], minlength=N)
    hits = np.minimum(np.bincount(value[order[placed[right]]], minlength=N), due).sum()

    room = np.bincount(stretch, last - np.maximum(first - 1, np.append(-1, last[:-1])), N)
    return Score(float(hits / len(times)), float(room[value[counted]].mean() / max(T, N)))
