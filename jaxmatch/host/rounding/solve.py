"""The entry point: chooses between sorting, the dense solver and candidate lists."""

import numpy as np
from scipy.spatial import KDTree
from tqdm import tqdm

from jaxmatch.host.rounding.cost import Costs
from jaxmatch.host.rounding.dense import solve_dense
from jaxmatch.host.rounding.graph import any_matching
from jaxmatch.host.rounding.sparse import CANDIDATES, solve_sparse
from jaxmatch.host.rounding.twins import Twins

_DENSE_ENTRIES = 800**2  # Up to here the dense solver is the faster one.
_FALLBACK_ENTRIES = 2**27  # 1 GiB: the largest matrix formed for data that suits the dense solver.
_FAR_CHEAPER = 2.0**-20


def assign(x: np.ndarray, y: np.ndarray, *, band: tuple[int, int] | None = None, progress: bool = False) -> np.ndarray:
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
    with tqdm(desc="Assigning", unit=" rows", unit_scale=True, delay=1, leave=False, disable=not progress) as bar:
        if len(x) <= len(y):
            return _solve(costs, bar)
        order[_solve(costs.transpose(), bar)] = np.arange(len(y))
    return order


def _solve(costs: Costs, bar: tqdm) -> np.ndarray:
    """The column of each row, for a matrix with no more rows than columns."""
    n, m = costs.shape
    if (any_matching(costs) >= costs.stop).any():
        raise ValueError("The band is too narrow to match every row of the shorter series.")
    if n * m <= _DENSE_ENTRIES or n <= 4 * CANDIDATES:
        return solve_dense(costs)
    if n == m and costs.x.shape[1] == 1 and costs.neutral is None and not costs.banded:
        return np.argsort(costs.y[:, 0])[np.argsort(np.argsort(costs.x[:, 0]))]
    affordable = n * m <= _FALLBACK_ENTRIES and 2 * costs.width > m
    # The dense solver is at its best when most rows have more twins than a list can hold.
    if affordable and all(np.median(Twins(z).size) > 2 * CANDIDATES for z in (costs.x, costs.y)):
        return solve_dense(costs)
    partner = solve_sparse(costs, bar).astype(np.intp) if costs.banded else _solve_in_tree_order(costs, bar)

    # Rounding in the dearest pairs can hide far cheaper ones, so those are solved again without them.
    spent = costs.pairs(np.arange(n), partner)
    cheap = spent < _FAR_CHEAPER * spent.max()
    if spent[cheap].any():
        columns = np.setdiff1d(np.arange(m), partner[~cheap])
        rest = costs.take(np.flatnonzero(cheap), columns)
        # An explosive series would need this again for every few powers of ten.
        explosive = 0 < np.median(spent[cheap]) < _FAR_CHEAPER * spent[cheap].max()
        partner[cheap] = columns[solve_dense(rest) if affordable and explosive else _solve(rest, bar)]
    return partner


def _solve_in_tree_order(costs: Costs, bar: tqdm) -> np.ndarray:
    """In a k-d tree's order, searches stay in cache and every other point is an even sample."""
    rows, columns = (KDTree(np.nan_to_num(z)).indices for z in (costs.x, costs.y))
    return columns[solve_sparse(costs.take(rows, columns), bar)][np.argsort(rows)]
