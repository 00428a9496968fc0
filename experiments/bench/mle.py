"""The maximum-likelihood order: the time to a proof beside integer programming, and how often one is found."""

import functools
import time
from typing import Any

import jax
import numpy as np

import jaxmatch as jm
from experiments.bench.timing import side_by_side
from experiments.output import Settings
from experiments.yardsticks import mle_by_milp
from jaxmatch.mle import maximum_likelihood

D, THETA = 5, 0.9
_MILP_SECONDS = 120
_CELLS = [
    ("gaussian", 0.5, 60),
    ("orthogonal", 1.0, 60),
    ("gaussian", 1.0, 50),
    ("orthogonal", 2.0, 50),
    ("identity", 1.5, 50),
]


def against_milp(T: int, trials: int) -> dict[str, Any]:
    """Milliseconds a trial in float64, costs included, for orthogonal A at sigma 1."""
    instances = Settings().instances(trials, D, T, THETA, 1.0, "orthogonal")
    problems: list[Any] = [(data.x, data.y, A) for A, data in instances]
    with jax.enable_x64(True):
        ours = side_by_side({"": lambda: [jax.device_get(maximum_likelihood(*p)) for p in problems]}, 5)[""]
    theirs = side_by_side({"": lambda: [mle_by_milp(x, y, A, _MILP_SECONDS) for x, y, A in problems]}, 0)[""]
    return {
        "ms": 1e3 * ours.seconds / trials,
        "milp ms": 1e3 * theirs.seconds / trials,
        "ratio": theirs.seconds / ours.seconds,
        "compile s": ours.compile_seconds,
        "proved": sum(found.proved for found in ours.result),
        "milp proved": sum(order is not None for order in theirs.result),
        "same order": sum(map(np.array_equal, (found.order for found in ours.result), theirs.result)),
    }


def targets(trials: int) -> dict[str, Any]:
    """With the defaults in float32: the shares proved and ending above the truth, the recovery and the time."""
    found = {}
    for kind, sigma, T in _CELLS:
        instances = Settings().instances(trials, D, T, THETA, sigma, kind)
        _trial(*instances[0])
        start = time.perf_counter()
        proved, above, recovery = np.mean([_trial(*instance) for instance in instances], axis=0)
        ms = 1e3 * (time.perf_counter() - start) / trials
        found[f"{kind} {sigma} T={T}"] = f"(proved {proved:.2f} above {above:.2f} recovery {recovery:.2f} ms {ms:.0f})"
    return found


def _trial(A: Any, data: jm.Instance) -> tuple[float, float, float]:
    found, objective = maximum_likelihood(data.x, data.y, A), functools.partial(jm.mle_objective, x=data.x, y=data.y)
    above = objective(found.order, A=A) > objective(data.order, A=A)
    return float(found.proved), float(above), float(np.mean(found.order == data.order))
