"""Figure 6: recovery against T for a stable system."""

from experiments.curves import LENGTHS, Curves, Panel
from experiments.published import BARS, BIRKHOFF_AND_ASSIGNMENT, INFERRED_SIGMA, SHORT_LENGTHS

SWEEPS = [{**methods, "theta": 0.5, "sigma": INFERRED_SIGMA} for methods in BIRKHOFF_AND_ASSIGNMENT]

run = Curves(
    [
        Panel([{**sweep, "d": 5, "T": LENGTHS} for sweep in SWEEPS], x="T", y_range=(0, 0.5)),
        Panel([{**sweep, "d": 25, "T": SHORT_LENGTHS} for sweep in SWEEPS], x="T"),
    ],
    f"Figure 6. {BARS} Two settings are inferred. The published axis of panel a ends at 0.5, which needs a σ near 2, "
    "and we use that in both panels. A is known, since only then are the two curves as alike as the paper says.",
)
