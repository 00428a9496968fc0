"""The pictures that commands save."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxmatch.files import atomic_write
from jaxmatch.plots import plot_audit
from jaxmatch.plots.fonts import label_style
from jaxmatch.plots.series import confidence_colours, draw_restored
from jaxmatch.tasks.audit import Audit

_MOST_COLUMNS = 4
_CLOSE_UP = 120  # Rows; few enough to tell apart in one panel.


def save_before_and_after(
    x: np.ndarray,
    y: np.ndarray,
    order: np.ndarray,
    names: list[str],
    path: Path,
    *,
    times: Any = None,
    confidence: Any = None,
    interval: Any = None,
) -> None:
    """Draws the first columns as they came and as restored; for a long series, also a stretch from its middle.

    Below them, each row's place in the file is drawn against its restored time. A stretch in order is a rising line.
    """
    names, titles = names[:_MOST_COLUMNS], ["Before", "After", "Close up"][: 2 + (len(x) > 4 * _CLOSE_UP)]
    figure = Figure(figsize=(3 + 4.2 * len(titles), 3.2 + 1.7 * len(names)), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=[1.7 * len(names), 1.9])
    axes = grid[0].subgridspec(len(names), len(titles)).subplots(sharex="col", squeeze=False)
    for column, name in enumerate(names):
        before, after, *close = axes[column]
        before.sharey(after)
        series = x[:, column], y[:, min(column, y.shape[1] - 1)]
        draw_restored(before, *series, None, times)
        for ax, rows in zip((after, *close), (slice(None), slice(len(x) // 2, len(x) // 2 + _CLOSE_UP)), strict=False):
            draw_restored(ax, *series, order, times, confidence, interval, rows)
        for ax, title in zip(axes[column], titles, strict=True):
            ax.set(xlabel=ax.get_xlabel() if column == len(names) - 1 else "")
            if column == 0:
                ax.set_title(title, loc="left")
                place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0, "columnspacing": 1}
                ax.legend(frameon=False, ncols=3, fontsize="small", handlelength=1.2, **place)
        label, style = label_style(name, f"column {column + 1}")
        before.set_ylabel(label, **style)
    places = figure.add_subplot(grid[1])
    draw_restored(places, None, np.arange(1.0, len(y) + 1), order, times, confidence)
    places.set_ylabel("row of the file")
    places.set_title("Where each row was", loc="left")
    if confidence is not None:
        figure.colorbar(
            confidence_colours(),
            ax=axes,
            label="confidence",
            fraction=0.02,
            pad=0.01,
            aspect=10 * len(names),
        )
    _save(figure, path)


def save_audit(audit: Audit, path: Path) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    plot_audit(audit, ax=figure.subplots())
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=130)
