"""Exact assignment against dense solvers, and the time and memory of long series."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import jaxmatch as jm
from experiments.bench.timing import side_by_side
from experiments.output import Settings


def against_dense(T: int, sigma: float) -> dict[str, Any]:
    """Seconds, with the costs. All must reach the same total cost."""
    import lap
    import ot

    ((_, (x, y, _)),) = Settings().instances(1, 5, T, 0.5, sigma)

    def costs() -> np.ndarray:
        return cdist(x, y, "sqeuclidean")

    timed = side_by_side(
        {
            "jaxmatch": lambda: jm.match(x, y, "assignment").order,
            "scipy": lambda: linear_sum_assignment(costs())[1],
            "lap": lambda: lap.lapjv(costs())[1],
            "pot": lambda: ot.emd([], [], costs(), numItermax=10**9).argmax(axis=1),
        },
        3,
    )
    totals = [np.sum((y[timing.result] - x) ** 2) for timing in timed.values()]
    ours, *peers = (timing.seconds for timing in timed.values())
    seconds = {f"{name} s": timing.seconds for name, timing in timed.items()}
    return seconds | {"ratio": min(peers) / ours, "same optimum": bool(np.ptp(totals) < 1e-9 * totals[0])}


def alone(method: str, T: int, d: int, kind: str, theta: float, sigma: float, repeats: int) -> dict[str, Any]:
    """With no repeats, the one run's time includes compiling."""
    ((_, (x, y, order)),) = Settings().instances(1, d, T, theta, sigma, kind)
    timed = side_by_side({method: lambda: jm.match(x, y, method).order}, repeats)[method]
    found = {"s": timed.seconds, "compile s": timed.compile_seconds, "recovery": np.mean(timed.result == order)}
    if method == "assignment":
        return found
    return found | {"assignment's recovery": np.mean(jm.match(x, y, "assignment").order == order)}
