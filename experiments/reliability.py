"""Reliability diagrams: how often a match is right, against how sure it claims to be."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

_FEWEST_TIMES = 30


def draw_reliability(ax: Axes, confidence: np.ndarray, right: np.ndarray, **style: Any) -> pd.DataFrame:
    """Draws one curve in ten bins of confidence, leaving out those with few times, and returns its points."""
    bins = pd.DataFrame({"confidence": confidence, "right": right}).groupby(np.minimum(confidence * 10 // 1, 9))
    points = bins.mean().assign(times=bins.size()).query(f"times >= {_FEWEST_TIMES}")
    ax.plot([0, 1], [0, 1], color="lightgrey", zorder=0)
    ax.plot(points["confidence"], points["right"], markersize=4, **style)
    ax.set(xlabel="confidence", ylabel="share that is right", aspect="equal")
    ax.legend(frameon=False)
    return points
