"""`auto`, `learned` and assignment on real pairs: the last 3 windows of 150 rows, and the last 2 of 600.

A row of the table holds the means over a pair's windows of one length, but `sure` and `sure_right` count the rows at a
confidence of 0.9 or more. The columns `left_out` are those of `auto` with its selection fitted on the other pairs. The
last short window is also tried against the start of the other file, which should not be trusted.
"""

import dataclasses
import functools
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.output import Output, Settings, new_figure
from experiments.real_data import SURE, attempt, real_pairs
from experiments.reliability import draw_reliability
from experiments.studies import selection
from jaxmatch.engine.selection.conclusion import conclude
from jaxmatch.host.auto import answer
from jaxmatch.plots.style import STYLES

_COUNTS = ["sure", "sure_right"]


def run(settings: Settings) -> Output:
    short, lengths = (20, {20: 1}) if settings.quick else (150, {150: 3, 600: 2})
    windows = pd.DataFrame(
        {"pair": name, "rows": rows}
        | _window(name, x[end - rows : end], y[end - rows : end], with_learned=rows == short)
        | (_unrelated(x[-rows:], y[:rows]) if (rows, end) == (short, len(x)) and len(x) >= 2 * rows else {})
        for name, x, y in real_pairs(settings)
        for rows, count in lengths.items()
        for end in range(len(x), rows - 1, -rows)[:count]
    )
    if windows.empty:
        raise ValueError(f"no pair has the {short} rows of a window")
    numeric = windows.drop(columns="attempt").groupby(["pair", "rows"])
    cells = numeric.mean().assign(**{name: numeric[name].sum() for name in _COUNTS}).reset_index()
    print(cells.set_index(["pair", "rows"])[["assignment", "auto", "left_out", "confidence"]].round(2).to_string())
    return Output(cells, _draw(cells, windows))


def _window(pair: str, x: np.ndarray, y: np.ndarray, with_learned: bool) -> dict[str, Any]:
    with mock.patch.object(answer, "conclude", wraps=conclude) as spy:
        found = attempt(x, y)
    order, confidence = _left_out(pair, *spy.call_args.args)
    sure = found.confidence >= SURE
    scores = {
        "assignment": attempt(x, y, method="assignment").got,
        "auto": found.got,
        "confidence": found.claims,
        "left_out": np.mean((order >= 0) & (found.shuffled[order] == y).all(axis=1)),
        "left_out_confidence": np.mean((order >= 0) * confidence),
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


def _left_out(pair: str, series: Any, *search: Any) -> tuple[np.ndarray, np.ndarray]:
    """The order and its confidence from the same search, under coefficients that were fitted without this pair."""
    settings = dataclasses.replace(series.settings, **_fitted_without(pair))
    found = conclude(series._replace(settings=settings), *search)
    return np.where(found.order >= 0, series.rows.position[found.order], -1), np.asarray(found.confidence)


@functools.cache
def _fitted_without(pair: str) -> dict[str, Any]:
    runs, rows = (table[table["pair"] != pair] for table in selection.tables())
    weights, calibration = selection.fit_weights(runs), selection.fit_calibration(rows)
    return {"run_coefficients": tuple(weights), "calibration": tuple(calibration)}


def _unrelated(x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    found = attempt(x, y)
    return {"unrelated_confidence": found.claims, "unrelated_trusted": float(bool(found.result.trusted))}


def _draw(cells: pd.DataFrame, windows: pd.DataFrame) -> Figure:
    """The bars of each length, and then a reliability diagram."""
    lengths, pairs = sorted(set(cells["rows"])), cells.sort_values(["rows", "auto"], ascending=[True, False])["pair"]
    figure, ((*panels, diagram),) = new_figure(1, len(lengths) + 1)
    figure.set_size_inches(8.7, max(2.0, 0.2 * pairs.nunique()) + 1)
    for ax, rows in zip(panels, lengths, strict=True):
        _draw_bars(ax, cells[cells["rows"] == rows].set_index("pair").reindex(pairs.unique()))
        ax.set_title(f"{rows} rows")
        ax.tick_params(labelleft=ax is panels[0])
    confidence = np.concatenate([one.confidence for one in windows["attempt"]])
    right = np.concatenate([one.right for one in windows["attempt"]])
    draw_reliability(diagram, confidence, right, color=STYLES["auto"][0], marker="o", label="auto, all windows")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_bars(ax: Axes, bars: pd.DataFrame) -> None:
    places = np.arange(len(bars))
    for shift, method in ((-0.2, "assignment"), (0.2, "auto")):
        ax.barh(places + shift, bars[method], 0.4, color=STYLES[method][0], label=method)
    ax.plot(bars["confidence"], places + 0.2, "k|", markersize=8, label="auto's mean confidence")
    for place in places[bars["auto"].isna()]:
        ax.text(0.02, place, "too short", color="0.4", style="italic", va="center")
    ax.set_yticks(places, bars.index)
    ax.set(xlabel="share of rows put back", xlim=(0, 1.02), ylim=(len(bars) - 0.4, -0.6))
