"""The candidate rows of each time, chosen afresh as the model and the order improve."""

import numpy as np

from jaxmatch._jax import delayed
from jaxmatch.host.auto.problem import Problem
from jaxmatch.host.rounding import nearest_rows
from jaxmatch.posterior.noise import NO_ROW, NoiseModel

_ALL_ROWS_UP_TO = 63


def list_length(problem: Problem) -> int:
    """A sweep costs T k^2, so longer series get shorter lists. With the last slot, k suits vector units."""
    T = len(problem.x)
    if problem.reach <= _ALL_ROWS_UP_TO and T * problem.reach**2 <= 2**25:
        return problem.reach
    return min(problem.reach, 47 if T <= 4000 else 23 if T <= 40_000 else 15)


def full_lists(problem: Problem) -> np.ndarray:
    """Every row that each time may take."""
    (T, N), band = problem.shape, problem.band or (-len(problem.x), len(problem.y))
    times = np.arange(T)[:, None]
    rows = np.clip(times + band[0], 0, N - problem.reach) + np.arange(problem.reach)
    return _with_last_slot(np.where((rows - times >= band[0]) & (rows - times <= band[1]), rows, NO_ROW))


def short_lists(problem: Problem, model: NoiseModel, order: np.ndarray, favourites: np.ndarray) -> np.ndarray:
    """The row in `order`, then `favourites`, then in turn the nearest rows to several predictions."""
    (T, N), k, band = problem.shape, list_length(problem), problem.band
    (mean, whitener), *by_neighbours = _predictions(problem, model, order)
    sources = [_nearest(mean, problem.y, whitener, k, band)]
    sources += [_nearest(centre, problem.y, metric, k // 2, band) for centre, metric in by_neighbours]

    # Rows that are no time's near neighbours get onto the lists of their own nearest times.
    suitors = _nearest(problem.y, mean, whitener, min(k // 4, T), band and (-band[1], -band[0]))
    for lane in range(2):
        chosen = np.full((T + 1, suitors.shape[1]), NO_ROW)
        chosen[suitors[lane::2], np.arange(suitors.shape[1])] = np.arange(lane, N, 2)[:, None]
        sources.append(chosen[:T])

    ranks = np.concatenate([np.arange(source.shape[1]) for source in sources])
    pool = np.column_stack([order, favourites, np.hstack(sources)[:, np.argsort(ranks, kind="stable")]])
    return _with_last_slot(_first_distinct(pool, k))


def _predictions(problem: Problem, model: NoiseModel, order: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Where each time's row should be, with a whitener of the error: alone, given the last, given the next."""
    B, scale = model.dynamics, np.median(model.spread, axis=0)
    forward = model.whitener / scale
    if not B.any():
        return [(model.mean, forward)]
    # In whitened units, where the innovations have unit covariance.
    back = np.linalg.inv(forward)
    B = forward @ B @ back
    steady, power = np.eye(len(B)), B / max(1, np.abs(np.linalg.eigvals(B)).max())
    for _ in range(4):
        steady, power = steady + power @ steady @ power.T, power @ power
    precision = np.linalg.pinv(steady, hermitian=True)
    residual = np.nan_to_num(np.where(order[:, None] == NO_ROW, 0, problem.y[order] - model.mean))
    pull = delayed(((residual - model.drift) @ forward.T @ B)[::-1])[::-1]
    return [
        (model.mean, _root(precision) @ forward),
        (model.mean + delayed(residual) @ model.dynamics.T + model.drift, forward),
        (
            model.mean + pull @ np.linalg.pinv(precision + B.T @ B) @ back.T,
            _root(precision + B.T @ B) @ forward,
        ),
    ]


def _root(precision: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(precision)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T


def whitened(whitener: np.ndarray, *series: np.ndarray) -> list[np.ndarray]:
    """If a cell is missing, columns are only scaled: mixing them would spread the gap over its row."""
    if any(np.isnan(z).any() for z in series):
        scale = np.linalg.norm(np.linalg.pinv(whitener), axis=1)
        return [z / np.where(scale > 0, scale, np.inf) for z in series]
    return [z @ whitener.T for z in series]


def _nearest(
    queries: np.ndarray, points: np.ndarray, whitener: np.ndarray, k: int, band: tuple[int, int] | None
) -> np.ndarray:
    queries, points = whitened(whitener, queries, points)
    return nearest_rows(queries, points, k, band)


def _first_distinct(pool: np.ndarray, k: int) -> np.ndarray:
    """The first k different rows on each line, padded with -1."""
    width = pool.shape[1]
    keys = np.sort((pool.astype(np.int64) + 1) * width + np.arange(width), axis=1)
    rows, places = np.divmod(keys, width)
    places[np.diff(rows, axis=1, prepend=0) == 0] = width
    places = np.sort(places, axis=1)[:, :k]
    return np.take_along_axis(_with_last_slot(pool), places, axis=1)


def _with_last_slot(rows: np.ndarray) -> np.ndarray:
    return np.pad(rows.astype(np.int32), ((0, 0), (0, 1)), constant_values=NO_ROW)
