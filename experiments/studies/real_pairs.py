"""`auto`, `learned` and assignment on real pairs: the last 3 windows of 150 rows, and the last 2 of 600.

The last short window is also tried against the start of the other file, which should not be trusted. And each pair is
scored again with the odds of `verdict.faith_in` that suit the other pairs best.
"""

import itertools
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.output import Output, Settings, new_figure
from experiments.real_data import SURE, Attempt, attempt, real_pairs
from experiments.reliability import draw_reliability
from jaxmatch.plots.style import STYLES
from jaxmatch.posterior import verdict

ODDS = list(itertools.product([-1.0, 0.0, 1.0, 2.0, 3.0], [0.0, 1.0, 2.0, 4.0, 8.0]))
_COUNTS = ["sure", "sure_right"]


def run(settings: Settings) -> Output:
    short, lengths = (20, {20: 1}) if settings.quick else (150, {150: 3, 600: 2})
    windows = pd.DataFrame(
        {"pair": name, "rows": rows}
        | _window(x[end - rows : end], y[end - rows : end], with_learned=rows == short)
        | (_unrelated(x[-rows:], y[:rows]) if (rows, end) == (short, len(x)) and len(x) >= 2 * rows else {})
        for name, x, y in real_pairs(settings)
        for rows, count in lengths.items()
        for end in range(len(x), rows - 1, -rows)[:count]
    )
    windows = windows.join(_left_out(windows))
    numeric = windows.drop(columns=["attempt", "errors_by_odds", "claims_by_odds"]).groupby(["pair", "rows"])
    cells = numeric.mean().assign(**{name: numeric[name].sum() for name in _COUNTS}).reset_index()
    return Output(cells, _draw(cells, windows["attempt"].tolist()))


def _window(x: np.ndarray, y: np.ndarray, with_learned: bool) -> dict[str, Any]:
    with (
        mock.patch.object(verdict, "faith_in", wraps=verdict.faith_in) as faith,
        mock.patch.object(verdict, "confidence_of", wraps=verdict.confidence_of) as confidence,
    ):
        found = attempt(x, y)
    placed, by_odds = found.result.order >= 0, np.tile(found.confidence, (len(ODDS), 1))
    for number, odds in enumerate(ODDS if faith.called else []):
        (series, shares, score, own_score, exact), (whole, _, order, _) = faith.call_args[0], confidence.call_args[0]
        trust = verdict.faith_in(series, shares, score, own_score, exact, odds)
        by_odds[number] = verdict.confidence_of(whole, shares, order, trust)[placed]
    sure = found.confidence >= SURE
    scores = {
        "assignment": attempt(x, y, method="assignment").got,
        "auto": found.got,
        "confidence": found.claims,
        "sure": sure.sum(),
        "sure_right": found.right[sure].sum(),
        "trusted": found.result.trusted,
        "covered": found.covered.mean(),
        "width": np.median(found.width),
        "attempt": found,
        "errors_by_odds": np.mean((by_odds - found.right[None]) ** 2, axis=1),
        "claims_by_odds": by_odds.sum(axis=1) / found.rows,
    }
    if with_learned:
        learned = attempt(x, y, method="learned")
        scores |= {"learned": learned.got, "learned_confidence": learned.claims}
    return scores


def _unrelated(x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    found = attempt(x, y)
    return {"unrelated_confidence": found.claims, "unrelated_trusted": float(bool(found.result.trusted))}


def _left_out(windows: pd.DataFrame) -> pd.DataFrame:
    """For each window, the odds with the lowest Brier score on the other pairs, and its mean confidence under them."""
    errors, pairs = np.stack(windows["errors_by_odds"].tolist()), windows["pair"].to_numpy()
    best = [errors[pairs != pair].sum(axis=0).argmin() for pair in pairs]
    return pd.DataFrame(
        [(*ODDS[at], claims[at]) for at, claims in zip(best, windows["claims_by_odds"], strict=True)],
        columns=["left_out_odds_at_a_tie", "left_out_odds_a_nat", "left_out_confidence"],
    )


def _draw(cells: pd.DataFrame, attempts: list[Attempt]) -> Figure:
    lengths, names = sorted(set(cells["rows"])), sorted(set(cells["pair"]))
    figure, ((*panels, diagram),) = new_figure(1, len(lengths) + 1)
    figure.set_size_inches(8.7, 4)
    for ax, rows in zip(panels, lengths, strict=True):
        bars, places = cells[cells["rows"] == rows].set_index("pair").reindex(names), np.arange(len(names))
        for shift, method in ((-0.2, "assignment"), (0.2, "auto")):
            ax.barh(places + shift, bars[method], 0.4, color=STYLES[method][0], label=method)
        ax.plot(bars["confidence"], places + 0.2, "k|", markersize=8, label="auto's mean confidence")
        ax.set_yticks(places, names if ax is panels[0] else [""] * len(names))
        ax.set(title=f"{rows} rows", xlabel="share of rows put back", xlim=(0, 1.02), ylim=(len(names) - 0.4, -0.6))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    confidence = np.concatenate([one.confidence for one in attempts])
    right = np.concatenate([one.right for one in attempts])
    draw_reliability(diagram, confidence, right, color=STYLES["auto"][0], marker="o", label="auto, all windows")
    return figure
