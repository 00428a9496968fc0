"""`Solvers` on the host. They never build the whole matrix, so they take far longer series than the traced ones."""

import numpy as np

from jaxmatch.chain import NO_ROW
from jaxmatch.engine.decision import Solvers
from jaxmatch.engine.series import UNBOUNDED, Series
from jaxmatch.host.rounding import assign, best_slots


def sparse_solvers(series: Series) -> Solvers:
    least, greatest = series.band.tolist()
    band, known_row = None if greatest == UNBOUNDED else (least, greatest), series.times.known_row
    free_times, free_rows = np.flatnonzero(known_row == NO_ROW), np.flatnonzero(~series.rows.is_known)

    def assign_others(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if len(free_rows) == len(y):
            return assign(x, y, band=band).astype(np.int32)
        if band is not None:
            return assign(*_pinned(x, y, known_row), band=band).astype(np.int32)
        order = known_row.copy()
        order[free_times] = np.append(free_rows, NO_ROW)[assign(x[free_times], y[free_rows])]
        return order

    return Solvers(assign_others, best_slots)


def _pinned(x: np.ndarray, y: np.ndarray, known_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The series with each known pair moved far from everything else. Leaving the pairs out would upset the band."""
    times = np.flatnonzero(known_row != NO_ROW)
    far = 4 * np.sqrt(np.nansum(np.nanmax(np.concatenate([x, y]) ** 2, axis=0))) + 1
    x, y = (np.pad(z.astype(np.float64), ((0, 0), (0, 1))) for z in (x, y))
    y[known_row[times], -1] = far * (1 + np.arange(len(times)))
    x[times] = y[known_row[times]]
    return x, y
