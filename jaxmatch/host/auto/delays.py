"""How late rows tend to be, within the band that `max_delay` allows."""

import numpy as np

from jaxmatch.posterior.noise import NO_ROW


def fit_delay_costs(band: tuple[int, int], rows: np.ndarray, marginals: np.ndarray) -> np.ndarray:
    """A cost for each `order[t] - t` in the band, low for the delays that the marginals make common."""
    counts = np.bincount(_places(band, rows).ravel(), (marginals * (rows != NO_ROW)).ravel(), band[1] - band[0] + 1)
    shares = (counts + 0.5) / np.sum(counts + 0.5)
    # Under the once-only rule, these are the weights whose marginals are the shares (Bethe).
    costs = -np.log(shares * (1 - shares) + 1e-9)
    return (costs - costs @ shares).astype(np.float32)


def slot_delay_costs(band: tuple[int, int], rows: np.ndarray, costs: np.ndarray) -> np.ndarray:
    return np.where(rows == NO_ROW, 0, costs[_places(band, rows)])


def _places(band: tuple[int, int], rows: np.ndarray) -> np.ndarray:
    return np.where(rows == NO_ROW, 0, rows - np.arange(len(rows))[:, None] - band[0])
