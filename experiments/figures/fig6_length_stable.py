"""Figure 6: recovery against T for a stable system."""

from experiments.curves import BIRKHOFF_AND_ASSIGNMENT, LENGTHS, Curves

GRIDS = [{"d": 5, "sigma": 0.5}, {"d": 25, "sigma": 1.5}]

run = Curves(
    [{**grid, **methods, "T": LENGTHS, "theta": 0.5} for grid in GRIDS for methods in BIRKHOFF_AND_ASSIGNMENT],
    x="T",
    columns=("d", "sigma"),
)
