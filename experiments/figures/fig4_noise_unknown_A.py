"""Figure 4: recovery against sigma, by Algorithm 2 with A unknown."""

from experiments.curves import Curves
from experiments.published import ALGORITHM_2, BARS, METHODS, against_sigma

run = Curves(
    against_sigma(dict.fromkeys(METHODS, 1) | {"assignment": 5}, known_A=False),
    f"Figure 4. {ALGORITHM_2} {BARS} As published, the noise runs to 5 in panel f alone.",
)
