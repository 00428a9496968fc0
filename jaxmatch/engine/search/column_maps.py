"""Which columns of two series correspond, and the linear map between them. For NumPy arrays."""

import itertools
import math

import numpy as np
import scipy

from jaxmatch.engine.search.fits import standardised
from jaxmatch.engine.search.offsets import quantiles

_MOST_ENUMERATED = 5040
_WORST_CONDITION = 1e3  # Of a map that may be undone.


def likely_columns(x: np.ndarray, y: np.ndarray, most: int) -> np.ndarray:
    """Choices of a column of `x`, or -1, for each column of `y`.

    Three pair the columns by their quantiles: raw, standardised, and standardised beside their log ranges. Up to
    `most` more are the permutations under which the standardised quantiles and the correlations agree best.
    """
    a, b, u, v = x.shape[1], y.shape[1], standardised(x), standardised(y)
    x_shapes, y_shapes = quantiles(u), quantiles(v)
    x_range, y_range = (3 * np.log(np.ptp(quantiles(z), axis=1, keepdims=True) + 1e-30) for z in (x, y))
    choices = [
        _nearest(quantiles(y), quantiles(x)),
        _nearest(y_shapes, x_shapes),
        _nearest(np.hstack([y_shapes, y_range]), np.hstack([x_shapes, x_range])),
    ]
    if math.factorial(max(a, b)) <= _MOST_ENUMERATED:
        every = np.unique(np.array(list(itertools.permutations([*range(a), *[-1] * (b - a)], b))), axis=0)
        paired = every >= 0
        errors = (u.T @ u / len(u))[every[:, :, None], every[:, None]] - v.T @ v / len(v)
        costs = np.sum(errors**2 * paired[:, None] * paired[..., None], axis=(1, 2))
        costs += np.sum(np.mean((x_shapes[every] - y_shapes) ** 2, axis=2) * paired, axis=1)
        choices += list(every[np.argsort(costs)[:most]])
    return np.unique(choices, axis=0)


def picked(x: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Those columns, with zeros for -1."""
    return np.where(columns < 0, 0, x[:, columns])


def partners(x: np.ndarray, aligned: np.ndarray) -> np.ndarray:
    """For each column of `aligned`, the column of `x` whose steps follow its own, in its spread and with its sign."""
    u, v = (standardised(np.diff(z, axis=0)) for z in (x, aligned))
    correlation = v.T @ u / len(u)
    columns = _nearest(correlation**2, np.eye(x.shape[1]))  # The nearest unit vector is the greatest entry.
    gain = np.sign(correlation[np.arange(len(columns)), columns]) * np.nanstd(aligned, axis=0)
    return (picked(standardised(x), columns) * np.nan_to_num(gain)).astype(x.dtype)


def unmixed(x: np.ndarray, y: np.ndarray, aligned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two series in one frame. The reference's is best, as each of its sensors has noise of its own.

    Undoing the map keeps volumes, so the evidence stays comparable. Where it cannot be undone, the frame is `y`'s.
    """
    u = standardised(x)
    slopes, offset = linear_map(u, aligned)
    if x.shape[1] != y.shape[1] or np.isnan(y).any() or not np.linalg.cond(slopes) < _WORST_CONDITION:
        return u @ slopes + offset, y
    scale = np.exp(np.linalg.slogdet(slopes)[1] / len(slopes))
    return scale * u, scale * (y - offset) @ np.linalg.inv(slopes)


def linear_map(x: np.ndarray, aligned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `map` and `offset` for which `x @ map + offset` is nearest to `aligned`. Blank columns get zeros."""
    x, aligned = (np.where(np.isnan(z).all(axis=0), 0, z).astype(np.float64) for z in (x, aligned))
    whole = ~(np.isnan(x).any(axis=1) | np.isnan(aligned).any(axis=1))
    x, aligned = x[whole], aligned[whole]
    centre, scale = np.nan_to_num(x.mean(axis=0)), np.where(x.std(axis=0) > 0, x.std(axis=0), np.inf)
    slopes = np.linalg.lstsq((x - centre) / scale, aligned - aligned.mean(axis=0))[0] / scale[:, None]
    return slopes, np.nan_to_num(aligned.mean(axis=0)) - centre @ slopes


def _nearest(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A target of its own for each point, or -1, by assignment."""
    order, costs = np.full(len(points), -1), scipy.spatial.distance.cdist(points, targets, "sqeuclidean")
    served, chosen = scipy.optimize.linear_sum_assignment(np.nan_to_num(costs))
    order[served] = chosen
    return order
