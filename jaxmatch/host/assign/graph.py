"""The candidate pairs, as a sparse matrix of their costs."""

import numpy as np
from scipy.sparse import csr_array

from jaxmatch.host.assign.cost import Costs


class Graph:
    """A growing set of pairs that always holds a matching of all rows."""

    def __init__(self, costs: Costs) -> None:
        self.costs = costs
        self._twins = _Twins(costs.x), _Twins(costs.y)
        self._rng = np.random.default_rng(0)
        self._pattern = csr_array(costs.shape, dtype=bool)
        self.add(np.arange(len(costs.x)), any_matching(costs))

    def add(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Add those of the pairs that the band allows. The indices broadcast."""
        rows, columns = (index.ravel() for index in np.broadcast_arrays(rows, columns))
        # Searches return the same few of many identical points; random twins share out the demand.
        rows, columns = (
            np.concatenate([index, twins.draw(index, self._rng)], dtype=np.int32)
            for index, twins in zip((rows, columns), self._twins, strict=True)
        )
        allowed = self.costs.allows(rows, columns)
        self._pattern += csr_array((allowed[allowed], (rows[allowed], columns[allowed])), self.costs.shape)

    def matrix(self) -> csr_array:
        """The costs of the pairs, with zeros stored explicitly."""
        pairs = self._pattern.tocoo()
        values = self.costs.pairs(pairs.row.astype(np.intp), pairs.col.astype(np.intp))
        return csr_array((values, self._pattern.indices, self._pattern.indptr), self.costs.shape)


def any_matching(costs: Costs) -> np.ndarray:
    """A column for each row, regardless of cost: spread evenly, or the earliest that the band allows."""
    n, m = costs.shape
    rows = np.arange(n)
    return rows + np.maximum.accumulate(costs.first - rows) if costs.banded else rows * m // n


class _Twins:
    """The groups of identical rows in an array."""

    def __init__(self, points: np.ndarray) -> None:
        keys = np.ascontiguousarray(points).view(f"V{points.itemsize * points.shape[1]}").ravel()
        _, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        self._members = np.argsort(group)
        self._start, self._size = (np.cumsum(sizes) - sizes)[group], sizes[group]

    def draw(self, index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._members[self._start[index] + rng.integers(self._size[index])]
