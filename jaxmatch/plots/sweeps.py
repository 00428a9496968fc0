"""Plots of a sweep's curves and of a soft matching."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmatch.plots.style import OTHER_COLOURS, STYLES, SYMBOLS, VALUE_COLOURS, add_legend, axes_or_new

_MARKERS = "osD^vPX"
_LABELS = {
    "recovery": "recovery fraction",
    "mse_A": "MSE(A)",
    "T": "length T",
    "sigma": "noise σ",
    "theta": "scale θ",
}


def plot_recovery(
    table: pd.DataFrame, x: str = "sigma", *, by: str = "method", y: str = "recovery", ax: Axes | None = None
) -> Axes:
    """Draws a sweep's mean `y` against `x`, with bars of one standard deviation and a curve for each value of `by`.

    Rows that differ in other columns are pooled. A method named like "simplex, tuned" is a dashed "simplex".
    """
    if absent := [name for name in (x, by, y) if name not in table]:
        raise ValueError(f"the table has no column {absent[0]!r}; its columns are {', '.join(table.columns)}")
    ax = axes_or_new(ax)
    for number, (value, rows) in enumerate(table.groupby(by, sort=False)):
        colours = OTHER_COLOURS if by == "method" else VALUE_COLOURS
        colour, marker = colours[number % len(colours)], _MARKERS[number % len(_MARKERS)]
        label = f"{SYMBOLS.get(by, by)} = {value}"
        if by == "method":
            label = str(value)
            colour, marker = STYLES.get(re.split("[ ,]", label)[0], (colour, marker))
        curve = rows.groupby(x)[y].agg(["mean", "std"])
        style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 4.5, "capsize": 2, "elinewidth": 0.7}
        if "," in label:
            style |= {"linestyle": "--", "markerfacecolor": "white"}
        ax.errorbar(curve.index, curve["mean"], curve["std"], label=label, **style)
    ax.set(xlabel=_LABELS.get(x, SYMBOLS.get(x, x)), ylabel=_LABELS.get(y, y))
    if y == "recovery":
        # The whole range, and any bar that reaches past it.
        ax.set_yticks(np.linspace(0, 1, 6))
        ax.update_datalim([(0, 0), (0, 1)], updatex=False)
        ax.autoscale(axis="y")
    add_legend(ax)
    return ax


def plot_soft_matching(P: Any, order: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draws a soft matching. Given an `order`, such as the true one, its pairs are moved to the diagonal."""
    if np.ndim(P) != 2:
        raise ValueError("P must be a matrix; the relaxations and 'posterior' return one")
    P, ax = np.asarray(P), axes_or_new(ax)
    if order is not None:
        order = np.asarray(order)
        P = P[:, np.concatenate([order[order >= 0], np.setdiff1d(np.arange(P.shape[1]), order)])]
    image = ax.imshow(P, cmap="Greys", vmin=0, interpolation="nearest", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="weight")
    ax.set(xlabel="row of y" if order is None else "row of y, reordered", ylabel="time")
    return ax
