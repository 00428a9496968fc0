"""The M-step of the learned noise model: offset, gain, lag, dynamics, covariance, volatility and tails."""

from typing import NamedTuple

import numpy as np

from jaxmatch._jax import delayed
from jaxmatch.host.auto.problem import Problem
from jaxmatch.host.auto.regression import (
    decorrelate,
    fit_tail,
    grouped_ridge,
    t_log_scale,
    t_weights,
    variance_slopes,
)
from jaxmatch.posterior.noise import NoiseModel

# Past this many columns, or with fewer rows a column, no column helps to predict another.
_MOST_COUPLED, _ROWS_TO_COUPLE = 16, 4


class Guide(NamedTuple):
    """What the reference offers to predict `y` with."""

    base: np.ndarray  # (T, d) The first guess at the aligned series.
    gain: np.ndarray  # (d,) Of `base` on the reference.
    signals: list[np.ndarray]  # Each (T, d): the level, and the steps into and out of each time.
    volatility: np.ndarray  # (d, T, q) Features of the noise's log variance.


def guide_of(problem: Problem) -> Guide:
    x, y = problem.x, problem.y
    ratio = np.nanstd(y, axis=0) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    # A modest ratio of spreads is more often noise than a change of units.
    gain = np.where((ratio > 0.6) & (ratio < 1.6), 1, ratio)
    level, step = x - x.mean(axis=0), np.diff(x, axis=0, prepend=x[:1], append=x[-1:])
    busy = [np.log(abs(z) + 0.5 * abs(z).mean(axis=0) + 1e-300) for z in (step[:-1], step[1:])]
    busy = [z - z.mean(axis=0) for z in busy]
    overall = np.broadcast_to(np.mean(busy[0], axis=1, keepdims=True), x.shape)
    height = 3.5 * (np.column_stack([_quantiles(column) for column in x.T]) - 0.5)
    volatility = np.stack([np.ones_like(x), *busy, overall, height, height**2 - 1], axis=-1).swapaxes(0, 1)
    return Guide(np.nanmean(y, axis=0) + gain * level, gain, [level, step[:-1], step[1:]], volatility)


def fit_learned(problem: Problem, guide: Guide, steps: np.ndarray) -> tuple[NoiseModel, float]:
    """The model for draws of the rows at times t-1 and t, `steps`, and its effective number of parameters."""
    (T, d), copies = problem.x.shape, steps.shape[1]
    before, after = (z.reshape(-1, d) for z in problem.residual_steps(guide.base, steps))
    seen, targets = ~np.isnan(after.T), np.nan_to_num(after.T)
    # A column whose steps are nearly all broken must learn from the broken ones.
    whole = seen & ~np.isnan(before.T)
    whole = np.where(whole.sum(axis=1, keepdims=True) > 4 * copies, whole, seen)
    inputs = _inputs(T, d)
    static, static_groups = _design([np.tile(z, (copies, 1)) for z in guide.signals], inputs, copies * T)
    features, groups = _design(
        [*(np.tile(z, (copies, 1)) for z in guide.signals), np.nan_to_num(before)], inputs, copies * T
    )
    volatility = np.tile(guide.volatility, (1, copies, 1))

    floor = problem.resolution[:, None]
    spread = np.hypot(_robust_size(after.T, seen), floor)
    weights = t_weights(np.mean((targets / spread) ** 2, axis=0), 0.25, 1)
    static_fit = grouped_ridge(static, targets, seen * weights / spread**2, static_groups, copies)
    used = whole.any(axis=0)
    for _ in range(3):
        fit = grouped_ridge(features, targets, whole * weights / spread**2, groups, copies)
        squares = weights * (fit.errors**2 + floor**2)
        variance = np.sum(squares * whole, axis=1, keepdims=True) / np.maximum(whole.sum(axis=1, keepdims=True), 1)
        slopes = variance_slopes(volatility, squares / (variance + floor**2), whole, copies)
        spread = np.sqrt(variance * np.exp(volatility @ slopes[..., None])[..., 0] + floor**2)
        standard = np.where(whole, fit.errors / spread, 0).T
        whitener, correlations = decorrelate((standard * np.sqrt(weights)[:, None])[used], copies)
        distances = np.sum((standard @ whitener) ** 2, axis=1) * d / np.maximum(whole.sum(axis=0), 1)
        tail, factor = fit_tail(distances[used], d)
        weights = t_weights(distances / factor, tail, d)
    spread = np.maximum(spread[:, :T] * np.sqrt(factor), floor).T

    p = static.shape[-1]
    dynamics = np.zeros((d, d))
    np.put_along_axis(dynamics, inputs, fit.coefficients[:, p:], axis=1)
    shift, push = (np.einsum("dtp,dp->td", static[:, :T], z.coefficients[:, :p]) for z in (static_fit, fit))
    model = NoiseModel(
        mean=guide.base + shift,
        dynamics=dynamics,
        drift=push - shift + delayed(shift) @ dynamics.T,
        whitener=whitener,
        spread=spread,
        tail=np.float64(tail),
        log_scale=np.log(spread).sum(axis=1) - np.linalg.slogdet(whitener)[1] + t_log_scale(tail, d),
        slack=np.zeros((d, d)),
        variance=(variance := np.hypot(_robust_size(static_fit.errors, seen), floor)[:, 0] ** 2),
        start_variance=variance,
        doubt=problem.doubt * guide.gain**2,
    )
    return model, fit.parameters + correlations + slopes.size + 1


def _quantiles(values: np.ndarray) -> np.ndarray:
    """Mid-ranks over n + 1. Importing `scipy.stats` for them would add a third to the command's start-up."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right") + 1) / (2 * len(values) + 2)


def _inputs(T: int, d: int) -> np.ndarray:
    """The columns that may predict each column, itself first."""
    coupled = d <= _MOST_COUPLED and _ROWS_TO_COUPLE * d <= T
    return (np.arange(d)[:, None] + np.arange(d if coupled else 1)) % d


def _design(signals: list[np.ndarray], inputs: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Features (d, n, p) for each column, and their groups: each signal's own column, and its others."""
    d, width = inputs.shape
    features = np.concatenate([np.ones((d, n, 1)), *(z[:, inputs].swapaxes(0, 1) for z in signals)], axis=-1)
    groups = [0, *(1 + 2 * index + (column > 0) for index in range(len(signals)) for column in range(width))]
    return features, np.tile(groups, (d, 1))


def _robust_size(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The standard deviation of each row of `values` if it were Gaussian, from its mean absolute value."""
    total = np.sum(np.abs(values), axis=1, keepdims=True, where=known)
    return 1.25 * total / np.maximum(known.sum(axis=1, keepdims=True), 1)
