"""The cheapest path through all points, where a step's cost may depend on its direction."""

import numpy as np
from scipy.optimize import linear_sum_assignment

_LONGEST_MOVED, _MOST_PASSES = 3, 8


def cheap_path(cost: np.ndarray) -> np.ndarray:
    """Visits every index once, at a low sum of `cost[from, to]`: Karp's patching, then local search.

    >>> cheap_path(np.array([[0.0, 9.0, 1.0], [9.0, 0.0, 9.0], [9.0, 1.0, 0.0]])).tolist()
    [0, 2, 1]
    """
    # A free extra point closes the path into a tour.
    cost = np.pad(cost, (0, 1))
    np.fill_diagonal(cost, len(cost) * cost.max() + 1)
    following = _patch(cost, linear_sum_assignment(cost)[1])
    tour = [len(cost) - 1]
    for _ in cost:
        tour.append(following[tour[-1]])
    return _improve(cost, np.array(tour))[1:-1]


def _patch(cost: np.ndarray, following: np.ndarray) -> np.ndarray:
    """Joins the cycles of a permutation into one, the shortest first, each by its cheapest exchange of successors."""
    points, cycle = np.arange(len(cost)), np.full(len(cost), -1)
    for start in points:
        point = start
        while cycle[point] < 0:
            cycle[point], point = start, following[point]
    while len((found := np.unique(cycle, return_counts=True))[0]) > 1:
        shortest = cycle == found[0][np.argmin(found[1])]
        inside, outside, held = points[shortest], points[~shortest], cost[points, following]
        change = cost[np.ix_(inside, following[outside])] + cost[np.ix_(outside, following[inside])].T
        at = np.unravel_index(np.argmin(change - held[inside, None] - held[outside]), change.shape)
        a, b = inside[at[0]], outside[at[1]]
        following[[a, b]], cycle[inside] = following[[b, a]], cycle[b]
    return following


def _improve(cost: np.ndarray, tour: np.ndarray) -> np.ndarray:
    """Reverses stretches and moves short ones while that pays. The tour's ends stay."""
    for _ in range(_MOST_PASSES):
        before = tour
        for first in range(1, len(tour) - 1):
            tour = _best_reversal(cost, tour, first)
            for last in range(first, min(first + _LONGEST_MOVED, len(tour) - 1)):
                tour = _best_move(cost, tour, first, last)
        if tour is before:
            break
    return tour


def _best_reversal(cost: np.ndarray, tour: np.ndarray, first: int) -> np.ndarray:
    before, ends, afters = tour[first - 1], tour[first:-1], tour[first + 1 :]
    steps = cost[ends, afters]
    turning = np.append(0, np.cumsum(cost[afters, ends] - steps)[:-1])
    change = cost[before, ends] + cost[tour[first], afters] + turning - cost[before, tour[first]] - steps
    stop = first + np.argmin(change) + 1
    return np.concatenate([tour[:first], tour[first:stop][::-1], tour[stop:]]) if change.min() < -1e-9 else tour


def _best_move(cost: np.ndarray, tour: np.ndarray, first: int, last: int) -> np.ndarray:
    rest = np.concatenate([tour[:first], tour[last + 1 :]])
    added = cost[rest[:-1], tour[first]] + cost[tour[last], rest[1:]] - cost[rest[:-1], rest[1:]]
    at = np.argmin(added)
    return np.insert(rest, at + 1, tour[first : last + 1]) if added[at] < added[first - 1] - 1e-9 else tour
