"""Where in a longer reference a shorter series may lie. For NumPy arrays, as each call has other shapes."""

import numpy as np

from jaxmatch.engine.fits import standardised
from jaxmatch.engine.stretches import bounded, cross_correlation

_LEVELS = np.linspace(0.02, 0.98, 25)


def quantiles(series: np.ndarray) -> np.ndarray:
    """Of each column, (d, levels), without `nanquantile`, which is slow."""
    last = np.maximum(np.sum(~np.isnan(series), axis=0) - 1, 0)
    return np.take_along_axis(np.sort(series.T), np.rint(last[:, None] * _LEVELS[None]).astype(int), axis=1)


def quantile_distance(x: np.ndarray, y: np.ndarray) -> float:
    """How far the sorted values of two series differ, whatever their order. An offset between them counts for less."""
    difference = (quantiles(x) - quantiles(y)) / (np.nanstd(y, axis=0)[:, None] + 1e-30)
    return float(np.nansum(np.log(difference.var(axis=1) + 0.1 * difference.mean(axis=1) ** 2 + 1e-3)))


def correlations(x: np.ndarray, path: np.ndarray) -> np.ndarray:
    """For each offset in `x`, the correlation of its columns there with those of the ordered `path`, summed."""
    u, v, n = standardised(x), standardised(path), len(path)
    variances = np.maximum(_moving_sum(u**2, n) / n - (_moving_sum(u, n) / n) ** 2, 1e-9)
    products = np.column_stack([cross_correlation(u[:, [j]], v[:, [j]]) for j in range(u.shape[1])])
    return np.sum(products / (n * np.sqrt(variances)), axis=1)


def step_correlations(x: np.ndarray, path: np.ndarray) -> np.ndarray:
    """As `correlations`, of the steps. Unlike the levels, they do not correlate merely because both series drift."""
    return correlations(*(bounded(np.diff(z.astype(np.float64), axis=0)) for z in (x, path)))


def explained_steps(x: np.ndarray, path: np.ndarray) -> np.ndarray:
    """For each offset in `x`, minus the log volume that a regression on its steps leaves of those of `path`."""
    u, v = (standardised(np.diff(z.astype(np.float64), axis=0)) for z in (x, path))
    v = np.where(np.abs(v).max(axis=1, keepdims=True) > 4, 0, v)  # Such a step is a break in the order.
    cross = np.array([[cross_correlation(a[:, None], b[:, None]) for b in v.T] for a in u.T]).transpose(2, 0, 1)
    gram = _moving_sum(u[:, :, None] * u[:, None], len(v)) + 1e-6 * np.eye(u.shape[1])
    rest = v.T @ v - cross.swapaxes(1, 2) @ np.linalg.solve(gram, cross)
    return -np.linalg.slogdet(rest + 1e-6 * np.eye(v.shape[1]))[1]


def peaks(scores: np.ndarray, count: int) -> list[int]:
    """The places of the highest local maxima."""
    padded = np.pad(scores, 1, constant_values=-np.inf)
    places = np.flatnonzero((scores >= padded[:-2]) & (scores > padded[2:]))
    return places[np.argsort(-scores[places], kind="stable")[:count]].tolist()


def _moving_sum(values: np.ndarray, length: int) -> np.ndarray:
    sums = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0, dtype=np.float64)
    return sums[length:] - sums[:-length]
