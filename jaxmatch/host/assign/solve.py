"""The entry point."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def assign(
    x: np.ndarray, y: np.ndarray, *, band: tuple[int, int] | None = None, progress: bool = False
) -> np.ndarray:
    """The order that minimises the sum of `|x[t] - y[order[t]]|^2`; -1 where a time has no row."""
    scale = 2.0 ** (480 - max(np.frexp(max(np.nanmax(np.abs(x)), np.nanmax(np.abs(y))))[1], 0))
    total, shared = np.zeros((2, len(x), len(y)))
    for a, b in zip(x.T * scale, y.T * scale, strict=True):
        squares = np.subtract.outer(a, b) ** 2
        total += np.nan_to_num(squares)
        shared += ~np.isnan(squares)
    cost = np.where(shared > 0, total / np.maximum(shared, 1), total.sum() / max(shared.sum(), 1))
    if band is not None:
        lag = np.arange(len(y)) - np.arange(len(x))[:, None]
        cost[(lag < band[0]) | (lag > band[1])] = np.inf
    rows, columns = linear_sum_assignment(cost)
    order = np.full(len(x), -1)
    order[rows] = columns
    return order
