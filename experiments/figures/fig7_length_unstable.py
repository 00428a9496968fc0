"""Figure 7: recovery against T for theta above 1, in float64."""

from experiments.curves import Curves, Panel
from experiments.published import BARS, BIRKHOFF_AND_ASSIGNMENT, INFERRED_SIGMA, SHORT_LENGTHS, UNSTABLE_THETAS

GRID = {"d": 25, "T": SHORT_LENGTHS, "sigma": INFERRED_SIGMA}

run = Curves(
    [
        Panel([{**GRID, **methods, "theta": theta} for methods in BIRKHOFF_AND_ASSIGNMENT], x="T")
        for theta in UNSTABLE_THETAS
    ],
    f"Figure 7. {BARS} The paper states neither σ nor whether A is known, so both are inferred to be as in Figure 6.",
)
