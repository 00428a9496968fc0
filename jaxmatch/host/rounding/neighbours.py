"""Nearest neighbours."""

import numpy as np

from jaxmatch.host.rounding.cheapest import cheapest
from jaxmatch.host.rounding.cost import Costs


def nearest_rows(queries: np.ndarray, points: np.ndarray, k: int, band: tuple[int, int] | None = None) -> np.ndarray:
    """The indices of about the `k` points nearest to each query, nearest first; -1 where the band has no more.

    Distances, missing cells and the band are as in `assign`.

    >>> nearest_rows(np.array([[1.9]]), np.array([[0.0], [1.0], [2.0]]), 2).tolist()
    [[2, 1]]
    """
    costs, rows = Costs.between(queries, points, band), np.arange(len(queries))
    columns = cheapest(costs, rows, np.zeros(len(points)), k).columns
    distances = costs.pairs(rows[:, None], columns)
    return np.take_along_axis(np.where(np.isinf(distances), -1, columns), np.argsort(distances, axis=1), axis=1)
