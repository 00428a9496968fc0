"""Assignment on candidate lists that grow until the prices prove the matching optimal.

Column prices are never positive. What a row pays for a column is the cost minus that price.
"""

from typing import NamedTuple

import numpy as np

from jaxmatch.host.rounding.cheapest import CANDIDATES, cheapest, exactly_cheapest
from jaxmatch.host.rounding.cost import Costs, any_matching
from jaxmatch.host.rounding.graph import Graph
from jaxmatch.host.rounding.matching import Side, complete, release, settle

_PATIENCE = 24  # Path searches that a start from zero prices may take.
_FEW_UNWANTED = 0.28  # Below this share, only the columns that head no list need lists of their own.
_ROUNDING = 2.0**-46  # The proof's tolerance, relative to the most that a row pays.


class _Solution(NamedTuple):
    partner: np.ndarray
    paid: np.ndarray


class _PoorStartError(Exception):
    """Nearest neighbours are poor candidates for this problem."""


def solve_sparse(costs: Costs) -> np.ndarray:
    """The column of each row, for a matrix with at least `CANDIDATES` rows and no fewer columns."""
    graph, zeros = Graph(costs), np.zeros(len(costs.y))
    try:
        solution = _grow(graph, zeros, on_trial=_can_halve(costs))
    except _PoorStartError:
        graph = Graph(costs)
        solution = _grow(graph, _coarse_prices(costs))
    # A detour through far dearer pairs leaves prices whose rounding would hide the costs that remain.
    if solution.paid.max() > 2**16 * costs.pairs(np.arange(len(costs.x)), solution.partner).max() > 0:
        solution = _grow(graph, zeros)
    return solution.partner


def _can_halve(costs: Costs) -> bool:
    return min(len(costs.x), costs.width) >= 8 * CANDIDATES


def _coarse_prices(costs: Costs) -> np.ndarray:
    """Column prices carried over from the solution for every other row and column."""
    n, m = costs.shape
    rows, columns = np.arange(0, n, 2), np.arange(m)
    half = costs.take(rows, columns[::2])
    # Halving can make a band a little too narrow to match every row.
    half = half._replace(stop=np.maximum(half.stop, any_matching(half) + 1))
    if not _can_halve(costs) or half.stop[-1] > len(half.y):
        return np.zeros(m)
    paid = _grow(Graph(half), _coarse_prices(half)).paid
    flipped = costs.take(rows, columns).transpose()
    prices = _least(flipped, columns, cheapest(flipped, columns, paid, 2).columns, paid)
    prices[np.isinf(prices)] = 0.0
    return prices - prices.max() if n == m else np.minimum(prices, 0.0)


def _grow(graph: Graph, prices: np.ndarray, on_trial: bool = False) -> _Solution:
    """Match within the graph and add the pairs that would pay less, in turn, until there are none."""
    costs = graph.costs
    n, m = costs.shape
    every = np.arange(n)
    rows = Side(np.full(n, -1, np.int32), np.zeros(n))
    columns = Side(np.full(m, -1, np.int32), prices.copy())
    lists, floor = cheapest(costs, every, prices, CANDIDATES)
    graph.add(every[:, None], lists)
    paid = _least(costs, every, lists, prices) if prices.any() else np.zeros(n)
    if n < m:
        floor += prices.min()  # Prices may rise to zero, since spare columns must.

    contested, rounding, tolerance = np.arange(m), _ROUNDING, 0.0
    unwanted = np.flatnonzero(np.bincount(lists[:, 0], minlength=m) == 0)
    if on_trial and 0 < len(unwanted) < _FEW_UNWANTED * n:
        contested = unwanted
    while len(contested):
        # Lists in one direction only leave out the columns that are nobody's favourite.
        if (on_trial or len(contested) > n // 20) and m < 2 * n:
            suitors = cheapest(costs.transpose(), contested, paid, CANDIDATES).columns
            graph.add(suitors, contested[:, None])
        matrix = graph.matrix()
        # In a square problem prices need only fall, which keeps every floor found so far valid.
        ceiling = columns.price.copy() if n == m else np.zeros(m)
        release(matrix, rows, columns, tolerance)
        if not complete(matrix, rows, columns, _PATIENCE if on_trial else n):
            raise _PoorStartError
        settle(matrix, rows, columns, ceiling)

        spent = costs.pairs(every, rows.partner)
        if not spent.any():
            return _Solution(rows.partner, spent)
        paid = spent - columns.price[rows.partner]
        tolerance = rounding * paid.max()
        limit = paid - tolerance
        refuted = np.minimum.reduceat(matrix.data - columns.price[matrix.indices], matrix.indptr[:-1]) < limit
        if refuted.any():
            rounding *= 4  # Only rounding can fail a listed pair. Yielding to it bounds the loop.
        refuted |= _refute(graph, columns.price, limit, floor if n == m else floor.copy())
        contested = np.sort(rows.partner[refuted])
        if on_trial and len(contested) > n // 4:
            raise _PoorStartError
        on_trial = False
    return _Solution(rows.partner, paid)


def _refute(graph: Graph, prices: np.ndarray, limit: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Marks rows that could pay less than `limit`: some, if there are any. Updates the graph and `floor`."""
    refuted = np.zeros(len(limit), bool)
    for search in (cheapest, exactly_cheapest):
        rows = np.flatnonzero(np.maximum(floor, 0.0) < limit)
        if refuted.any() or not len(rows):
            break
        lists, floor[rows] = search(graph.costs, rows, prices, CANDIDATES)
        graph.add(rows[:, None], lists)
        refuted[rows] = _least(graph.costs, rows, lists, prices) < limit[rows]
    return refuted


def _least(costs: Costs, rows: np.ndarray, lists: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The least that each row could pay within its list."""
    return (costs.pairs(rows[:, None], lists) - prices[lists]).min(axis=1)
