"""Identical rows."""

import numpy as np


class Twins:
    """The groups of identical rows in an array. `size` has the size of each row's group."""

    def __init__(self, points: np.ndarray) -> None:
        # Comparing bytes makes missing cells equal; adding zero does the same for signed zeros.
        keys = np.ascontiguousarray(points + 0.0).view(f"V{points.itemsize * points.shape[1]}").ravel()
        _, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        self._members = np.argsort(group)
        self._start, self.size = (np.cumsum(sizes) - sizes)[group], sizes[group]

    def draw(self, index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random member of each given row's group."""
        return self._members[self._start[index] + rng.integers(self.size[index])]
