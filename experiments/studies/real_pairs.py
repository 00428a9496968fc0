"""`auto` and assignment on real pairs: the first 8 windows of 150 rows, and the first 2 of 900.

Without `--data`, it takes the weather that ships with the package. Each 150-row window is also tried against the
other file's window that is farthest from it in time, which should not be trusted.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxmatch as jm
from experiments.output import Output, Settings, new_figure
from experiments.reliability import draw_reliability
from jaxmatch.files import load_pair
from jaxmatch.plots.style import STYLES


def run(settings: Settings) -> Output:
    lengths = {20: 1} if settings.quick else {150: 8, 900: 2}
    windows = pd.DataFrame(
        {"pair": name, "rows": rows, **_window(x, y, start, rows, with_unrelated=count > 2)}
        for name, x, y in _pairs(settings)
        for rows, count in lengths.items()
        for start in range(0, min(count * rows, len(x) - rows + 1), rows)
    )
    means = windows.drop(columns=["each_confidence", "each_right"]).groupby(["pair", "rows"]).mean().reset_index()

    figure, ((bars, diagram),) = new_figure(1, 2, width_ratios=[3, 2])
    figure.set_size_inches(8.7, 3.8)
    places = np.arange(len(means))
    for shift, method in ((-0.2, "assignment"), (0.2, "auto")):
        bars.barh(places + shift, means[method], 0.4, color=STYLES[method][0], label=method)
    bars.plot(means["confidence"], places + 0.2, "k|", markersize=9, label="auto's mean confidence")
    bars.set_yticks(places, means["pair"] + ", " + means["rows"].astype(str) + " rows")
    bars.set(xlabel="recovery fraction", xlim=(0, 1.02), ylim=(len(means) - 0.4, -0.6))
    bars.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    points = []
    for number, (name, pair) in enumerate(windows.groupby("pair")):
        confidence, right = (np.concatenate(pair[column].tolist()) for column in ("each_confidence", "each_right"))
        style: dict[str, Any] = {"color": STYLES["auto"][0], "linestyle": ["-", "--", ":", "-."][number % 4]}
        points.append(
            draw_reliability(diagram, confidence, right, label=name, marker="osD^"[number % 4], **style).assign(
                pair=name
            )
        )
    return Output(
        pd.concat({"bars": means, "reliability": pd.concat(points)}, names=["panel"]).reset_index("panel"), figure
    )


def _pairs(settings: Settings) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    if settings.data is None:
        laguardia, newark = jm.load_weather()
        yield "weather excerpt", laguardia.to_numpy(), newark.to_numpy()
        return
    references = sorted(settings.data.glob("**/reference.csv"))
    if not references:
        raise ValueError(f"{settings.data} holds no folder with a reference.csv and an other.csv")
    for reference in references:
        pair = load_pair(reference, reference.with_name("other.csv"))
        yield reference.parent.name, pair.x, pair.y


def _window(x: np.ndarray, y: np.ndarray, start: int, rows: int, with_unrelated: bool) -> dict[str, Any]:
    shuffle = np.random.default_rng(start).permutation(rows)
    reference, truth = x[start : start + rows], y[start : start + rows]
    began = time.perf_counter()
    found = jm.match(reference, truth[shuffle])
    seconds = time.perf_counter() - began

    def right(result: jm.Result) -> np.ndarray:
        return (truth[shuffle][result.order] == truth).all(axis=1) & (result.order >= 0)

    scores = {
        "assignment": right(jm.match(reference, truth[shuffle], "assignment")).mean(),
        "auto": right(found).mean(),
        "confidence": np.mean(np.asarray(found.confidence)),
        "trusted": found.trusted,
        "seconds": seconds,
    }
    if with_unrelated:
        unrelated = jm.match(reference, (y[:rows] if 2 * start + rows > len(y) else y[-rows:])[shuffle])
        scores |= {
            "unrelated_confidence": np.mean(np.asarray(unrelated.confidence)),
            "unrelated_trusted": unrelated.trusted,
        }
    return scores | {"each_confidence": found.confidence, "each_right": right(found)}
