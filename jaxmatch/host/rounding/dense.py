"""Assignment on the whole cost matrix."""

from multiprocessing.pool import ThreadPool

import numpy as np
import scipy

from jaxmatch.host.rounding.cost import Costs

_BLOCK = 2**20  # Entries computed at once, which bounds the temporaries.


def solve_dense(costs: Costs) -> np.ndarray:
    """The column of each row, for a matrix with no more rows than columns."""
    n, m = costs.shape
    rows, columns = np.arange(n), np.arange(m)
    if n * m <= _BLOCK:
        return scipy.optimize.linear_sum_assignment(costs.block(rows, columns))[1]
    matrix = np.empty((n, m))
    for part in np.array_split(rows, min(n, n * m // _BLOCK)):
        matrix[part] = costs.block(part, columns)
    # SciPy does not answer Ctrl-C, but a wait for a daemon thread does.
    with ThreadPool(1) as pool:
        return pool.apply(scipy.optimize.linear_sum_assignment, (matrix,))[1]
