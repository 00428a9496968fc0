"""The panels that show a repaired clock."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from jaxmatch.host.sync import SyncResult
from jaxmatch.host.sync.words import UNITS

_MOST_POINTS = 4000
_REFERENCE, _FILE = "#222222", "#EE7733"


def draw_overlay(ax: Axes, times: np.ndarray, x: np.ndarray, stamps: np.ndarray, y: np.ndarray) -> None:
    """One column of each series against its own times. The file's line breaks where they go back."""
    every = max(max(len(x), len(y)) // _MOST_POINTS, 1)
    ax.plot(times[::every], x[::every], color=_REFERENCE, linewidth=0.9, label="reference")
    stamps, y = stamps[::every], y[::every]
    goes_on = np.append(True, (stamps[1:] > stamps[:-1]) == (stamps[-1] > stamps[-2]))
    ax.plot(stamps, np.where(goes_on, y, np.nan), color=_FILE, linewidth=0.9, label="file")
    _label_times(ax, times)


def draw_clock_error(ax: Axes, stamps: np.ndarray, found: SyncResult) -> None:
    """How far ahead the clock is, in each segment."""
    ends = np.array([[each.rows[0], each.rows[-1]] for each in found.segments]).T
    offsets, spans = np.array([each.offset for each in found.segments]), stamps[ends] - stamps[ends[0]]
    spans = spans / np.timedelta64(1, "s") if spans.dtype.kind == "m" else spans
    errors, unit = _scaled(-offsets - found.segments[0].drift * spans, found)
    ax.plot(found.time[ends], errors, color=_FILE, marker=".")
    ax.set_ylabel(f"stamp - true time{unit}")
    _label_times(ax, found.time)


def draw_scores(ax: Axes, found: SyncResult) -> None:
    """The evidence at each offset. A second peak near the height of the first is a rival."""
    overlaps = np.flatnonzero(abs(found.scores) > 1e-3)
    tried = slice(overlaps.min(), overlaps.max() + 1) if len(overlaps) else slice(None)
    offsets, unit = _scaled(found.offsets[tried], found)
    ax.plot(offsets, found.scores[tried], color=_REFERENCE, linewidth=0.9)
    ax.set(xlabel=f"offset added to the stamps{unit}", ylabel="log Bayes factor")


def _scaled(values: np.ndarray, found: SyncResult) -> tuple[np.ndarray, str]:
    """Seconds in the largest unit that suits them, and its label."""
    if found.time.dtype.kind not in "mM":
        return values, ""
    name = next((name for name, length in UNITS.items() if abs(values).max() > 2 * length), "s")
    return values / UNITS[name], f" ({name})"


def _label_times(ax: Axes, times: np.ndarray) -> None:
    if times.dtype.kind == "M":
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        ax.set_xlabel("time")
