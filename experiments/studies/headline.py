"""Assignment, `posterior` with A and sigma given, and `auto` with nothing given, on six simulated problems."""

from typing import Any

import pandas as pd

from experiments.curves import LONG, WIDE
from experiments.output import Output, Settings, summarise

PROBLEMS: list[dict[str, Any]] = [
    {**LONG, "kind": "gaussian", "theta": 0.5, "sigma": 0.5},
    {**LONG, "kind": "gaussian", "theta": 0.9, "sigma": 0.5},
    {**LONG, "kind": "gaussian", "theta": 0.9, "sigma": 1.0},
    {**LONG, "kind": "orthogonal", "theta": 0.9, "sigma": 1.0},
    {**LONG, "kind": "identity", "theta": 0.9, "sigma": 1.0},
    {**WIDE, "kind": "gaussian", "theta": 0.5, "sigma": 5.0},
]
METHODS: list[dict[str, Any]] = [
    {"methods": ["assignment", "posterior"]},
    {"methods": ["auto"], "known_A": False, "known_sigma": False},
]


def run(settings: Settings) -> Output:
    trials = pd.concat(
        settings.sweep(**problem, **methods, seeds=100).assign(kind=problem["kind"])
        for problem in PROBLEMS
        for methods in METHODS
    )
    keys = ["kind", "theta", "sigma", "d", "T", "method"]
    return Output(summarise(trials, keys).assign(confidence=summarise(trials, keys, "confidence")["mean"]))
