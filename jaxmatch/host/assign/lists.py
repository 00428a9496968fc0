"""Assignment within given lists of candidates."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

# SciPy's sparse solver can hang on near ties, but not on whole numbers.
_LEVELS = 2**24


def best_slots(rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The slot of each list, (T, k), with the highest total score that uses no row twice.

    The last slot is no row and can always be taken. Elsewhere a row of -1 or a score of -inf is left out.

    >>> best_slots(np.array([[0, 1, -1], [0, -1, -1]]), np.array([[5.0, 4.0, 0.0], [3.0, 9.0, 0.0]])).tolist()
    [1, 0]
    """
    T, N = len(rows), rows.max() + 1
    columns = np.column_stack([rows[:, :-1], N + np.arange(T)])
    times, slots = np.nonzero((columns >= 0) & (scores >= scores[:, -1:]))
    costs = scores.max() - scores[times, slots].astype(np.float64)
    costs = 1 + np.rint(costs * (_LEVELS / (costs.max() or 1)))
    chosen = min_weight_full_bipartite_matching(csr_array((costs, (times, columns[times, slots])), (T, N + T)))[1]
    return np.argmax(columns == chosen[:, None], axis=1).astype(np.int32)
