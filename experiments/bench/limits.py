"""Each stated size limit, once, under a cap on memory."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

import jaxmatch as jm
from experiments.bench.timing import cap_memory, side_by_side


def at_the_limit(method: str, T: int, d: int, sigma: float, **options: Any) -> dict[str, Any]:
    """One run of `match` with compiling, on series whose columns drift independently."""
    pair = drifting_pair(T, d, sigma, 0.0 if method == "assignment" else 0.9)
    return shuffled_once(partial(jm.match, method=method, **options), *pair)


def task_at_the_limit(task: Callable[..., Any], T: int, d: int, axis: int) -> dict[str, Any]:
    """One run of a task that matches rows (axis 0) or columns (axis 1)."""
    return shuffled_once(task, *drifting_pair(T, d, 0.5), axis)


def shuffled_once(restore: Callable[..., Any], x: np.ndarray, aligned: np.ndarray, axis: int = 0) -> dict[str, Any]:
    cap_memory()
    order = np.random.default_rng(1).permutation(aligned.shape[axis])
    y = aligned.take(np.argsort(order), axis)
    timed = side_by_side({"": lambda: restore(x, y).order}, 0)[""]
    return {"s": timed.seconds, "recovery": np.mean(timed.result == order)}


def drifting_pair(T: int, d: int, sigma: float, theta: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
    """The paper's model with A = theta I, both series in time order."""
    rng = np.random.default_rng(0)
    x, noise = (signal.lfilter([1], [1, -theta], rng.normal(size=(T, d)), axis=0) for _ in range(2))
    return x, x + sigma * noise
