"""Figure 9: four solvers on the Birkhoff polytope, with A known, beside assignment."""

from experiments.curves import LONG, Curves, Panel
from experiments.published import BARS, BIRKHOFF_SOLVERS, up_to

run = Curves(
    [Panel([{"methods": [*BIRKHOFF_SOLVERS, "assignment"], **LONG, "theta": 0.5, "sigma": up_to(1)}], x="sigma")],
    f"Figure 9. Algorithm 1, with A known. {BARS} The curve named birkhoff is projected gradient descent.",
    columns=1,
)
