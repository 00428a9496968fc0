"""The entry point: chooses between sorting, the dense solvers and candidate lists."""

import contextlib

import numpy as np
import scipy

from jaxmatch.host.rounding.cheapest import CANDIDATES
from jaxmatch.host.rounding.cost import Costs, any_matching
from jaxmatch.host.rounding.dense import solve_dense
from jaxmatch.host.rounding.expanded import solve_expanded
from jaxmatch.host.rounding.twins import Twins

_EXPANDED_ROWS = 3000  # Beyond this, candidate lists cost less than a matrix product, however light the noise.
_DENSE_ENTRIES = 800**2  # Up to here the dense solver is the faster one.
_FALLBACK_ENTRIES = 2**27  # 1 GiB: the largest matrix formed for data that suits the dense solver.
_DISTINCT = 0.9  # The share of distinct rows below which identical ones are best merged.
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
    if band is None and len(x) == len(y) <= _EXPANDED_ROWS and (found := solve_expanded(x, y)) is not None:
        return found
    costs = Costs.between(x, y, band)
    with contextlib.ExitStack() as stack:
        if progress:
            from tqdm import tqdm

            bar = stack.enter_context(tqdm(desc="Assigning", unit=" rows", unit_scale=True, delay=1, leave=False))
            costs = costs._replace(advance=bar.update)
        if len(x) <= len(y):
            return _solve(costs)
        order[_solve(costs.transpose())] = np.arange(len(y))
    return order


def _solve(costs: Costs) -> np.ndarray:
    """The column of each row, for a matrix with no more rows than columns."""
    n, m = costs.shape
    if (any_matching(costs) >= costs.stop).any():
        raise ValueError("The band is too narrow to match every row of the shorter series.")
    if n * m <= _DENSE_ENTRIES or n <= 4 * CANDIDATES:
        return solve_dense(costs)
    if n == m and costs.x.shape[1] == 1 and costs.neutral is None and not costs.banded:
        return np.argsort(costs.y[:, 0])[np.argsort(np.argsort(costs.x[:, 0]))]
    affordable = n * m <= _FALLBACK_ENTRIES and 2 * costs.width > m
    partner = _solve_in_lists(costs)

    # Rounding in the dearest pairs can hide far cheaper ones, so those are solved again without them.
    spent = costs.pairs(np.arange(n), partner)
    cheap = spent < _FAR_CHEAPER * spent.max()
    if spent[cheap].any():
        columns = np.setdiff1d(np.arange(m), partner[~cheap])
        rest = costs.take(np.flatnonzero(cheap), columns)
        # An explosive series would need this again for every few powers of ten.
        explosive = 0 < np.median(spent[cheap]) < _FAR_CHEAPER * spent[cheap].max()
        partner[cheap] = columns[solve_dense(rest) if affordable and explosive else _solve(rest)]
    return partner


def _solve_in_lists(costs: Costs) -> np.ndarray:
    from jaxmatch.host.rounding.sparse import solve_sparse
    from jaxmatch.host.rounding.transport import solve_transport

    if costs.banded:
        return solve_sparse(costs).astype(np.intp)
    # In a k-d tree's order, searches stay in cache and every other point is an even sample.
    rows, columns = (scipy.spatial.KDTree(np.nan_to_num(z)).indices for z in (costs.x, costs.y))
    is_rounded = any(len(Twins(z).first) < _DISTINCT * len(z) for z in (costs.x, costs.y))
    solve = solve_transport if is_rounded else solve_sparse
    return columns[solve(costs.take(rows, columns))][np.argsort(rows)]
