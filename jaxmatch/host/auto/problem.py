"""The two series, prepared once for every model that `auto` tries."""

from typing import NamedTuple, Self

import numpy as np

from jaxmatch.posterior.noise import bridge_gaps, residual_steps


class Problem(NamedTuple):
    x: np.ndarray  # With its gaps bridged.
    doubt: np.ndarray  # The variance of each bridged cell.
    y: np.ndarray
    band: tuple[int, int] | None
    resolution: np.ndarray  # The least noise that each column's rounding allows.
    A: np.ndarray | None
    sigma: float | None
    explosive: bool  # Its steps grow geometrically, which only the CVAR model can follow.

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        y: np.ndarray,
        band: tuple[int, int] | None,
        A: np.ndarray | None,
        sigma: float | None,
    ) -> Self:
        sizes = _step_sizes(x)
        explosive = bool(sizes[1] > 0 and np.all(sizes[2:] > 4 * sizes[1:3]))
        # The CVAR model has no mean, so a common offset must go, unless centring would round the start away.
        if not sizes[3] > 10 * sizes[0] > 0:
            centre = np.nanmean(x, axis=0)
            x, y = x - centre, y - centre
        steps = np.diff(np.sort(y, axis=0), axis=0)
        step = np.nan_to_num(np.min(steps, axis=0, where=steps > 0, initial=np.inf), posinf=0)
        resolution = np.maximum(step / np.sqrt(12), 1e-9 * np.nanquantile(np.abs(y), 0.05, axis=0) + 1e-100)
        return cls(*bridge_gaps(x), y, band, resolution, A, sigma, explosive)

    def residual_steps(self, mean: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The noise about `mean` for draws of the order. A bridged cell tells nothing about it, and gives NaN."""
        return residual_steps(self.y, np.where(self.doubt > 0, np.nan, mean), steps)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x), len(self.y)

    @property
    def reach(self) -> int:
        """How many rows a time can choose from."""
        return len(self.y) if self.band is None else min(len(self.y), self.band[1] - self.band[0] + 1)

    @property
    def looks_uncalibrated(self) -> bool:
        """Whether the means or the spreads differ enough to suggest an offset or a gain."""
        x_variance, y_variance = self.x.var(axis=0).mean(), np.nanvar(self.y, axis=0).mean()
        offset = np.mean((np.nanmean(self.y, axis=0) - self.x.mean(axis=0)) ** 2)
        return bool(offset > 4 * y_variance / len(self.y) or not 0.9 < y_variance / x_variance < 2.5)


def _step_sizes(x: np.ndarray) -> np.ndarray:
    """The typical size of a step in each quarter of the series."""
    steps = np.nan_to_num(np.abs(np.diff(x, axis=0))).max(axis=1, initial=0)
    return np.array([np.median(quarter) for quarter in np.array_split(steps, 4)]) if len(steps) >= 4 else np.zeros(4)
