"""The noise level at which half of the trials are recovered exactly, against theta, beside Theorem 1."""

import numpy as np
import pandas as pd

from experiments.exact_recovery import Cell, draw_bracket, half_levels
from experiments.output import Output, Settings, new_figure
from jaxmatch.model import KINDS
from jaxmatch.theory import noise_thresholds

THETAS = [0.0, 0.3, 0.5, 0.7, 0.8, 0.9]
LINES = {"perfect": "-", "constant": "--", "sublinear": ":"}


def run(settings: Settings) -> Output:
    cells = [Cell(kind, theta) for kind in KINDS for theta in (THETAS[:2] if settings.quick else THETAS)]
    numbers = pd.DataFrame([row for cell in cells for row in half_levels(settings, cell)])
    d, T, fine = cells[0].d, cells[0].T, np.linspace(0, THETAS[-1], 50)
    figure, (axes,) = new_figure(1, 3, sharey=True)
    for ax, kind in zip(axes, KINDS, strict=True):
        draw_bracket(ax, numbers[numbers["kind"] == kind], "theta", "sigma")
        for name, threshold in noise_thresholds(d, T, fine)._asdict().items():
            ax.plot(fine, threshold, LINES[name], color="grey", label=f"Theorem 1: {name}")
        ax.set(title=f"{kind} A, d = {d}, T = {T}", xlabel="θ", ylabel="σ at which half are exact", yscale="log")
        ax.set_yticks(ticks := [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2], map(str, ticks))
        ax.set_ylim(0.02, 2.2)
        ax.label_outer()
    figure.set_figheight(3.4)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return Output(numbers.assign(**noise_thresholds(d, T, numbers["theta"])._asdict()), figure)
