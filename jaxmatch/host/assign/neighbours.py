"""Nearest neighbours."""

import numpy as np
from scipy.spatial import KDTree

from jaxmatch.host.assign.cost import rescale

_QUERIES = 4096  # Queries between two chances to answer Ctrl-C.


def nearest_rows(queries: np.ndarray, points: np.ndarray, k: int) -> np.ndarray:
    """The indices `(len(queries), k)` of the `k` points nearest to each query, nearest first.

    >>> nearest_rows(np.array([[1.9]]), np.array([[0.0], [1.0], [2.0]]), 2)
    array([[2, 1]])
    """
    if not 1 <= k <= len(points):
        raise ValueError(f"k must be between 1 and the number of points, {len(points)}, but is {k}.")
    queries, points = np.split(rescale(np.concatenate([queries, points], dtype=np.float64)), [len(queries)])
    # In a tree's order, both stay in cache.
    by_query, by_point = KDTree(queries).indices, KDTree(points).indices
    tree = KDTree(points[by_point], leafsize=32)
    nearest = np.empty((len(queries), k), np.intp)
    for start in range(0, len(queries), _QUERIES):
        part = by_query[start : start + _QUERIES]
        nearest[part] = by_point[tree.query(queries[part], k, workers=-1)[1]].reshape(-1, k)
    return nearest
