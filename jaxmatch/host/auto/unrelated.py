"""The hypothesis that the reference says nothing about `y`."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln

from jaxmatch.host.auto.problem import Problem
from jaxmatch.host.auto.regression import decorrelate, fit_tail, t_log_scale, t_weights
from jaxmatch.host.rounding import nearest_rows

_PATH_ROUNDS, _NEIGHBOURS, _PATH_TAIL = 6, 48, 0.15
_JUMP = 0.01  # The chance of a step to an independent draw, which lets a path leave a cluster.


def foreign_costs(problem: Problem) -> np.ndarray:
    """Minus the log density of each row of `y` as an independent draw, with its share of the parameters' price."""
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
    return min((cost + parameters / len(cost) for cost, parameters in (round_cloud, shaped_cloud)), key=np.sum)


def independent_score(problem: Problem, costs: np.ndarray) -> float:
    """On the scale of `Track.score`, which sums over orders where a likelihood would average."""
    N = len(costs)
    log_orders = gammaln(N + 1) if problem.reach == N else N * (np.log(problem.reach) - 1)
    return float(log_orders - costs.sum())


def path_score(problem: Problem, costs: np.ndarray, order: np.ndarray) -> float:
    """The evidence that the rows form a smooth path of their own, by EM from the steps of `order`.

    Any smooth series can be threaded along any other, so this is the rival that a match must beat. The sum over
    paths is a permanent, which Sinkhorn's scaling estimates.
    """
    y = np.nan_to_num(problem.y - np.nanmean(problem.y, axis=0))
    (N, d), chained = y.shape, order[order >= 0]
    before, after, weights = chained[:-1], chained[1:], np.ones(len(chained) - 1)
    best = -np.inf
    for _ in range(_PATH_ROUNDS):
        decay = (weights @ (y[before] * y[after])) / (weights @ y[before] ** 2 + 1e-300)
        errors = (y[after] - decay * y[before]) * np.sqrt(weights / weights.sum())[:, None]
        scale = np.hypot(np.linalg.norm(errors, axis=0), problem.resolution)
        whitener, correlations = decorrelate(errors, len(errors) / N)
        whitener = whitener / scale
        points, predictions = y @ whitener.T, decay * y @ whitener.T

        after = nearest_rows(predictions, points, min(N, _NEIGHBOURS))
        before = np.broadcast_to(np.arange(N)[:, None], after.shape)[after != np.arange(N)[:, None]]
        after = after[after != np.arange(N)[:, None]]
        distances = np.sum((points[after] - predictions[before]) ** 2, axis=1)
        log_scale = t_log_scale(_PATH_TAIL, d) - np.linalg.slogdet(whitener)[1]
        gains = costs[after] - log_scale - (1 / _PATH_TAIL + d) / 2 * np.log1p(_PATH_TAIL * distances)
        kernel = csr_array((np.exp(np.minimum(gains, 200)), (before, after)), (N, N))
        left, right = _balance(kernel)
        best = max(best, -np.log(left * right).sum() - N - costs.sum() - 2 * d - correlations)
        weights = left[before] * np.exp(np.minimum(gains, 200)) * right[after] * t_weights(distances, _PATH_TAIL, d)
    return float(best)


def _balance(kernel: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Scalings that make `kernel + _JUMP` doubly stochastic."""
    right, transposed = np.ones(kernel.shape[0]), kernel.T
    for _ in range(60):
        left = 1 / (kernel @ right + _JUMP * right.sum())
        right = 1 / (transposed @ left + _JUMP * left.sum())
    return left, right
