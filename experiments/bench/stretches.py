"""A long file in ordered stretches, beside the same rows after a uniform shuffle."""

from functools import partial
from typing import Any

import numpy as np

import jaxmatch as jm
from experiments.arrivals import reboots, uniform
from experiments.bench.limits import drifting_pair
from experiments.bench.timing import side_by_side


def against_uniform(T: int, sigma: float, repeats: int, stretches: int = 100) -> dict[str, Any]:
    """Without repeats, the stretches go first and so pay for the compiling."""
    (x, aligned), rng = drifting_pair(T, 5, sigma), np.random.default_rng(1)
    files = {"stretches": reboots(rng, T, T // stretches), "uniform": uniform(rng, T)}
    timed = side_by_side({name: partial(jm.match, x, aligned[times]) for name, times in files.items()}, repeats)
    figures: dict[str, Any] = {"stretches found": len(timed["stretches"].result.stretches)}
    for name, times in files.items():
        figures[f"{name} s"] = timed[name].seconds
        figures[f"{name} recovery"] = np.mean(times[timed[name].result.order] == np.arange(T))
    return figures
