"""The hypothesis that the reference says nothing about `y`."""

import numpy as np
from scipy.special import gammaln

from jaxmatch.host.auto.problem import Problem
from jaxmatch.host.auto.regression import decorrelate, fit_tail, t_log_scale


def foreign_costs(problem: Problem) -> tuple[np.ndarray, float]:
    """Minus the log density of each row of `y` as an independent draw, and the parameters that took."""
    d = problem.y.shape[1]
    centred = problem.y - np.nanmean(problem.y, axis=0)
    scale = np.hypot(np.nanstd(centred, axis=0), problem.resolution)

    def costs(scale: np.ndarray, whitener: np.ndarray) -> np.ndarray:
        distances = np.sum((np.nan_to_num(centred / scale) @ whitener) ** 2, axis=1)
        tail, factor = fit_tail(distances, d)
        log_scale = np.log(scale).sum() + d / 2 * np.log(factor) - np.linalg.slogdet(whitener)[1]
        return log_scale + t_log_scale(tail, d) + (1 / tail + d) / 2 * np.log1p(tail * distances / factor)

    whitener, correlations = decorrelate(centred)
    # Akaike's count is too kind to a variance fitted to few rows.
    few = len(centred) / max(len(centred) - 3, 0.5)
    round_cloud = costs(np.full(d, np.sqrt(np.mean(scale**2))), np.eye(d)), d + 2.0
    shaped_cloud = costs(scale, whitener), few * (2 * d + correlations + 1)
    return min(round_cloud, shaped_cloud, key=lambda cloud: cloud[0].sum() + cloud[1])


def independent_score(problem: Problem, costs: np.ndarray, parameters: float) -> float:
    """On the scale of `Track.score`, which sums over orders where a likelihood would average."""
    N = len(costs)
    log_orders = gammaln(N + 1) if problem.reach == N else N * (np.log(problem.reach) - 1)
    return float(log_orders - costs.sum() - parameters)
