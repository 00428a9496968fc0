"""The cheapest columns of each row, given a price for every column."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import scipy

from jaxmatch.host.machine import usable_cores
from jaxmatch.host.rounding.cost import Costs
from jaxmatch.host.rounding.screen import lower_bounds

CANDIDATES = 10  # Columns that a search returns for each row.
_BLOCK = 2**20  # Entries of the matrix that a thread holds at once.
_THREADS = 8  # More would only wait for the interpreter.
_TREE_DIMENSIONS = 8  # Beyond this, matrix products beat a k-d tree.
_QUERIES = 4096  # Rows between two chances to answer Ctrl-C in a tree search.
_QUERIES_FOR_THREADS = 1000  # Fewer take about as long as starting threads does.


class Candidates(NamedTuple):
    """Lists of columns, and for each a floor that `cost - price` reaches for every column left out."""

    columns: np.ndarray
    floor: np.ndarray


def cheapest(costs: Costs, rows: np.ndarray, prices: np.ndarray, k: int) -> Candidates:
    """About the `k` columns with the least `cost - price` for each of the sorted `rows`, found quickly."""
    # Prices loosen a tree's pruning as much as several more dimensions would.
    dimensions = costs.x.shape[1] + 5 * prices.any()
    if dimensions <= _TREE_DIMENSIONS and costs.neutral is None and not costs.banded:
        return _by_tree(costs, rows, prices, k)
    bounds, unit = lower_bounds(costs, prices)

    def block(rows: np.ndarray, span: slice) -> np.ndarray:
        values = bounds(rows, span)
        return costs.forbid(values, rows[:, None], np.arange(span.start, span.stop)) if costs.banded else values

    columns, floor = _by_blocks(block, costs, rows, k)
    return Candidates(columns, floor * unit)


def exactly_cheapest(costs: Costs, rows: np.ndarray, prices: np.ndarray, k: int) -> Candidates:
    """As `cheapest`, but slower, and with no margin for rounding in the lists or the floors."""

    def block(rows: np.ndarray, span: slice) -> np.ndarray:
        return costs.block(rows, np.arange(span.start, span.stop)) - prices[span]

    return _by_blocks(block, costs, rows, k)


def _by_tree(costs: Costs, rows: np.ndarray, prices: np.ndarray, k: int) -> Candidates:
    x, y, top = costs.x[rows], costs.y, prices.max()
    if prices.min() < top:
        # With one more coordinate, a squared distance is cost - price + top.
        x, y = np.column_stack([x, np.zeros(len(x))]), np.column_stack([y, np.sqrt(top - prices)])
    tree, workers = scipy.spatial.KDTree(y, leafsize=32), -1 if len(x) > _QUERIES_FOR_THREADS else 1
    columns, floor = np.empty((len(x), k), np.int32), np.empty(len(x))
    for start in range(0, len(x), _QUERIES):
        part = slice(start, start + _QUERIES)
        distances, columns[part] = tree.query(x[part], range(1, k + 1), workers=workers)
        floor[part] = np.square(distances[:, -1]) - top
        costs.advance(len(distances))
    return Candidates(columns, floor)


def _by_blocks(block: Callable[[np.ndarray, slice], np.ndarray], costs: Costs, rows: np.ndarray, k: int) -> Candidates:
    height = int(np.clip(_BLOCK // costs.width, 16, 128))
    # In a band, the rows of a block must be close in time to share their columns.
    group = (rows if costs.banded else np.arange(len(rows))) // height

    def search(part: np.ndarray) -> Candidates:
        start = min(costs.first[part[0]], len(costs.y) - k)
        found, floor = _smallest(block(part, slice(start, max(costs.stop[part[-1]], start + k))), k)
        return Candidates(start + found, floor)

    results = []
    with ThreadPoolExecutor(min(usable_cores(), _THREADS)) as pool:
        each = pool.map if len(rows) * costs.width > 2 * _BLOCK else map
        for result in each(search, np.split(rows, np.flatnonzero(np.diff(group)) + 1)):
            results.append(result)
            costs.advance(len(result.floor))
    columns, floor = zip(*results, strict=True)
    return Candidates(np.concatenate(columns), np.concatenate(floor, dtype=np.float64))


def _smallest(values: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each row's `k` smallest values are, and the largest of them."""
    n, m = values.shape
    depth = int(np.sqrt(m / k) / 2) or 1
    groups = m // depth
    # Minima cost less than selection: look only in the k groups with the least, and past the last group.
    minima = values[:, : depth * groups].reshape(n, depth, groups).min(axis=1)
    best = np.argpartition(minima, k - 1, axis=1)[:, None, :k]
    members = (best + groups * np.arange(depth)[:, None]).reshape(n, -1)
    members = np.hstack([members, np.tile(np.arange(depth * groups, m), (n, 1))])
    row = np.arange(n)[:, None]
    chosen = members[row, np.argpartition(values.take(members + m * row), k - 1, axis=1)[:, :k]]
    return chosen, values[row, chosen].max(axis=1)
