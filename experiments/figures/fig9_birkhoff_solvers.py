"""Figure 9: four solvers on the Birkhoff polytope, with A known."""

from experiments.curves import LONG, Curves

SOLVERS = ["birkhoff", "frank_wolfe", "admm", "lbfgs"]

run = Curves(
    [{"methods": SOLVERS, **LONG, "theta": 0.5, "sigma": [0.1, 0.25, 0.4, 0.5, 0.75, 1.0, 1.5]}],
    x="sigma",
    columns=("d", "T", "theta"),
)
