"""What each mechanism of the engine is worth: `auto` with that one switched off, less `auto` as it is.

Each is tried on the kinds of problem that it can act on. A row gives the mean change in recovery, and in the Brier
score of the confidence, for which lower is better. The real problems take 150 rows near the end of each pair, and its
first three columns, since every change of settings compiles each shape anew. One problem can go from 0 to 1 on the last
digit of its input, so judge a mechanism by a paired mean over hundreds.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments import arrivals
from experiments.output import Output, Settings
from experiments.real_data import real_pairs, right_rows
from experiments.studies.headline import PROBLEMS
from jaxmatch.engine import settings as engine
from jaxmatch.host.auto import Given, auto

SHUFFLED, ORDERED, LOST, LONGER, FOREIGN, SIMULATED = KINDS = (
    "uniform shuffle", "some order left", "rows lost", "longer reference", "foreign rows", "simulated"
)  # fmt: skip
# The settings that switch each mechanism off, and where it is tried.
MECHANISMS: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
    "heavy tails": ({"tails": (0.002,)}, (SHUFFLED,)),
    "volatility": ({"volatility_precision": 1e9}, (SHUFFLED,)),
    "coupling between columns": ({"coupled_columns": 0}, (SHUFFLED,)),
    "longer lists on short series": ({"short_series": 0}, (SIMULATED,)),
    "vacant times that remember a row": ({"remembered_rows": 0}, (LOST,)),
    "trimmed restarts": ({"trimmed_share": 0.0}, (SHUFFLED, FOREIGN)),
    "windows": ({"restarts": 0}, (LONGER,)),
    "starts from the file as it is": ({"order_z_score": 1e9}, (ORDERED,)),
}
_ORDERED = (arrivals.reboots, arrivals.packets, arrivals.resent, arrivals.jittered, lambda _, n: np.arange(n))


class Case(NamedTuple):
    kind: str
    x: np.ndarray
    y: np.ndarray
    times: np.ndarray  # The true time of each row of `y`, or -1.


def run(settings: Settings) -> Output:
    cases = [case for case in _cases(settings) if not settings.quick or case.kind == SHUFFLED]
    intact = [_scores(case, {}) for case in cases]
    changes = [
        {"mechanism": name, "problems": case.kind} | dict(_scores(case, off) - before)
        for name, (off, kinds) in MECHANISMS.items()
        if not settings.quick or name == "heavy tails"
        for case, before in zip(cases, intact, strict=True)
        if case.kind in kinds
    ]
    groups = pd.DataFrame(changes).groupby(["mechanism", "problems"], sort=False)
    table = groups.agg(
        count=("recovery", "size"), recovery=("recovery", "mean"), se=("recovery", "sem"), brier=("brier", "mean")
    )
    return Output(table.reset_index())


def _cases(settings: Settings) -> Iterator[Case]:
    rng, n = np.random.default_rng(0), 20 if settings.quick else 150
    for number, (_, x, y) in enumerate(real_pairs(settings)):
        x, y = x[-3 * n :, :3], y[-3 * n :, :3]
        if x.shape[1] < 3:
            continue
        files = [(SHUFFLED, n, rng.permutation(n)), (ORDERED, n, _ORDERED[number % len(_ORDERED)](rng, n))]
        if number % 3 == 0 and len(x) == 3 * n:  # These take several times as long.
            files.append((LOST, n, rng.permutation(arrivals.with_losses(rng, n))))
            files.append((LONGER, 3 * n, rng.permutation(arrivals.no_clock(rng, n))))
        for kind, T, times in files:
            yield Case(kind, x[:T], y[times], times)

    for problem in [*PROBLEMS[:5], *[{**PROBLEMS[3], "T": 96, "sigma": sigma} for sigma in (1.2, 1.3, 1.4)]]:
        for _, data in settings.instances(4, **problem):
            yield Case(SIMULATED, data.x, data.y, np.argsort(data.order))
    for _, data in settings.instances(6, d=5, T=50, theta=0.8, sigma=0.2):
        is_foreign = rng.random(len(data.y)) < 0.15
        y = np.where(is_foreign[:, None], rng.normal(0, data.y.std(), data.y.shape), data.y)
        yield Case(FOREIGN, data.x, y, np.where(is_foreign, -1, np.argsort(data.order)))


def _scores(case: Case, changed: dict[str, Any]) -> pd.Series:
    found = auto(case.x, case.y, Given(settings=engine.Settings(**changed)), None, progress=False)
    right, placed = right_rows(found["order"], case.y, case.times), found["order"] >= 0
    errors = (found["confidence"] - right)[placed]
    return pd.Series({"recovery": right.sum() / np.sum(case.times >= 0), "brier": np.mean(errors**2)})
