"""Assignment's recovery over (T, sigma), with the three thresholds of Theorem 1."""

import numpy as np

from experiments.output import Output, Settings, new_figure, summarise
from jaxmatch.theory import noise_thresholds

GRID = {"d": 5, "T": [10, 20, 50, 100, 200], "theta": [0.1, 0.5], "sigma": np.geomspace(0.004, 2, 16).tolist()}
LINES = {"perfect": "-", "constant": "--", "sublinear": ":"}


def run(settings: Settings) -> Output:
    numbers = summarise(settings.sweep(methods=["assignment"], **GRID), ["d", "theta", "T", "sigma"])
    numbers = numbers.assign(**noise_thresholds(numbers["d"][0], numbers["T"], numbers["theta"])._asdict())
    figure, (axes,) = new_figure(1, 2, sharey=True)
    figure.set_size_inches(7, 3.2)
    for ax, (theta, panel) in zip(axes, numbers.groupby("theta"), strict=True):
        means, by_length = panel.pivot(index="sigma", columns="T", values="mean"), panel.groupby("T").first()
        # In logs, so that each cell is centred on its point.
        mesh = ax.pcolormesh(np.log10(means.columns), np.log10(means.index), means, vmin=0, vmax=1, cmap="cividis")
        for name, style in LINES.items():
            ax.plot(np.log10(by_length.index), np.log10(by_length[name]), style, color="black", label=name)
        ax.set_xticks(np.log10(means.columns), means.columns)
        ax.set_yticks([-2, -1, 0], ["0.01", "0.1", "1"])
        ax.set(title=f"d = {panel['d'].iloc[0]}, θ = {theta}", xlabel="length T", ylabel="noise σ")
        ax.label_outer()
    figure.colorbar(mesh, ax=axes, label="mean recovery of assignment")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return Output(numbers, figure)
