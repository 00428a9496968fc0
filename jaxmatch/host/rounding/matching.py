"""The cheapest matching of all rows within a sparse graph, with its dual prices.

SciPy's sparse solver gives no prices, cannot resume, and can hang on near ties. This one is the Hungarian
method on SciPy's Dijkstra, which serves many unmatched rows in one search and always matches at least one.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

_HOP = 1e-300  # A length for tight edges, so that ties grow all trees evenly and not one of them.


class Side(NamedTuple):
    """The rows or the columns: each one's partner (or -1) and price. Both are updated in place."""

    partner: np.ndarray
    price: np.ndarray


def release(graph: csr_array, rows: Side, columns: Side, tolerance: float) -> None:
    """Price each row at its best edge, and unmatch those that hold a worse one."""
    owner = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    held = np.flatnonzero(graph.indices == rows.partner[owner])
    while True:
        if graph.shape[0] < graph.shape[1]:
            # A column that may stay unmatched must be free of charge.
            columns.price[columns.partner < 0] = 0.0
        values = graph.data - columns.price[graph.indices]
        rows.price[:] = np.minimum.reduceat(values, graph.indptr[:-1])
        worse = values[held] > rows.price[owner[held]] + tolerance
        if not worse.any():
            return
        rows.partner[owner[held[worse]]] = columns.partner[graph.indices[held[worse]]] = -1
        held = held[~worse]


def complete(graph: csr_array, rows: Side, columns: Side, searches: int) -> bool:
    """Match the remaining rows, and say whether that many searches were enough."""
    flipped = graph.T.tocsr()
    for search in range(searches):
        if rows.partner.min() >= 0:
            break
        # Taking turns halves the searches, but one from the rows would put a price on spare columns.
        if search % 2 == 0 and graph.shape[0] == graph.shape[1]:
            _augment(graph, rows, columns)
        else:
            _augment(flipped, columns, rows)
    return bool(rows.partner.min() >= 0)


def settle(graph: csr_array, rows: Side, columns: Side, ceiling: np.ndarray) -> None:
    """Move the column prices as near to `ceiling` as a full matching allows, from below."""
    n = len(rows.partner)
    room = (ceiling - columns.price)[rows.partner]
    # Node n is a source with an edge to every row; unmatched columns lead back to it, which is harmless.
    node = np.where(columns.partner < 0, n, columns.partner).astype(np.int32)
    weights = np.concatenate([_reduced(graph, rows, columns), room - room.min()])
    heads = np.concatenate([node.take(graph.indices), np.arange(n, dtype=np.int32)])
    starts = np.append(graph.indptr, np.int32(len(heads)))
    rise = dijkstra(csr_array((weights, heads, starts), (n + 1, n + 1)), indices=n)[:n] + room.min()
    rows.price[:] -= rise
    columns.price[rows.partner] += rise
    np.minimum(columns.price, ceiling, out=columns.price)


def _augment(graph: csr_array, near: Side, far: Side) -> None:
    """Grow shortest-path trees from all unmatched nodes of `near`, and flip one path in each that can."""
    n = len(near.partner)
    # A matched far node is merged with its partner; the others are the ends of paths.
    ends = np.flatnonzero(far.partner < 0)
    node = far.partner.copy()
    node[ends] = n + np.arange(len(ends))
    starts = np.pad(graph.indptr, (0, len(ends)), mode="edge")
    residual = csr_array((_reduced(graph, near, far), node.take(graph.indices), starts), (n + len(ends),) * 2)
    distance, previous, root = dijkstra(
        residual, indices=np.flatnonzero(near.partner < 0), min_only=True, return_predecessors=True
    )
    reached = n + np.argsort(distance[n:])[: np.isfinite(distance[n:]).sum()]
    chosen = reached[np.unique(root[reached], return_index=True)[1]]

    distance = np.minimum(distance, distance[chosen].max())
    near.price[:] -= distance[:n]
    far.price[:] += distance[node]

    taken, taker = ends[chosen - n], previous[chosen]
    while len(taker):
        given_up = near.partner[taker]
        near.partner[taker], far.partner[taken] = taken, taker
        taken, taker = given_up[given_up >= 0], previous[taker[given_up >= 0]]


def _reduced(graph: csr_array, near: Side, far: Side) -> np.ndarray:
    reduced = graph.data - np.repeat(near.price, np.diff(graph.indptr))
    reduced -= far.price.take(graph.indices)
    return np.maximum(reduced, _HOP, out=reduced)
