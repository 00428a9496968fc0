"""Plots of a restored series and of an audit."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from jaxmatch.host.inputs import as_series, has_names, times_of
from jaxmatch.plots.fonts import label_style
from jaxmatch.plots.style import STYLES, add_legend, axes_or_new, value_style
from jaxmatch.tables.dataframes import as_frame, frame_pair
from jaxmatch.tables.names import find_name
from jaxmatch.tasks.audit import Audit

_MOST_POINTS = 2000  # More than a panel has pixels across.


def plot_restored(
    x: Any,
    y: Any,
    order: Any = None,
    *,
    column: int | str = 0,
    ax: Axes | None = None,
    times: Any = None,
    confidence: Any = None,
    interval: Any = None,
) -> Axes:
    """Draws one column of the reference and of `y[order]`; without an order, of `y` as it is.

    A series of more than 2,000 rows is thinned, and the axis says by how much.

    Args:
        x: The reference, (T, d): an array or a table with named columns.
        y: The shuffled series, (N, d). Named columns are paired by name.
        order: For each time, its row of `y` or -1, (T,). A time without a row is a gap.
        column: A name, or a position among the reference's measurements.
        ax: The axes to draw on; by default, those of a new figure.
        times: The reference's times, (T,); by default its own, if it has any and they rise.
        confidence: For each time, the probability that its row is right, (T,). It colours the points.
        interval: For each time, the first and last step that its row may belong at, (T, 2). It is drawn as a bar.

    Returns:
        The axes.

    Raises:
        ValueError: If a series has no column of that name, an argument has another shape than the one above, or
            the times are neither numbers nor datetimes.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = plot_restored([0.0, 1.0, 2.0], [2.1, 0.1, 0.9], [1, 2, 0], ax=Figure().subplots())
        >>> ax.lines[1].get_ydata().tolist()
        [0.1, 0.9, 2.1]
    """
    if times is None and (own := times_of(x)) is not None and np.all(own[1:] > own[:-1]):
        times = own
    reference, values, name = _column(x, y, column)
    ax = axes_or_new(ax)
    draw_restored(ax, reference, values, order, times, confidence, interval)
    label, style = label_style(name, "value")
    ax.set_ylabel(label, **style)
    add_legend(ax)
    if confidence is not None and order is not None:
        ax.figure.colorbar(confidence_colours(), ax=ax, label="confidence")
    return ax


def confidence_colours() -> ScalarMappable:
    """From red for a guess to blue for a sure row, which the colour-blind can tell apart."""
    return ScalarMappable(Normalize(0, 1), LinearSegmentedColormap.from_list("sure", ["#D7301F", "#F2B134", "#08519C"]))


def draw_restored(
    ax: Axes,
    reference: np.ndarray | None,
    values: np.ndarray,
    order: Any,
    times: Any,
    confidence: Any = None,
    interval: Any = None,
    rows: slice = slice(None),
) -> None:
    """Draws the given `rows` of one column; of a long stretch, every so many. Without a reference, points alone."""
    T = len(order if reference is None else reference)
    for name, given in (("order", order), ("times", times), ("confidence", confidence), ("interval", interval)):
        if given is not None and np.shape(given) != (shape := (T, 2) if name == "interval" else (T,)):
            raise ValueError(f"{name} must have shape {shape}, as the reference has {T} rows, not {np.shape(given)}")
    if order is not None:
        if np.max(order) >= len(values):
            raise ValueError(f"order must hold -1 or a row from 0 to {len(values) - 1}, not {np.max(order)}")
        values = np.where(np.asarray(order) >= 0, values[np.asarray(order)], np.nan)
    axis = _axis(times, T, len(values))
    stride = -(-len(axis[rows]) // _MOST_POINTS)
    rows = slice(rows.start, rows.stop, stride)
    if reference is not None:
        ax.plot(axis[:T][rows], reference[rows], color=STYLES["assignment"][0], linewidth=1, label="reference")
    at, shown, label = axis[: len(values)][rows], values[rows], "shuffled" if order is None else "restored"
    if confidence is None or order is None:
        width = 0.8 * (stride == 1 and reference is not None)
        ax.plot(at, shown, color=STYLES["auto"][0], linewidth=width, marker=".", markersize=2.5, label=label)
    else:
        colours = confidence_colours().to_rgba(np.asarray(confidence, float)[rows])
        ax.scatter(at, shown, s=np.clip(1500 / len(at), 3, 12), c=colours, linewidths=0, zorder=3, label=label)
    if interval is not None and order is not None:
        first, last = np.asarray(interval)[rows].T
        wide = (first >= 0) & (last > first) & ~np.isnan(shown)
        style: dict[str, Any] = {"linewidth": 2, "alpha": np.clip(60 / (wide.sum() + 1), 0.08, 0.4), "zorder": 1}
        ax.hlines(shown[wide], axis[first[wide]], axis[last[wide]], "#6BAED6", label="interval", **style)
    ax.set_xlabel(("time step" if times is None else "time") + f" (one row in {stride:,})" * (stride > 1))
    if axis.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _axis(times: Any, T: int, rows: int) -> np.ndarray:
    """The times, run on at their mean step for a shuffled series that is the longer one."""
    if times is None:
        return np.arange(max(T, rows))
    times = times_of({"time": times}) if np.asarray(times).dtype.kind not in "iufM" else np.asarray(times)
    if times is None:
        raise ValueError("times must be numbers or datetimes")
    return np.append(times, times[-1] + (times[-1] - times[0]) / max(T - 1, 1) * np.arange(1, rows - T + 1))


def plot_audit(audit: Audit, *, ax: Axes | None = None) -> Axes:
    """Draws how the share of rows put back falls as noise is added, beside chance.

    A cross marks each level of noise at which the audit is inconclusive.

    Args:
        audit: What `audit` returned.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Example:
        >>> import pandas as pd
        >>> from matplotlib.figure import Figure
        >>> curve = pd.DataFrame({"noise": [0, 1], "exact": [0.9, 0.2], "near": [1.0, 0.4]})
        >>> found = Audit(rows=100, exact=0.9, near=1.0, within=2, chance_exact=0.01, chance_near=0.05, curve=curve)
        >>> plot_audit(found, ax=Figure().subplots()).get_legend_handles_labels()[1]
        ['within 2 steps', 'within 2 steps, by chance', 'exactly', 'exactly, by chance']
    """
    ax = axes_or_new(ax)
    for name, label, chance, style, dots in (
        ("near", f"within {audit.within} steps", audit.chance_near, value_style(2), (0, (1, 3))),
        ("exact", "exactly", audit.chance_exact, value_style(0), ":"),
    ):
        ax.plot(audit.curve["noise"], audit.curve[name], label=label, **style)
        ax.axhline(chance, color=style["color"], linestyle=dots, label=f"{label}, by chance")
    if audit.inconclusive_noise:
        doubtful = audit.curve[audit.curve["noise"].isin(audit.inconclusive_noise)].fillna(0)
        ax.plot(doubtful["noise"], doubtful["exact"], "kx", markersize=11, label="inconclusive")
    ax.set(xlabel="added noise, in standard deviations", ylabel="share of rows put back", ylim=(-0.03, 1.03))
    add_legend(ax)
    return ax


def _column(x: Any, y: Any, column: int | str) -> tuple[np.ndarray, np.ndarray, str]:
    """The column in each series, and its name."""
    name = column if isinstance(column, str) else None
    if has_names(x):
        x = as_frame(x)
        name = name or frame_pair(x, x)[2][int(column)]

    def of(label: str, series: Any) -> np.ndarray:
        if has_names(series):
            frame = as_frame(series).rename(columns=str)
            if name and (found := find_name(name, list(frame.columns))):
                series = frame[[found]]
            elif has_names(x) and name in (paired := frame_pair(x, as_frame(series)))[2]:
                series = paired[1][:, paired[2].index(name)]
            elif isinstance(column, str):
                raise ValueError(f"{label} has no column {column!r}")
            else:
                series = frame_pair(frame, frame)[0][:, column]
            return as_series(label, series, lambda *_: None)[:, 0]
        if isinstance(column, str) and not has_names(x):
            raise ValueError(f"{label} has no column {column!r}; give a position")
        place = frame_pair(x, x)[2].index(column) if isinstance(column, str) else int(column)
        return as_series(label, series, lambda *_: None)[:, place]

    try:
        return of("x", x), of("y", y), name or f"column {column}"
    except IndexError:
        raise ValueError(f"the series have no column {column}; positions count from 0") from None
