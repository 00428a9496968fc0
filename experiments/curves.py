"""A grid of panels of recovery curves, declared by its sweeps."""

import dataclasses
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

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
        for panels, row in zip(grid, axes, strict=True):
            for panel, ax in zip(panels, row, strict=True):
                self._panel(panel, ax)
            for ax in row[1:]:
                ax.set_ylabel("")
            for ax in row:
                ax.legend().remove()
            if self.by != "method":
                row[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        if self.by == "method":
            handles, labels = axes[0, 0].get_legend_handles_labels()
            figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 5), frameon=False)
        keys = dict.fromkeys(["method", "d", "T", "theta", "sigma", *self.rows, *self.columns, self.by, self.x])
        return Output(summarise(trials, list(keys)), figure)

    def _panel(self, trials: pd.DataFrame, ax: Axes) -> None:
        jm.plot_recovery(trials, self.x, by=self.by, ax=ax)
        first = trials.iloc[0]
        words = [
            first[name] if isinstance(first[name], str) else f"{SYMBOLS.get(name, name)} = {first[name]:g}"
            for name in (*self.columns, *self.rows)
        ]
        ax.set_title(", ".join(words))


def _labelled(settings: Settings, label: str | None = None, **arguments: Any) -> pd.DataFrame:
    trials = settings.sweep(**arguments)
    return trials.assign(method=label) if label else trials


def _split(trials: pd.DataFrame, names: tuple[str, ...]) -> list[pd.DataFrame]:
    return [part for _, part in trials.groupby(list(names), sort=False)] if names else [trials]
