"""Nearest neighbours."""

import numpy as np
from scipy.spatial import KDTree


def nearest_rows(queries: np.ndarray, points: np.ndarray, k: int) -> np.ndarray:
    """The indices `(len(queries), k)` of the points nearest to each query, nearest first."""
    return KDTree(points, leafsize=32).query(queries, k, workers=-1)[1].reshape(len(queries), k)
