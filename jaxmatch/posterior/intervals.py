"""When each row was taken, where its exact time is unknowable. For NumPy arrays."""

import numpy as np

from jaxmatch.noise.series import NO_ROW, Series
from jaxmatch.posterior.verdict import Shares

LEVEL = 0.9
_NEGLIGIBLE, _MOST = 1e-5, 0.999


def intervals(series: Series, found: Shares, order: np.ndarray, faith: float, trusted: bool) -> np.ndarray:
    """For each time, (T, 2), the first and last of a span that holds its row's true time with probability `LEVEL`.

    It spans the row's likeliest times, and its own. The less `faith` there is in the marginals, the more of them it
    takes in. For a match that is not `trusted`, it is every time that the row could have.
    """
    (T, _), N = found.rows.shape, len(series.y)
    needed = min(LEVEL / max(faith, LEVEL), _MOST)
    times, slots = np.nonzero((found.rows != NO_ROW) & (found.shares > _NEGLIGIBLE))
    rows, shares = found.rows[times, slots], found.shares[times, slots].astype(np.float64)
    shares /= np.bincount(rows, shares, N)[rows]
    queue = np.lexsort([-shares, rows])
    times, rows, shares = times[queue], rows[queue], shares[queue]
    before = np.cumsum(shares) - shares
    kept = before - before[np.searchsorted(rows, rows)] < needed
    first, last = np.full(N, T), np.full(N, -1)
    np.minimum.at(first, rows[kept], times[kept])
    np.maximum.at(last, rows[kept], times[kept])

    own, twin = np.arange(T), series.rows.twin[order]
    span = np.column_stack([np.minimum(first[twin], own), np.maximum(last[twin], own)])
    widest = np.clip(order[:, None] - series.band[::-1], 0, T - 1)
    return np.where((order == NO_ROW)[:, None], NO_ROW, np.where((trusted & (last[twin] >= 0))[:, None], span, widest))
