"""Exact assignment against dense solvers, and the time and memory of long series."""

import time
from typing import Any

import lap
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import jaxmatch as jm
from experiments.bench.timing import side_by_side
from experiments.output import Settings


def against_dense(T: int, sigma: float, repeats: int) -> dict[str, Any]:
    """Milliseconds of CPU, with the costs. All must reach the same total cost."""
    import ot

    ((_, (x, y, _)),) = Settings().instances(1, 5, T, 0.5, sigma)

    def costs() -> np.ndarray:
        return cdist(x, y, "sqeuclidean")

    timed = side_by_side(
        {
            "jaxmatch": lambda: jm.match(x, y, "assignment").order,
            "scipy": lambda: linear_sum_assignment(costs())[1],
            "lap": lambda: lap.lapjv(costs())[1],
        },
        repeats,
        time.process_time,
    )
    # Apart, as it leaves the caches cold for whichever contender comes next.
    timed |= side_by_side(
        {"pot": lambda: ot.emd([], [], costs(), numItermax=10**9).argmax(axis=1)}, min(repeats, 3), time.process_time
    )
    totals = [np.sum((y[timing.result] - x) ** 2) for timing in timed.values()]
    ours, *peers = (timing.seconds for timing in timed.values())
    times = {f"{name} ms": 1e3 * timing.seconds for name, timing in timed.items()}
    return times | {"ratio": min(peers) / ours, "same optimum": bool(np.ptp(totals) < 1e-9 * totals[0])}


def nearby_lengths(first: int, count: int) -> dict[str, Any]:
    """`auto` on one series of each length in a new process, as on a folder of files."""
    series = [Settings().instances(1, 5, T, 0.9, 0.25)[0][1] for T in range(first, first + count)]
    timed = side_by_side({"": lambda: [np.mean(jm.match(x, y).order == order) for x, y, order in series]}, 1)[""]
    return {"s": timed.seconds + timed.compile_seconds, "warm s": timed.seconds, "recovery": np.mean(timed.result)}


def alone(method: str, T: int, d: int, kind: str, theta: float, sigma: float, repeats: int) -> dict[str, Any]:
    """With no repeats, the one run's time includes compiling."""
    ((_, (x, y, order)),) = Settings().instances(1, d, T, theta, sigma, kind)
    timed = side_by_side({method: lambda: jm.match(x, y, method).order}, repeats)[method]
    found = {"s": timed.seconds, "compile s": timed.compile_seconds, "recovery": np.mean(timed.result == order)}
    if method == "assignment":
        return found
    return found | {"assignment's recovery": np.mean(jm.match(x, y, "assignment").order == order)}
