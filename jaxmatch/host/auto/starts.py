"""First orders for the learned model. EM only climbs, so the start matters."""

import numpy as np

from jaxmatch.host.auto.lists import whitened
from jaxmatch.host.auto.problem import Problem
from jaxmatch.host.auto.regression import decorrelate
from jaxmatch.host.rounding import assign

_SETTLED = 0.03  # The share of times whose row may still change in a last round.


def learned_metric_order(problem: Problem, base: np.ndarray, plain_order: np.ndarray, rounds: int) -> np.ndarray:
    """Alternates assignment with the residuals' covariance as its metric.

    It starts from both the raw and the standardised columns, and goes on with the one that fits better.
    """

    def improved(whitener: np.ndarray) -> np.ndarray:
        return assign(*whitened(whitener, base, problem.y), band=problem.band)

    def metric(order: np.ndarray) -> np.ndarray:
        residual = (problem.y[order] - base)[order >= 0]
        scale = np.hypot(np.nan_to_num(np.sqrt(np.nanmean(residual**2, axis=0))), problem.resolution)
        return decorrelate(residual)[0] / scale

    standardised = improved(np.diag(1 / np.hypot(np.nanstd(problem.y, axis=0), problem.resolution)))
    order = max(
        improved(metric(plain_order)),
        improved(metric(standardised)),
        key=lambda o: np.linalg.slogdet(metric(o))[1],
    )
    for _ in range(rounds):
        order, last = improved(metric(order)), order
        if np.mean(order != last) < _SETTLED:
            break
    return order
