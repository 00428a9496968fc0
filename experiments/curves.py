"""A grid of panels of recovery curves, declared by its sweeps."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

import jaxmatch as jm
from experiments.output import Output, Settings, new_figure, summarise
from jaxmatch.plots.style import SYMBOLS

PAPER_METHODS = ["hyperplane", "simplex", "birkhoff", "assignment"]
LONG: dict[str, Any] = {"d": 5, "T": 50}
WIDE: dict[str, Any] = {"d": 50, "T": 5}
LENGTHS = [10, 20, 30, 50, 100]
# The paper does not say whether Figures 6 and 7 know A, so they show both.
BIRKHOFF_AND_ASSIGNMENT: list[dict[str, Any]] = [
    {"methods": ["birkhoff"], "label": "birkhoff with true A"},
    {"methods": ["birkhoff"], "known_A": False, "label": "birkhoff, A unknown"},
    {"methods": ["assignment"]},
]
_STAGGER_POINTS = 1.3


@dataclasses.dataclass(frozen=True)
class Curves:
    """Plots recovery against `x`, with a curve for each value of `by`.

    `rows` and `columns` name the table's columns that tell panels apart. A sweep's "label" renames its method.
    """

    sweeps: list[dict[str, Any]]
    x: str
    by: str = "method"
    rows: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()

    def __call__(self, settings: Settings) -> Output:
        return self.draw(pd.concat([_labelled(settings, **sweep) for sweep in self.sweeps]))

    def draw(self, trials: pd.DataFrame) -> Output:
        grid = [_split(row, self.columns) for row in _split(trials, self.rows)]
        figure, axes = new_figure(len(grid), len(grid[0]), sharey=True)
        free = [name for name in ("d", "T", "theta", "sigma") if name not in (self.x, self.by, *self.columns)]
        # A row has a legend of its own if its curves differ from those of the others.
        own_legends = self.by != "method"
        for panels, row in zip(grid, axes, strict=True):
            for panel, ax in zip(panels, row, strict=True):
                jm.plot_recovery(panel, self.x, by=self.by, ax=ax).legend().remove()
                ax.set(title=_title(panel, self.columns), ylabel=ax.get_ylabel() if ax is row[0] else "")
                _stagger(figure, ax)
            if own_legends:
                row[-1].legend(title=_title(panel, free), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        if not own_legends:
            handles, labels = axes[0, 0].get_legend_handles_labels()
            style: dict[str, Any] = {"ncols": len(labels), "frameon": False, "columnspacing": 1}
            figure.legend(handles, labels, title=_title(trials, free), loc="outside upper center", **style)
        keys = dict.fromkeys(["method", "d", "T", "theta", "sigma", *self.rows, *self.columns, self.by, self.x])
        return Output(summarise(trials, list(keys)), figure)


def _title(trials: pd.DataFrame, names: Sequence[str]) -> str:
    values = trials.iloc[0]
    return ", ".join(values[n] if n == "method" else f"{SYMBOLS.get(n, n)} = {values[n]:g}" for n in names)


def _stagger(figure: Figure, ax: Axes) -> None:
    """Shifts each curve's bars sideways by a hair, so that none hides another."""
    ax.margins(x=0.07)
    for number, curve in enumerate(ax.containers):
        points = _STAGGER_POINTS * (number - (len(ax.containers) - 1) / 2)
        for artist in (*curve[1], *curve[2]):
            artist.set_transform(offset_copy(ax.transData, figure, x=points, units="points"))
        curve[0].set_markersize(3.5)
        for cap in curve[1]:
            cap.set(markersize=2.5, markeredgewidth=0.7)


def _labelled(settings: Settings, label: str | None = None, **arguments: Any) -> pd.DataFrame:
    trials = settings.sweep(**arguments)
    return trials.assign(method=label) if label else trials


def _split(trials: pd.DataFrame, names: tuple[str, ...]) -> list[pd.DataFrame]:
    return [part for _, part in trials.groupby(list(names), sort=False)] if names else [trials]
