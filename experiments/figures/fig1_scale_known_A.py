"""Figure 1: recovery against theta, by Algorithm 1 with A known."""

from experiments.curves import LONG, PAPER_METHODS, WIDE, Curves

GRID = {"methods": PAPER_METHODS, "theta": [0.1, 0.3, 0.5, 0.7, 0.9]}

run = Curves(
    [{**GRID, **LONG, "sigma": [0.25, 0.5, 1.0]}, {**GRID, **WIDE, "sigma": [2.0, 5.0, 10.0]}],
    x="theta",
    by="sigma",
    rows=("d", "T"),
    columns=("method",),
)
