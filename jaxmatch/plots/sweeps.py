"""Plots of a sweep's curves and of a soft matching."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmatch.plots.style import SYMBOLS, add_legend, axes_or_new, method_style, value_style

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

    Rows that differ in other columns are pooled. A method keeps its colour, marker and dashes in every plot, and one
    named like "simplex, tuned" is a dashed "simplex" with hollow markers.

    Args:
        table: A row for each trial, as `sweep` returns it.
        x: The column on the horizontal axis.
        by: The column that tells the curves apart.
        y: The column to average, such as "recovery" or "mse_A".
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the table lacks one of the three columns.

    Example:
        >>> from matplotlib.figure import Figure
        >>> table = pd.DataFrame({"method": "simplex", "sigma": [1, 1, 2, 2], "recovery": [1, 0.5, 0.5, 0]})
        >>> ax = plot_recovery(table, ax=Figure().subplots())
        >>> ax.lines[0].get_xydata().tolist()
        [[1.0, 0.75], [2.0, 0.25]]
    """
    if absent := [name for name in (x, by, y) if name not in table]:
        raise ValueError(f"the table has no column {absent[0]!r}; its columns are {', '.join(table.columns)}")
    ax = axes_or_new(ax)
    points = table.groupby(list(dict.fromkeys([by, x])), sort=False)[y].agg(mean="mean", sd="std")
    draw_curves(ax, points.reset_index(), x, by, y)
    if y == "recovery":
        # The whole range, and any bar that reaches past it.
        ax.set_yticks(np.linspace(0, 1, 6))
        ax.update_datalim([(0, 0), (0, 1)], updatex=False)
        ax.autoscale(axis="y")
    add_legend(ax)
    return ax


def draw_curves(ax: Axes, points: pd.DataFrame, x: str, by: str, y: str = "recovery") -> None:
    """Draws the columns "mean" and "sd" of a table with a row for each point. `y` names what they summarise."""
    for number, (value, rows) in enumerate(points.groupby(by, sort=False)):
        if by == "method":
            label, style = str(value), method_style(str(value), number)
        else:
            label, style = f"{SYMBOLS.get(by, by)} = {value}", value_style(number)
        curve = rows.sort_values(x)
        ax.errorbar(curve[x], curve["mean"], curve["sd"], label=label, capsize=2, elinewidth=0.7, **style)
    ax.set(xlabel=_LABELS.get(x, SYMBOLS.get(x, x)), ylabel=_LABELS.get(y, y))


def plot_soft_matching(P: Any, order: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draws a soft matching as a grey image, with a row for each time.

    Args:
        P: The weight of each time and row of `y`, (T, N), such as `Result.P`.
        order: For each time, its row of `y` or -1, (T,). If given, the columns are put in this order, so that the
            true order moves the right pairs to the diagonal.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If `P` is not a matrix, as when the method returned none.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = plot_soft_matching([[0.1, 0.9], [0.9, 0.1]], order=[1, 0], ax=Figure().subplots())
        >>> ax.images[0].get_array().tolist()
        [[0.9, 0.1], [0.1, 0.9]]
    """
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
