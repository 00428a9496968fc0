"""Plots of a restored series and of an audit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmatch.plots.style import OTHER_COLOURS, STYLES, add_legend, axes_or_new
from jaxmatch.tasks.audit import Audit


def plot_restored(x: Any, y: Any, order: Any = None, *, column: int | str = 0, ax: Axes | None = None) -> Axes:
    """Draws one column of the reference and of `y[order]`; without an order, of `y` as it is."""
    reference, values = (_column(series, column) for series in (x, y))
    if order is not None:
        values = np.where(np.asarray(order) >= 0, values[np.asarray(order)], np.nan)
    ax = axes_or_new(ax)
    ax.plot(reference, color=STYLES["assignment"][0], linewidth=1, label="reference")
    label = "shuffled" if order is None else "restored"
    ax.plot(values, color=STYLES["auto"][0], linewidth=0.8, marker=".", markersize=2.5, label=label)
    ax.set_xlabel("time step")
    ax.set_ylabel(column if isinstance(column, str) else f"column {column}", parse_math=False)
    add_legend(ax)
    return ax


def plot_audit(audit: Audit, *, ax: Axes | None = None) -> Axes:
    """Draws how the share of rows put back falls as noise is added, beside chance."""
    ax = axes_or_new(ax)
    for name, label, chance, colour in (
        ("near", f"within {audit.within} steps", audit.chance_near, OTHER_COLOURS[3]),
        ("exact", "exactly", audit.chance_exact, OTHER_COLOURS[0]),
    ):
        ax.plot(audit.curve["noise"], audit.curve[name], color=colour, marker="o", label=label)
        ax.axhline(chance, color=colour, linestyle=":", label=f"{label}, by chance")
    ax.set(xlabel="added noise, in standard deviations", ylabel="share of rows put back", ylim=(-0.03, 1.03))
    add_legend(ax)
    return ax


def _column(series: Any, column: int | str) -> np.ndarray:
    if isinstance(series, pd.DataFrame):
        return (series[column] if isinstance(column, str) else series.select_dtypes("number").iloc[:, column]).to_numpy(
            float
        )
    return np.asarray(series, float).reshape(len(series), -1)[:, int(column)]
