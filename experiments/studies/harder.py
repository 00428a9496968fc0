"""Lost and foreign rows, missing cells, an unordered reference and shuffled coordinates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxmatch as jm
from experiments.output import Output, Settings, mean_and_error

Measurement = tuple[str, str, float]  # The case, what was measured, and its value in one trial.


def run(settings: Settings) -> Output:
    rng = np.random.default_rng(0)
    x, y = (frame.to_numpy()[: 20 if settings.quick else None] for frame in jm.load_weather())
    values = pd.DataFrame(
        [*_damaged(settings, rng), *_unordered(settings, x, y, rng), *_columns(settings, x, y, rng)],
        columns=["case", "measure", "value"],
    )
    groups = values.groupby(["case", "measure"], sort=False)["value"]
    return Output(
        pd.DataFrame({"case": c, "measure": m, "trials": len(v), **mean_and_error(v)} for (c, m), v in groups)
    )


def _damaged(settings: Settings, rng: np.random.Generator) -> Iterator[Measurement]:
    instances = [data for _, data in settings.instances(50, 6, 80, 0.8, 0.2)]
    for (x, y, order), (_, strangers, _) in zip(instances, instances[1:] + instances[:1], strict=True):
        fifth = len(x) // 5
        kept = np.maximum(order - fifth, -1)
        cases = {
            "a fifth lost": (x, y[fifth:], kept),
            "a fifth more, foreign": (x, np.vstack([y, strangers[:fifth]]), order),
            "a fifth replaced by foreign": (x, np.vstack([y[fifth:], strangers[:fifth]]), kept),
            "a fifth of the cells missing": (*(np.where(rng.random(z.shape) < 0.2, np.nan, z) for z in (x, y)), order),
        }
        for case, (reference, rows, truth) in cases.items():
            for method in ("assignment", "auto"):
                yield case, method, jm.recovery_fraction(jm.match(reference, rows, method).order, truth)


def _unordered(settings: Settings, x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Iterator[Measurement]:
    problems: list[tuple[str, np.ndarray, np.ndarray, np.ndarray | None]] = [("weather", x, y, None)]
    for kind, theta, d in (("identity", 0.9, 5), ("identity", 0.9, 10), ("orthogonal", 0.9, 5), ("gaussian", 0.5, 5)):
        for A, data in settings.instances(20, d, 100, theta, 0.1, kind):
            for told, system in (("given", A), ("unknown", None)):
                problems.append((f"{kind} {theta}, d={d}, A {told}", data.x, data.y[data.order], system))
    for case, reference, rows, system in problems:
        times, shuffle = rng.permutation(len(rows)), rng.permutation(len(rows))
        found = jm.match_unordered(reference[times], rows[shuffle], A=system)
        yield f"unordered {case}", "correspondence", np.mean(shuffle[found.order] == times)
        yield f"unordered {case}", "neighbours", np.mean(abs(np.diff(times[found.time_order])) == 1)
        yield f"unordered {case}", "neighbours by chance", 2 / len(rows)


def _columns(settings: Settings, x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Iterator[Measurement]:
    problems = [("weather", x, y)]
    for d, T in ((20, 30), (50, 5)):
        problems += [
            (f"d={d}, T={T}", data.x, data.y[data.order]) for _, data in settings.instances(30, d, T, 0.5, 0.5)
        ]
    for case, reference, rows in problems:
        shuffle = rng.permutation(rows.shape[1])
        found = jm.match_columns(reference, rows[:, shuffle])
        yield f"columns {case}", "recovery", jm.recovery_fraction(found.order, np.argsort(shuffle))
