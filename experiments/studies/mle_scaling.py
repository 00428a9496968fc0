"""How the noise level at which half of the trials are recovered exactly scales with T and d."""

import numpy as np
import pandas as pd

from experiments.exact_recovery import Cell, draw_bracket, half_levels
from experiments.output import Output, Settings, new_figure

CELL = Cell("orthogonal", 0.8, trials=100)
GRIDS = {"T": [12, 25, 50, 100], "d": [2, 3, 5, 8]}


def run(settings: Settings) -> Output:
    cells = dict.fromkeys([CELL._replace(T=T) for T in GRIDS["T"]] + [CELL._replace(d=d) for d in GRIDS["d"]])
    numbers = pd.DataFrame([row for cell in cells for row in half_levels(settings, cell)])
    figure, ((by_length, by_width),) = new_figure(1, 2)
    draw_bracket(by_length, numbers[numbers["d"] == CELL.d].sort_values("T"), "T", "sigma")
    draw_bracket(by_width, numbers[numbers["T"] == CELL.T].sort_values("d"), "d", "sigma")
    lengths = np.array(GRIDS["T"])
    by_length.plot(lengths, 2.5 * lengths ** (-2 / CELL.d), ":", color="grey", label="the slope of Theorem 1, −2/d")
    by_length.set(title=f"{CELL.kind} A, θ = {CELL.theta}, d = {CELL.d}", ylabel="σ at which half are exact")
    by_width.set_title(f"{CELL.kind} A, θ = {CELL.theta}, T = {CELL.T}")
    for ax, name, ticks in ((by_length, "T", [0.2, 0.5, 1, 2]), (by_width, "d", [0.05, 0.1, 0.2, 0.5, 1, 2])):
        ax.set(xlabel=name, xscale="log", yscale="log")
        ax.set_xticks(GRIDS[name], map(str, GRIDS[name]))
        ax.set_yticks(ticks, map(str, ticks))
        ax.minorticks_off()
    figure.set_figheight(3.2)
    figure.legend(*by_length.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return Output(numbers, figure)
