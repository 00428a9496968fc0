"""Figure 8: the simplex relaxation with A estimated from the reference alone, against true A and assignment."""

from experiments.curves import LONG, WIDE, Curves

GRIDS = [
    {**LONG, "sigma": [0.1, 0.25, 0.4, 0.5, 0.75, 1.0, 1.5]},
    {**WIDE, "sigma": [0.25, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0]},
]
METHODS: list[dict[str, object]] = [
    {"methods": ["simplex"], "label": "simplex with true A"},
    {"methods": ["simplex"], "known_A": False, "estimate_A": "first", "label": "simplex, A estimated first"},
    {"methods": ["assignment"]},
]

run = Curves(
    [{**grid, **methods, "theta": 0.5} for grid in GRIDS for methods in METHODS], x="sigma", columns=("d", "T")
)
