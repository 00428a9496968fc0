"""Assignment of rounded readings, as a transportation problem between their distinct rows.

Identical rows are one node with a supply. Ties are many, so each search for shortest paths is followed by a maximum
flow over all the edges that it made tight, which is the primal-dual method. As in `sparse`, the edges grow until the
prices prove the flow optimal.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, maximum_flow

from jaxmatch.host.rounding.cheapest import cheapest, exactly_cheapest
from jaxmatch.host.rounding.cost import Costs, any_matching
from jaxmatch.host.rounding.twins import Twins

_CANDIDATES = 16
_ROUNDING = 2.0**-44  # The proof's tolerance, relative to the largest price.


class _Edges(NamedTuple):
    """Sorted by row. The flow is updated in place."""

    row: np.ndarray
    column: np.ndarray
    cost: np.ndarray
    flow: np.ndarray


def solve_transport(costs: Costs) -> np.ndarray:
    """The column of each row, for a matrix without a band and with no more rows than columns."""
    in_x, in_y = Twins(costs.x), Twins(costs.y)
    distinct = costs.take(in_x.first, in_y.first)
    (n, m), demand = distinct.shape, in_y.size[in_y.first]
    supply = np.append(in_x.size[in_x.first], len(costs.y) - len(costs.x))  # One more row takes what is left over.
    columns, prices = np.arange(m), np.zeros(m)

    # An edge's key is row * m + column. The first hold a whole flow, and the nearest neighbours from both sides.
    suitors = cheapest(distinct.transpose(), columns, np.zeros(n), min(_CANDIDATES, n)).columns.astype(int)
    new = [in_x.group * m + in_y.group[any_matching(costs)], suitors * m + columns[:, None], n * m + columns]
    new = [*new[: 2 + (supply[-1] > 0)], _cheaper(distinct, prices, np.full(n, np.inf))]
    keys, flow = np.zeros(0, int), np.zeros(0, int)
    while len(keys) < len((grown := np.unique(np.concatenate([keys, *map(np.ravel, new)]), return_inverse=True))[0]):
        keys, flow = grown[0], np.bincount(grown[1][: len(flow)], flow, len(grown[0])).astype(int)
        row, column = np.divmod(keys, m)
        edges = _Edges(row, column, np.where(row < n, distinct.pairs(row % n, column), 0), flow)
        paid = _route(edges, supply, demand, prices)
        # A detour through far dearer pairs leaves prices whose rounding would hide the costs that remain.
        if np.ptp(prices) > 2**16 * edges.cost[flow > 0].max():
            paid = _route(edges, supply, demand, prices := np.zeros(m))
        new = [_cheaper(distinct, prices, paid[:n] - _tolerance(paid, prices))]

    # Each edge gives its flow to the next members of its two groups.
    partner = np.empty(len(costs.y), int)
    partner[np.argsort(np.repeat(keys % m, flow), kind="stable")] = in_y.members
    return partner[np.argsort(in_x.members)]


def _cheaper(costs: Costs, prices: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """The keys of the best edges of rows that could pay less than `limit`: some, if there are any."""
    rows, m, top = np.arange(len(limit)), len(prices), prices.max()
    for search in (cheapest, exactly_cheapest):
        lists, floor = search(costs, rows, prices - top, min(_CANDIDATES, m))
        refuted = (costs.pairs(rows[:, None], lists) - prices[lists]).min(axis=1) < limit[rows]
        found, rows = (rows[:, None] * m + lists)[refuted], rows[floor - top < limit[rows]]
        if len(found) or not len(rows):
            break
    return found


def _route(edges: _Edges, supply: np.ndarray, demand: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Makes the flow the cheapest over these edges, and `prices` its proof, in place. Returns what each row pays."""
    (row, column, cost, flow), n, m = edges, len(supply), len(demand)
    source, sink, paid = n + m, n + m + 1, np.zeros(n)
    starts = np.flatnonzero(np.diff(row, prepend=-1))
    paid[row[starts]] = np.minimum.reduceat(cost - prices[column], starts)
    flow[cost - paid[row] - prices[column] > _tolerance(paid, prices)] = 0

    def unmet() -> np.ndarray:
        return np.append(supply - np.bincount(row, flow, n), demand - np.bincount(column, flow, m))

    def residual(forward: np.ndarray, ahead: np.ndarray, back: np.ndarray, *more: np.ndarray) -> csr_array:
        """The chosen edges, and those with a flow in reverse, with these values. `more` has tails, heads and values."""
        used = flow > 0
        parts = (row[forward], n + column[used]), (n + column[forward], row[used]), (ahead[forward], back[used])
        tails, heads, values = (np.concatenate([*part, *more[k : k + 1]]) for k, part in enumerate(parts))
        return csr_array((values, (tails.astype(np.int32), heads.astype(np.int32))), (sink + 1, sink + 1))

    ends = np.append(np.full(n, source), n + np.arange(m)), np.append(np.arange(n), np.full(m, sink))
    for phase in itertools.count():
        reduced = cost - paid[row] - prices[column]
        tight = (reduced <= _tolerance(paid, prices)) | (flow > 0)
        network = residual(tight, supply[row], flow, *ends, unmet()).astype(np.int32)
        flow[tight] += np.ravel(maximum_flow(network, source, sink).flow[row[tight], n + column[tight]])
        waiting = np.flatnonzero(unmet())
        if not len(waiting):
            break
        # The searches start from the rows and from the columns in turn, which halves their number.
        graph, sign = residual(np.full(len(row), True), np.where(tight, 0, reduced), 0.0 * flow), (-1) ** phase
        near, far = (waiting[waiting < n], waiting[waiting >= n])[::sign]
        distance = dijkstra(graph if sign > 0 else graph.T, indices=near, min_only=True)
        distance = sign * np.minimum(distance, distance[far].max(where=np.isfinite(distance[far]), initial=0))
        paid -= distance[:n]
        prices += distance[n:source]
    return paid


def _tolerance(paid: np.ndarray, prices: np.ndarray) -> float:
    return _ROUNDING * max(abs(paid).max(), abs(prices).max())
