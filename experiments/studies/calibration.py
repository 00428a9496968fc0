"""A reliability diagram over the six headline problems."""

import numpy as np
import pandas as pd

import jaxmatch as jm
from experiments.output import Output, Settings, new_figure
from experiments.reliability import draw_reliability
from experiments.studies.headline import PROBLEMS
from jaxmatch.plots.style import STYLES


def run(settings: Settings) -> Output:
    figure, ((ax,),) = new_figure(1, 1)
    figure.set_size_inches(3.8, 3.6)
    trials = [(A, data, problem["sigma"]) for problem in PROBLEMS for A, data in settings.instances(40, **problem)]
    tables = []
    for method in ("posterior", "auto"):
        confidence: list[float] = []
        right: list[bool] = []
        for A, data, sigma in trials:
            found = jm.match(data.x, data.y, method, A=A, sigma=sigma) if method != "auto" else jm.match(data.x, data.y)
            confidence.extend(np.asarray(found.confidence))
            right.extend(found.order == data.order)
        colour, marker = STYLES[method]
        points = draw_reliability(ax, np.array(confidence), np.array(right), color=colour, marker=marker, label=method)
        tables.append(points.assign(method=method))
    return Output(pd.concat(tables), figure)
