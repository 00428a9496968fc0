"""Each stated size limit, once, under a cap on memory."""

from typing import Any

import numpy as np
from scipy import signal

import jaxmatch as jm
from experiments.bench.timing import cap_memory, side_by_side


def at_the_limit(method: str, T: int, d: int, sigma: float, **options: Any) -> dict[str, Any]:
    """One run of `match` with compiling, on series whose columns drift independently."""
    cap_memory()
    x, aligned = drifting_pair(T, d, sigma, 0.0 if method == "assignment" else 0.9)
    order = np.random.default_rng(1).permutation(T)
    y = aligned[np.argsort(order)]
    timed = side_by_side({"": lambda: jm.match(x, y, method, **options).order}, 0)[""]
    return {"s": timed.seconds, "recovery": np.mean(timed.result == order)}


def drifting_pair(T: int, d: int, sigma: float, theta: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
    """The paper's model with A = theta I, both series in time order."""
    rng = np.random.default_rng(0)
    x, noise = (signal.lfilter([1], [1, -theta], rng.normal(size=(T, d)), axis=0) for _ in range(2))
    return x, x + sigma * noise
