"""Figure 3: recovery against theta, by Algorithm 2 with A unknown."""

from experiments.curves import LONG, PAPER_METHODS, WIDE, Curves

GRID = {"methods": PAPER_METHODS, "theta": [0.1, 0.3, 0.5, 0.7, 0.9], "known_A": False}

run = Curves(
    [{**GRID, **LONG, "sigma": [0.25, 0.5, 1.0]}, {**GRID, **WIDE, "sigma": [1.0, 2.0, 5.0]}],
    x="theta",
    by="sigma",
    rows=("d", "T"),
    columns=("method",),
)
