"""Figure 4: recovery against sigma, by Algorithm 2 with A unknown."""

from experiments.curves import LONG, PAPER_METHODS, WIDE, Curves

GRID = {"methods": PAPER_METHODS, "theta": [0.1, 0.5, 0.9], "known_A": False}

run = Curves(
    [
        {**GRID, **LONG, "sigma": [0.1, 0.25, 0.4, 0.5, 0.75, 1.0, 1.5]},
        {**GRID, **WIDE, "sigma": [0.25, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0]},
    ],
    x="sigma",
    by="theta",
    rows=("d", "T"),
    columns=("method",),
)
