"""Figure 2: recovery against sigma, by Algorithm 1 with A known."""

from experiments.curves import LONG, PAPER_METHODS, WIDE, Curves

GRID = {"methods": PAPER_METHODS, "theta": [0.1, 0.5, 0.9]}

run = Curves(
    [
        {**GRID, **LONG, "sigma": [0.1, 0.25, 0.4, 0.5, 0.75, 1.0, 1.5]},
        {**GRID, **WIDE, "sigma": [1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0]},
    ],
    x="sigma",
    by="theta",
    rows=("d", "T"),
    columns=("method",),
)
