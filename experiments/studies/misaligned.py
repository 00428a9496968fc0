"""`auto` on real pairs that do not line up, beside the same rows where they do.

It takes the last 600 rows of each pair on which most of a plain window of 150 is put back.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from experiments.output import Output, Settings
from experiments.real_data import attempt, real_pairs

_WORKABLE = 0.6
Case = tuple[str, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]  # Name, reference, rows, their times, options.


def run(settings: Settings) -> Output:
    numbers = []
    for name, x, y in real_pairs(settings):
        rows = 20 if settings.quick else 150 if settings.data else len(x) // 4
        x, y = x[-4 * rows :], y[-4 * rows :]
        if len(x) < 4 * rows or (plain := attempt(x[:rows], y[:rows]).got) < _WORKABLE * (not settings.quick):
            continue
        for case, reference, values, times, options in _cases(x, y, rows):
            found = attempt(reference, values, times, **options)
            lined_up = plain if "frame" in options else attempt(reference[times], values).got
            numbers.append({"case": case, "pair": name, "lined up": lined_up, "got": found.got, "claims": found.claims})
    return Output(pd.DataFrame(numbers))


def _cases(x: np.ndarray, y: np.ndarray, rows: int) -> Iterator[Case]:
    rng, first, d = np.random.default_rng(0), np.arange(rows), x.shape[1]
    window, thirds, kept = first + 5 * rows // 4, 3 * first + 1, np.flatnonzero(rng.random(rows) > 0.2)
    yield "a reference four times as long", x, y[window], window, {}
    yield "a third of the rate", x[: 3 * rows], y[thirds], thirds, {}
    yield "a fifth of the rows lost", x[:rows], y[kept], kept, {}
    uneven = np.cumsum(1 + (rng.random(rows) < 0.2) * rng.integers(1, 10, rows))
    yield "uneven steps", x[uneven], y[uneven], first, {"times": uneven}

    x, y, unknown = x[:rows], y[:rows], {"frame": "unknown"}
    yield "columns in another order", x, y[:, ::-1], first, unknown
    yield "columns mixed", x, (y / y.std(axis=0)) @ np.linalg.qr(rng.normal(size=(d, d)))[0], first, unknown
    yield "a column that the reference lacks", x[:, :-1], y, first, unknown
