"""The entry point: chooses between sorting, the dense solver and candidate lists."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from tqdm import tqdm

from jaxmatch.host.assign.cost import Costs
from jaxmatch.host.assign.graph import any_matching
from jaxmatch.host.assign.sparse import CANDIDATES, solve_sparse

_DENSE_ENTRIES = 700**2  # Up to here the dense solver is the faster one.


def assign(
    x: np.ndarray, y: np.ndarray, *, band: tuple[int, int] | None = None, progress: bool = False
) -> np.ndarray:
    """The order that minimises the sum of `|x[t] - y[order[t]]|^2` over `min(T, N)` pairs.

    NaN cells are missing. A pair then costs `d` times its mean squared difference over the cells that both
    have or, if there are none, as much as a random pair does on average.

    Args:
        x: The reference, `(T, d)`.
        y: The shuffled series, `(N, d)`.
        band: Allows only `band[0] <= order[t] - t <= band[1]`. It must admit `min(T, N)` pairs.
        progress: Whether a long run shows a bar on stderr.

    Returns:
        The row of `y` for each time, `(T,)`, or -1 where a time has none.

    >>> assign(np.array([[0.0], [1.0], [2.0]]), np.array([[2.1], [0.1]]))
    array([ 1, -1,  0])
    """
    order = np.full(len(x), -1)
    if min(len(x), len(y)) == 0:
        return order
    costs = Costs.between(x, y, band)
    with tqdm(
        desc="Assigning", unit=" rows", unit_scale=True, delay=1, leave=False, disable=not progress
    ) as bar:
        if len(x) <= len(y):
            return _solve(costs, bar)
        order[_solve(costs.transpose(), bar)] = np.arange(len(y))
    return order


def _solve(costs: Costs, bar: tqdm) -> np.ndarray:
    """The column of each row, for a matrix with no more rows than columns."""
    n, m = costs.shape
    rows, columns = np.arange(n), np.arange(m)
    if (any_matching(costs) >= costs.stop).any():
        raise ValueError("The band is too narrow to match every row of the shorter series.")
    if n * m <= _DENSE_ENTRIES or n <= 4 * CANDIDATES:
        return linear_sum_assignment(costs.block(rows, columns))[1]

    partner = np.empty_like(rows)
    if costs.banded:
        partner[:] = solve_sparse(costs, bar)
    elif n == m and costs.x.shape[1] == 1 and costs.neutral is None:
        partner[np.argsort(costs.x[:, 0])] = np.argsort(costs.y[:, 0])
        return partner
    else:
        # In a tree's order, searches stay in cache and every other point is an even sample.
        by_x, by_y = (KDTree(np.nan_to_num(z)).indices for z in (costs.x, costs.y))
        partner[by_x] = by_y[solve_sparse(costs.take(by_x, by_y), bar)]

    # Rounding in the dearest pairs can hide far cheaper ones, so those are solved again without them.
    paid = costs.pairs(rows, partner)
    cheap = paid < 2.0**-20 * paid.max()
    if paid[cheap].any():
        columns = np.setdiff1d(columns, partner[~cheap])
        partner[cheap] = columns[_solve(costs.take(rows[cheap], columns), bar)]
    return partner
