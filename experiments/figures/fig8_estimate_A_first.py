"""Figure 8: the simplex relaxation with A estimated from the reference alone, against true A and assignment."""

from experiments.curves import LONG, WIDE, Curves, Panel
from experiments.published import A_FIRST_AND_RIVALS, BARS, up_to

GRID = {"theta": 0.5, "sigma": up_to(1)}

run = Curves(
    [
        Panel([{**shape, **GRID, **methods} for methods in A_FIRST_AND_RIVALS], x="sigma", y_range=(lowest, 1))
        for shape, lowest in ((LONG, 0.2), (WIDE, 0.6))
    ],
    f"Figure 8. {BARS} In panel b, true A and assignment are both perfect. The published axis suggests a deeper fall "
    "than ours. Its depth depends on the size and number of mirror descent's steps, which the paper does not give.",
)
