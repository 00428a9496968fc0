"""Figure 7: recovery against T for theta above 1, in float64.

Inner products have the same optimum as squared differences, so the gap between those curves is rounding error.
"""

from experiments.curves import BIRKHOFF_AND_ASSIGNMENT, LENGTHS, Curves
from experiments.yardsticks import inner_products

GRID = {"d": 25, "T": LENGTHS, "theta": [1.5, 2.0, 2.5, 3.0], "sigma": 1.0}
METHODS = [*BIRKHOFF_AND_ASSIGNMENT, {"methods": [inner_products], "label": "assignment, on inner products"}]

run = Curves([GRID | methods for methods in METHODS], x="T", columns=("theta",))
