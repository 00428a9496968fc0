"""Figure 3: recovery against theta, by Algorithm 2 with A unknown."""

from experiments.curves import Curves
from experiments.published import ALGORITHM_2, BARS, SIGMA_CURVES, against_theta

run = Curves(
    against_theta(SIGMA_CURVES, known_A=False),
    f"Figure 3. {ALGORITHM_2} {BARS} The paper labels panel h with T = 50, which we take for a misprint.",
)
