"""`auto`, `learned` and assignment on real pairs: the last 3 windows of 150 rows, and the last 2 of 600.

A row of the table holds the means over a pair's windows of one length, but `sure` and `sure_right` count the rows at a
confidence of 0.9 or more. The last short window is also tried against the start of the other file, which should not be
trusted. The pairs on which constants were chosen are reported apart from those that were held out.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.output import Output, Settings, new_figure
from experiments.real_data import SURE, attempt, group_of, real_pairs
from experiments.reliability import draw_reliability

_COUNTS = ["sure", "sure_right"]
_COLOURS = {"assignment": "#222222", "auto": "#EE7733"}


def run(settings: Settings) -> Output:
    short, lengths = (20, {20: 1}) if settings.quick else (150, {150: 3, 600: 2})
    windows = pd.DataFrame(
        {"group": group_of(name), "pair": name, "rows": rows}
        | _window(x[end - rows : end], y[end - rows : end], with_learned=rows == short)
        | (_unrelated(x[-rows:], y[:rows]) if (rows, end) == (short, len(x)) and len(x) >= 2 * rows else {})
        for name, x, y in real_pairs(settings)
        for rows, count in lengths.items()
        for end in range(len(x), rows - 1, -rows)[:count]
    )
    if windows.empty:
        raise ValueError(f"no pair has the {short} rows of a window")
    numeric = windows.drop(columns="attempt").groupby(["group", "pair", "rows"])
    cells = numeric.mean().assign(**{name: numeric[name].sum() for name in _COUNTS}).reset_index()
    print(cells.set_index(["group", "pair", "rows"])[["assignment", "auto", "confidence"]].round(2).to_string())
    return Output(cells, _draw(cells, windows))


def _window(x: np.ndarray, y: np.ndarray, with_learned: bool) -> dict[str, Any]:
    found = attempt(x, y)
    sure = found.confidence >= SURE
    scores = {
        "assignment": attempt(x, y, method="assignment").got,
        "auto": found.got,
        "confidence": found.claims,
        "sure": sure.sum(),
        "sure_right": found.right[sure].sum(),
        "trusted": float(bool(found.result.trusted)),
        "covered": found.covered.mean(),
        "width": np.median(found.width),
        "attempt": found,
    }
    if with_learned:
        learned = attempt(x, y, method="learned")
        scores |= {"learned": learned.got, "learned_confidence": learned.claims}
    return scores


def _unrelated(x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    found = attempt(x, y)
    return {"unrelated_confidence": found.claims, "unrelated_trusted": float(bool(found.result.trusted))}


def _draw(cells: pd.DataFrame, windows: pd.DataFrame) -> Figure:
    """A row of panels for each group: the bars of each length, and then a reliability diagram."""
    lengths, pairs = sorted(set(cells["rows"])), cells.groupby("group")["pair"].unique()
    heights = [max(2.0, 0.24 * len(names)) for names in pairs]
    figure, grid = new_figure(len(pairs), len(lengths) + 1, height_ratios=heights)
    figure.set_size_inches(8.7, sum(heights) + 1)
    for (*panels, diagram), (group, names) in zip(grid, pairs.items(), strict=True):
        for ax, rows in zip(panels, lengths, strict=True):
            _draw_bars(ax, cells[cells["rows"] == rows].set_index("pair").reindex(names))
            ax.set_title(f"{group}, {rows} rows")
            ax.tick_params(labelleft=ax is panels[0])
        attempts = windows.loc[windows["group"] == group, "attempt"]
        confidence = np.concatenate([one.confidence for one in attempts])
        right = np.concatenate([one.right for one in attempts])
        draw_reliability(diagram, confidence, right, color=_COLOURS["auto"], marker="o", label=f"auto, {group}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_bars(ax: Axes, bars: pd.DataFrame) -> None:
    places = np.arange(len(bars))
    for shift, method in ((-0.2, "assignment"), (0.2, "auto")):
        ax.barh(places + shift, bars[method], 0.4, color=_COLOURS[method], label=method)
    ax.plot(bars["confidence"], places + 0.2, "k|", markersize=8, label="auto's mean confidence")
    ax.set_yticks(places, bars.index)
    ax.set(xlabel="share of rows put back", xlim=(0, 1.02), ylim=(len(bars) - 0.4, -0.6))
