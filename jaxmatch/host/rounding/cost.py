"""The cost of a pair, for listed pairs or for a block of the matrix."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy

from jaxmatch.host.inputs import shared_columns


class Costs(NamedTuple):
    """A cost matrix that is never stored: rows stand for `x`, columns for `y`."""

    x: np.ndarray
    y: np.ndarray
    # Row i may take the columns first[i] <= j < stop[i]. Neither bound decreases with i.
    first: np.ndarray
    stop: np.ndarray
    # The cost of a pair that shares no cell; None when no cell is missing.
    neutral: float | None
    # Told how many more rows have been searched, for a progress bar.
    advance: Callable[[int], object] = lambda _: None

    @classmethod
    def between(cls, x: np.ndarray, y: np.ndarray, band: tuple[int, int] | None = None) -> Self:
        """The costs between two series, up to changes that keep the best matching."""
        cells = np.concatenate([x, y], dtype=np.float64)
        missing = np.isnan(cells)
        if np.isinf(cells).any():
            raise ValueError("The series must not hold infinite values.")
        # Scale exactly, by the power of two that keeps sums of squares finite and small squares nonzero.
        largest = np.fmax.reduce(np.abs(cells), axis=None, initial=0.0)
        x, y = np.split(np.ldexp(cells, 480 - np.frexp(largest)[1]), [len(x)])
        if len(x) == len(y) and not missing.any():
            # An offset adds the same to every full matching, and a large one would round the rest away.
            a, b = np.asfortranarray(x), np.asfortranarray(y)  # NumPy reduces along short rows slowly.
            offset = b.mean(axis=0) - a.mean(axis=0)
            y = y - offset * (np.abs(offset) > np.ptp(a, axis=0) + np.ptp(b, axis=0))
        low, high = band or (-len(x), len(y))
        first, stop = (np.clip(np.arange(len(x)) + lag, 0, len(y)) for lag in (low, high + 1))
        return cls(x, y, first, stop, _random_pair_cost(x, y) if missing.any() else None)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x), len(self.y)

    @property
    def banded(self) -> bool:
        return bool(self.first[-1] > 0 or self.stop[0] < len(self.y))

    @property
    def width(self) -> int:
        """The most columns that a row may choose from."""
        return int((self.stop - self.first).max())

    def transpose(self) -> Self:
        columns = np.arange(len(self.y))
        first, stop = (np.searchsorted(bound, columns, side="right") for bound in (self.stop, self.first))
        return self._replace(x=self.y, y=self.x, first=first, stop=stop)

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Self:
        """A submatrix. In a band, the indices must be sorted."""
        first, stop = (np.searchsorted(columns, bound[rows]) for bound in (self.first, self.stop))
        return self._replace(x=self.x[rows], y=self.y[columns], first=first, stop=stop)

    def allows(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (self.first[rows] <= columns) & (columns < self.stop[rows])

    def pairs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The entries at the given indices, which broadcast; infinite outside the band."""
        total = np.zeros(np.broadcast_shapes(rows.shape, columns.shape))
        shared = np.zeros(total.shape, np.int32)
        for a, b in zip(self.x.T, self.y.T, strict=True):
            square = np.square(a[rows] - b[columns])
            if self.neutral is not None:
                shared += square >= 0
                square = np.fmax(square, 0.0)
            total += square
        if self.neutral is not None:
            total = np.where(shared > 0, total * self.x.shape[1] / np.maximum(shared, 1), self.neutral)
        return self.forbid(total, rows, columns)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The entries of all the given rows against all the given columns."""
        if self.neutral is not None:
            return self.pairs(rows[:, None], columns)
        values = scipy.spatial.distance.cdist(self.x[rows], self.y[columns], "sqeuclidean")
        return self.forbid(values, rows[:, None], columns)

    def forbid(self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Overwrite the values outside the band with infinity."""
        if self.banded:
            values[~self.allows(rows, columns)] = np.inf
        return values


def any_matching(costs: Costs) -> np.ndarray:
    """A column for each row, regardless of cost: spread evenly, or the earliest that the band allows."""
    n, m = costs.shape
    rows = np.arange(n)
    return rows + np.maximum.accumulate(costs.first - rows) if costs.banded else rows * m // n


def _random_pair_cost(x: np.ndarray, y: np.ndarray) -> float:
    both = shared_columns(x, y)
    if not both.any():
        return 0.0
    a, b = x[:, both], y[:, both]
    offset = np.nanmean(a, axis=0) - np.nanmean(b, axis=0)
    return float(np.mean(np.nanvar(a, axis=0) + np.nanvar(b, axis=0) + offset**2) * x.shape[1])
