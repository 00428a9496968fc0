"""Plots on matplotlib axes. Each function takes `ax`, or makes one, and returns it."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from jaxmatch.host.audit import Audit

# Paul Tol's muted scheme, which is colour-blind safe. The markers keep methods apart in grey print too.
STYLES = {
    "assignment": ("#222222", "o"),
    "hyperplane": ("#999933", "v"),
    "simplex": ("#44AA99", "s"),
    "birkhoff": ("#332288", "D"),
    "frank_wolfe": ("#88CCEE", "^"),
    "admm": ("#AA4499", "P"),
    "lbfgs": ("#DDCC77", "X"),
    "posterior": ("#117733", "p"),
    "auto": ("#CC6677", "*"),
}
_OTHER_COLOURS, _MARKERS = ("#882255", "#777777", "#EE7733", "#0077BB"), "osD^vPX"
SYMBOLS = {"sigma": "σ", "theta": "θ", "gamma": "γ", "rho": "ρ"}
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
    ax = _axes(ax)
    groups = table.groupby(by, sort=False)
    methods = table["method"].unique() if "method" in table else []
    for number, (value, rows) in enumerate(groups):
        colour: Any = _OTHER_COLOURS[number % len(_OTHER_COLOURS)]
        marker, label = _MARKERS[number % len(_MARKERS)], f"{SYMBOLS.get(by, by)} = {value}"
        if by == "method":
            label = str(value)
            colour, marker = STYLES.get(re.split("[ ,]", label)[0], (colour, marker))
        elif len(methods) == 1 and methods[0] in STYLES:
            strength = 1 - 0.6 * number / max(len(groups) - 1, 1)
            colour = 1 - strength * (1 - np.array(to_rgb(STYLES[methods[0]][0])))
        curve = rows.groupby(x)[y].agg(["mean", "std"])
        style = {"color": colour, "marker": marker, "markersize": 4.5, "capsize": 2, "elinewidth": 0.7}
        if "," in label:
            style |= {"linestyle": "--", "markerfacecolor": "white"}
        ax.errorbar(curve.index, curve["mean"], curve["std"], label=label, **style)
    ax.set(xlabel=_LABELS.get(x, SYMBOLS.get(x, x)), ylabel=_LABELS.get(y, y))
    if y == "recovery":
        ax.set_ylim(-0.03, 1.03)
    _legend(ax)
    return ax


def plot_soft_matching(P: Any, order: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draws a soft matching. Given an `order`, such as the true one, its pairs are moved to the diagonal."""
    if np.ndim(P) != 2:
        raise ValueError("P must be a matrix; the relaxations and 'posterior' return one")
    P, ax = np.asarray(P), _axes(ax)
    if order is not None:
        order = np.asarray(order)
        P = P[:, np.concatenate([order[order >= 0], np.setdiff1d(np.arange(P.shape[1]), order)])]
    image = ax.imshow(P, cmap="Greys", vmin=0, interpolation="nearest", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="weight")
    ax.set(xlabel="row of y" if order is None else "row of y, reordered", ylabel="time")
    return ax


def plot_restored(x: Any, y: Any, order: Any = None, *, column: int | str = 0, ax: Axes | None = None) -> Axes:
    """Draws one column of the reference and of `y[order]`; without an order, of `y` as it is."""
    reference, values = (_column(series, column) for series in (x, y))
    if order is not None:
        values = np.where(np.asarray(order) >= 0, values[np.asarray(order)], np.nan)
    ax = _axes(ax)
    ax.plot(reference, color=STYLES["assignment"][0], linewidth=1, label="reference")
    label = "shuffled" if order is None else "restored"
    ax.plot(values, color=STYLES["auto"][0], linewidth=0.8, marker=".", markersize=2.5, label=label)
    ax.set_xlabel("time step")
    ax.set_ylabel(column if isinstance(column, str) else f"column {column}", parse_math=False)
    _legend(ax)
    return ax


def plot_audit(audit: Audit, *, ax: Axes | None = None) -> Axes:
    """Draws how the share of rows put back falls as noise is added, beside chance."""
    ax = _axes(ax)
    for name, label, chance, colour in (
        ("near", f"within {audit.within} steps", audit.chance_near, _OTHER_COLOURS[3]),
        ("exact", "exactly", audit.chance_exact, _OTHER_COLOURS[0]),
    ):
        ax.plot(audit.curve["noise"], audit.curve[name], color=colour, marker="o", label=label)
        ax.axhline(chance, color=colour, linestyle=":", label=f"{label}, by chance")
    ax.set(xlabel="added noise, in standard deviations", ylabel="share of rows put back", ylim=(-0.03, 1.03))
    _legend(ax)
    return ax


def _column(series: Any, column: int | str) -> np.ndarray:
    if isinstance(series, pd.DataFrame):
        return (series[column] if isinstance(column, str) else series.select_dtypes("number").iloc[:, column]).to_numpy(
            float
        )
    return np.asarray(series, float).reshape(len(series), -1)[:, int(column)]


def _legend(ax: Axes) -> None:
    for text in ax.legend(frameon=False).get_texts():
        text.set_parse_math(False)


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        # pyplot picks a backend, which code that brings its own axes does not need.
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    return ax
