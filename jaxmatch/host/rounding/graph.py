"""The candidate pairs, as a sparse matrix of their costs."""

import numpy as np
from scipy.sparse import csr_array

from jaxmatch.host.rounding.cost import Costs, any_matching
from jaxmatch.host.rounding.twins import Twins


class Graph:
    """A growing set of pairs that always holds a matching of all rows."""

    def __init__(self, costs: Costs) -> None:
        self.costs = costs
        self._twins = Twins(costs.x), Twins(costs.y)
        self._rng = np.random.default_rng(0)
        self._pattern = csr_array(costs.shape, dtype=bool)
        self._pending: list[np.ndarray] = []
        self.add(np.arange(len(costs.x)), any_matching(costs))

    def add(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Add those of the pairs that the band allows. The indices broadcast."""
        rows, columns = (index.ravel() for index in np.broadcast_arrays(rows, columns))
        # Searches return the same few of many identical points; random twins share out the demand.
        in_x, in_y = self._twins
        tied = (in_x.size[rows] > 1) | (in_y.size[columns] > 1)
        rows = np.concatenate([rows, in_x.draw(rows[tied], self._rng)], dtype=np.int32)
        columns = np.concatenate([columns, in_y.draw(columns[tied], self._rng)], dtype=np.int32)
        allowed = self.costs.allows(rows, columns)
        self._pending.append(np.stack([rows[allowed], columns[allowed]]))

    def matrix(self) -> csr_array:
        """The costs of the pairs, with zeros stored explicitly."""
        if self._pending:
            added, self._pending = np.hstack(self._pending), []
            self._pattern += csr_array((np.ones(added.shape[1], bool), tuple(added)), self.costs.shape)
        rows = np.repeat(np.arange(len(self.costs.x)), np.diff(self._pattern.indptr))
        values = self.costs.pairs(rows, self._pattern.indices.astype(np.intp))
        return csr_array((values, self._pattern.indices, self._pattern.indptr), self.costs.shape)
