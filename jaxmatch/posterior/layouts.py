"""Quick guesses at which times and which columns correspond, from the values alone. For NumPy arrays."""

import itertools
import math

import numpy as np

from jaxmatch.posterior.starts import Assign

_LEVELS = np.linspace(0.02, 0.98, 25)
_JUMP = 4.0  # Standard deviations past which a step is taken for a break in the order.
_MOST_ENUMERATED = 5040
_WORST_CONDITION = 1e3  # Of a map that may be undone.


def unlikeness(x: np.ndarray, y: np.ndarray) -> float:
    """How far the sorted values of two series' columns differ, in spreads of `y`. An offset counts for less."""
    difference = (_quantiles(x) - _quantiles(y)) / (np.nanstd(y, axis=0)[:, None] + 1e-30)
    return float(np.nansum(np.log(difference.var(axis=1) + 0.1 * difference.mean(axis=1) ** 2 + 1e-3)))


def best_offset(long: np.ndarray, short: np.ndarray) -> int:
    """Where in `long` the nearly ordered `short` fits best, whatever their units."""
    long, short = _standard(long), _standard(short)
    products = sum(
        np.correlate(a, b) / np.sqrt(_running_variance(a, len(b)) + 1e-9) for a, b in zip(long.T, short.T, strict=True)
    )
    return int(np.argmax(products))


def unexplained(x: np.ndarray, path: np.ndarray) -> np.ndarray:
    """For each offset in `x`, the log volume that a linear map of its steps there leaves of the steps of `path`."""
    u, v = (_standard(np.diff(z.astype(np.float64), axis=0)) for z in (x, path))
    v = np.where(np.abs(v).max(axis=1, keepdims=True) > _JUMP, 0, v)
    windows = np.lib.stride_tricks.sliding_window_view(u, len(v), axis=0)
    cross, own = windows @ v, windows @ windows.swapaxes(1, 2) + 1e-6 * np.eye(u.shape[1])
    rest = v.T @ v - cross.swapaxes(1, 2) @ np.linalg.solve(own, cross)
    return np.linalg.slogdet(rest + 1e-6 * np.eye(v.shape[1]))[1]


def likely_columns(x: np.ndarray, y: np.ndarray, assign: Assign, most: int) -> np.ndarray:
    """Choices of a column of `x`, or -1, for each of `y`: by their values, their shapes and their correlations."""
    (a, b), values = (x.shape[1], y.shape[1]), [_quantiles(z) for z in (x, y)]
    u, v = (_standard(z) for z in (x, y))
    spreads = [np.log(np.ptp(z, axis=1, keepdims=True) + 1e-30) for z in values]
    shapes = [_quantiles(z) for z in (u, v)]
    choices = [assign(values[1], values[0]), assign(shapes[1], shapes[0])]
    choices.append(assign(*(np.hstack([shapes[side], 3 * spreads[side]]) for side in (1, 0))))
    if math.factorial(max(a, b)) <= _MOST_ENUMERATED:
        every = np.unique(np.array(list(itertools.permutations([*range(a), *[-1] * (b - a)], b))), axis=0)
        paired = every >= 0
        errors = (u.T @ u / len(u))[every[:, :, None], every[:, None]] - v.T @ v / len(v)
        costs = np.sum(errors**2 * paired[:, None] * paired[..., None], axis=(1, 2))
        costs += np.sum(np.mean((shapes[0][every] - shapes[1]) ** 2, axis=2) * paired, axis=1)
        choices += list(every[np.argsort(costs)[:most]])
    return np.unique(choices, axis=0)


def picked(x: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.where(columns < 0, 0, x[:, columns])


def partners(x: np.ndarray, aligned: np.ndarray, assign: Assign) -> np.ndarray:
    """For each column of `aligned`, a column of `x` whose steps follow its own, in its spread and with its sign."""
    u, v = (_standard(np.diff(z, axis=0)) for z in (x, aligned))
    correlation = v.T @ u / len(u)
    # The nearest unit vector is the greatest entry.
    columns = assign(correlation**2, np.eye(x.shape[1]))
    gain = np.sign(correlation[np.arange(len(columns)), columns]) * np.nanstd(aligned, axis=0)
    return (picked(_standard(x), columns) * np.nan_to_num(gain)).astype(x.dtype)


def unmixed(x: np.ndarray, y: np.ndarray, aligned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two series in one frame. The reference's is best, as each of its sensors has noise of its own.

    Undoing the map keeps volumes, so the evidence stays comparable. Where it cannot be undone, the frame is `y`'s.
    """
    u = _standard(x)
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


def _quantiles(series: np.ndarray) -> np.ndarray:
    """(d, levels), without `nanquantile`, which is slow."""
    last = np.maximum(np.sum(~np.isnan(series), axis=0) - 1, 0)
    return np.take_along_axis(np.sort(series.T), np.rint(last[:, None] * _LEVELS).astype(int), axis=1)


def _running_variance(values: np.ndarray, length: int) -> np.ndarray:
    first, second = (np.cumsum(np.append(0, values**power)) for power in (1, 2))
    return np.maximum(
        (second[length:] - second[:-length]) / length - ((first[length:] - first[:-length]) / length) ** 2, 0
    )


def _standard(series: np.ndarray) -> np.ndarray:
    return np.nan_to_num((series - np.nanmean(series, axis=0)) / (np.nanstd(series, axis=0) + 1e-30))
