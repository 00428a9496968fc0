"""An unordered reference: first the correspondence, then the time order that the dynamics favour."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from jaxmatch.engine.prepare.canonical import normalised
from jaxmatch.engine.prepare.series import prepare, unmerged, values_of
from jaxmatch.engine.search import starts
from jaxmatch.engine.search.fits import robust_metric, standardised
from jaxmatch.host.auto.solvers import sparse_solvers
from jaxmatch.host.inputs import as_pair, as_system, shared_columns
from jaxmatch.host.methods import describe_size
from jaxmatch.host.rounding import assign
from jaxmatch.tasks.tours import cheap_path

MOST_ROWS, _MOST_COLUMNS = 2000, 200
_LEARNING_ROUNDS, _POLISHING_ROUNDS = 2, 6
_NOISE_DISCOUNT = 4.0  # Real noise drifts less smoothly than the series, so it starts with less say.


class Unordered(NamedTuple):
    """The two orders of a pair in which the reference is shuffled too.

    Attributes:
        order: The row of `y` for each row of `x`, or -1, (T,), so that `y[order]` lines up with `x`.
        time_order: The row of `x` at each time, (T,), so that `x[time_order]` is in its estimated order.
    """

    order: np.ndarray
    time_order: np.ndarray


def match_unordered(x: Any, y: Any, *, A: Any = None) -> Unordered:
    """Matches two series that are both shuffled, and orders them in time as far as the dynamics allow.

    Args:
        x: The shuffled reference, (T, d). NaN is a missing cell.
        y: The shuffled, noisy series, (N, d).
        A: The system matrix, (d, d), with which this searches the likelihood of equation (2.5). Without it the series
            are taken to drift slowly, which finds neighbours in time but not the direction of time.

    Returns:
        An `Unordered`.

    Raises:
        ValueError: If the input is bad or too large.

    Example:
        >>> x = np.array([[2.0], [8.0], [1.0], [4.0]])
        >>> match_unordered(x, x[::-1], A=[[0.5]]).time_order.tolist()
        [1, 3, 0, 2]
    """
    x, y = (z.astype(np.float64) for z in as_pair(x, y, check_size))
    A = None if A is None else as_system(A, x.shape[1])
    order = assign(x, y)
    if A is None and min(len(x), len(y)) > 4 * x.shape[1]:
        order = _learned_order(x, y, order)
    # The noise follows the same dynamics as the reference, so it also tells of the time order.
    noise = np.where(order[:, None] >= 0, y[order] - x, np.nan)
    return Unordered(order, _smooth_path(x, noise) if A is None else cheap_path(_known_costs(x, noise, A)))


def check_size(T: int, d: int) -> None:
    if T > MOST_ROWS or d > _MOST_COLUMNS:
        raise ValueError(
            f"{describe_size(T, d)} are too many to order, as the limits are {MOST_ROWS:,} rows and "
            f"{_MOST_COLUMNS} columns; method 'assignment' finds the correspondence alone"
        )


def _learned_order(x: np.ndarray, y: np.ndarray, plain_order: np.ndarray) -> np.ndarray:
    """Assignment without the offset and in the residuals' metric, as `auto` starts."""
    shared = shared_columns(x, y)
    x, y = x[:, shared], y[:, shared]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), np.errstate(all="ignore"):
        series = unmerged(prepare(*normalised(x, y)[:2]))
        solvers = sparse_solvers()
        first = plain_order, starts.in_standard_units(series, solvers)

        def log_volume(order: np.ndarray) -> float:
            return robust_metric(values_of(series, order) - series.times.baseline, series.resolution).log_volume

        return min((starts.polish(series, solvers, order, _POLISHING_ROUNDS) for order in first), key=log_volume)


def _smooth_path(x: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A path of short steps, under a heavy-tailed cost that weighs each column by how slowly it moves."""
    points = standardised(np.hstack([x, noise]))
    scale, path = np.repeat([1.0, _NOISE_DISCOUNT], x.shape[1]), np.arange(len(x))
    for _ in range(_LEARNING_ROUNDS if len(x) > 2 else 0):
        squares = cdist(points / scale, points / scale, "sqeuclidean")
        typical = np.median(np.partition(squares, 1, axis=1)[:, 1]) or 1.0
        path = cheap_path(np.log1p(squares / typical))
        scale = np.hypot(np.sqrt(np.mean(np.diff(points[path], axis=0) ** 2, axis=0)), 0.05)
    return path


def _known_costs(x: np.ndarray, noise: np.ndarray, A: np.ndarray) -> np.ndarray:
    """Minus twice the log likelihood of each step. The sizes of the two series give the ratio sigma."""
    x, noise = np.nan_to_num(x), np.nan_to_num(noise)
    noise = noise * np.linalg.norm(x) / (np.linalg.norm(noise) or 1)
    return cdist(np.hstack([x @ A.T, noise @ A.T]), np.hstack([x, noise]), "sqeuclidean")
