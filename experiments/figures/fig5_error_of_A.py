"""Figure 5: the error of Algorithm 2's estimate of A, against T and against recovery."""

import numpy as np
import pandas as pd

import jaxmatch as jm
from experiments.curves import LENGTHS
from experiments.output import Output, Settings, new_figure, summarise
from jaxmatch.plots.style import STYLES

GRID = {"methods": ["birkhoff"], "d": 5, "theta": 0.5, "sigma": 0.5, "known_A": False}


def run(settings: Settings) -> Output:
    curve, scatter = settings.sweep(**GRID, T=LENGTHS), settings.sweep(**GRID, T=100, seeds=50)
    figure, ((left, right),) = new_figure(1, 2)
    jm.plot_recovery(curve, "T", y="mse_A", ax=left).set(title="d = 5, θ = 0.5, σ = 0.5", ylim=(0, None))

    trend = np.polynomial.Polynomial.fit(scatter["mse_A"], scatter["recovery"], 1)
    right.scatter(scatter["mse_A"], scatter["recovery"], s=12, color=STYLES["birkhoff"][0])
    right.plot(*trend.linspace(2), "--", color="grey")
    right.set(title="single trials at T = 100, and their trend", xlabel="MSE(A)", ylabel="recovery fraction")
    points = scatter[["T", "seed", "mse_A", "recovery"]].assign(trend=trend(scatter["mse_A"]))
    numbers = pd.concat({"curve": summarise(curve, ["T"], "mse_A"), "scatter": points}, names=["panel"])
    return Output(numbers.reset_index("panel"), figure)
