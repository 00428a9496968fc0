"""The learned noise model: a regression on the reference, with autoregressive, heteroscedastic Student-t errors.

In this file the columns come first and the times last, (d, draws, T), which vectorises.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmatch._jax import delayed
from jaxmatch.engine.noise.autoregression import NoiseParameters
from jaxmatch.engine.noise.elliptical import fit_correlations, fit_tails, student_weights
from jaxmatch.engine.noise.regression import Regression, bayesian_ridge, log_variance_regression
from jaxmatch.engine.prepare.series import Series

Cells = Float[Array, "d draws T"]
Mask = Bool[Array, "d draws T"]
_REWEIGHTING_PASSES = 3
# Coefficients are shrunk in groups. Group 0 is the constant. Then come two groups, a column's own and the others', for
# each of the reference's level, its step in, its step out, and the residual before.
_LAST_LEVEL_GROUP = 2


class _Innovations(NamedTuple):
    """The distribution of the regression's errors."""

    scale: Float[Array, "d T"]
    weights: Float[Array, "draws T"]  # Low for the steps that the heavy tails explain.
    whitener: Float[Array, "d d"]
    tail: Float[Array, ""]
    log_normaliser: Float[Array, ""]
    parameters: Float[Array, ""]


def refit(last: NoiseParameters, series: Series, before: Array, after: Array) -> tuple[NoiseParameters, Array]:
    """The M-step, in two stages.

    1. `mean` is the regression of each row on the reference's level.
    2. The residual is regressed on that level and its steps, for `drift`, and on the residual before it, for
       `dynamics`. This alternates with a fit of the errors' distribution, as in iteratively reweighted least squares.
    """
    (draws, _, d), settings = after.shape, series.settings
    # For each column, those that may predict it: itself first, and the others if they are few.
    predictors = (np.arange(d)[:, None] + np.arange(d if d <= settings.coupled_columns else 1)) % d
    features, groups = _reference_features(series, predictors)
    # A cell that was interpolated in the reference says nothing about the noise.
    baseline = jnp.where(series.times.x_variance > 0, jnp.nan, series.times.baseline)
    earlier, later = (jnp.moveaxis(z, 2, 0) for z in (before - delayed(baseline)[None], after - baseline[None]))
    seen = ~jnp.isnan(later)

    def predicted(coefficients: Array) -> Float[Array, "T d"]:
        return jnp.sum(features[:, : coefficients.shape[1], 0] * coefficients[:, :, None], axis=1).T

    levels = int(np.sum(groups <= _LAST_LEVEL_GROUP))
    static = _regress(features[:, :levels], groups[:levels], later, seen, _rough_fit(later, seen, series))
    offset = predicted(static.coefficients)
    innovations = _rough_fit(static.errors.reshape(later.shape), seen, series)
    stationary_variance = innovations.scale[:, 0] ** 2

    # Steps from a lost row or a missing cell are left out, unless a column has next to no others.
    whole = seen & ~jnp.isnan(earlier)
    whole = jnp.where(whole.sum(axis=(1, 2), keepdims=True) > settings.rows_per_column * draws, whole, seen)
    residual = later - offset.T[:, None]
    lagged = jnp.nan_to_num(earlier - delayed(offset).T[:, None])[predictors]
    both = jnp.concatenate([jnp.broadcast_to(features, (d, len(groups), *later.shape[1:])), lagged], axis=1)
    both_groups = np.append(groups, groups.max() + 1 + (np.arange(predictors.shape[1]) > 0))

    def reweight(_: Array, state: tuple[_Innovations, Array, Array]) -> tuple[_Innovations, Array, Array]:
        fit = _regress(both, both_groups, residual, whole, state[0])
        return _fit_innovations(fit.errors.reshape(later.shape), whole, state[0], series), *fit[::2]

    blank = jnp.zeros(both.shape[:2], after.dtype), jnp.zeros((), after.dtype)
    innovations, coefficients, parameters = jax.lax.fori_loop(0, _REWEIGHTING_PASSES, reweight, (innovations, *blank))
    dynamics = jnp.zeros((d, d), after.dtype).at[np.arange(d)[:, None], predictors].set(coefficients[:, len(groups) :])
    noise = last._replace(
        mean=series.times.baseline + offset,
        dynamics=dynamics,
        drift=predicted(coefficients[:, : len(groups)]),
        scale=innovations.scale.T,
        whitener=innovations.whitener,
        tail=innovations.tail,
        log_normaliser=innovations.log_normaliser,
        mean_variance=series.times.x_variance * series.gain[None] ** 2,
        initial_variance=stationary_variance,
        stationary_variance=stationary_variance,
        # Real noise does not fade geometrically across a gap. So a gap's length sets the scale, and not the mean.
        powers=None if last.powers is None else jnp.ones_like(last.powers),
    )
    return noise, parameters + innovations.parameters


def _reference_features(series: Series, predictors: np.ndarray) -> tuple[Float[Array, "d p 1 T"], np.ndarray]:
    """A constant and the reference's regressors; and their groups, one for a column's own and one for the others'."""
    (T, d, kinds), width = series.times.regressors.shape, predictors.shape[1]
    by_kind = jnp.transpose(series.times.regressors, (1, 2, 0))[predictors].swapaxes(1, 2).reshape(d, -1, T)
    features = jnp.concatenate([jnp.ones((d, 1, T), by_kind.dtype), by_kind], axis=1)
    groups = [0] + [1 + 2 * kind + (column > 0) for kind in range(kinds) for column in range(width)]
    return features[:, :, None], np.array(groups)


def _regress(features: Array, groups: np.ndarray, targets: Cells, used: Mask, errors: _Innovations) -> Regression:
    d, draws, T = targets.shape
    weights = jnp.where(used, errors.weights[None] / errors.scale[:, None] ** 2, 0)
    features = jnp.broadcast_to(features, (d, len(groups), draws, T)).reshape(d, len(groups), -1)
    return bayesian_ridge(features, jnp.where(used, targets, 0).reshape(d, -1), weights.reshape(d, -1), groups, draws)


def _rough_fit(errors: Cells, used: Mask, series: Series) -> _Innovations:
    """Independent columns of a constant scale, from their mean absolute values, with the heaviest tails."""
    (d, _, T), errors = errors.shape, jnp.where(used, errors, 0)
    scale = jnp.hypot(math.sqrt(math.pi / 2) * _column_means(abs(errors), used), series.resolution[:, None])
    tail, zero = jnp.asarray(max(series.settings.tails), errors.dtype), jnp.zeros((), errors.dtype)
    weights = student_weights(jnp.mean((errors / scale[:, None]) ** 2, axis=0), tail, 1)
    return _Innovations(jnp.broadcast_to(scale, (d, T)), weights, jnp.eye(d, dtype=errors.dtype), tail, zero, zero)


def _fit_innovations(errors: Cells, used: Mask, last: _Innovations, series: Series) -> _Innovations:
    """Each column's scale over time, then the correlations between columns, then the tails."""
    (d, draws, T), dtype, floor = errors.shape, errors.dtype, series.resolution[:, None]
    scale, scale_parameters = _fit_scale(last.weights[None] * (errors**2 + floor[:, None] ** 2), used, series)

    standard = jnp.where(used, errors / scale[:, None], 0).reshape(d, -1)
    cells = used.sum(axis=0, dtype=dtype).reshape(-1)
    steps = jnp.minimum(cells, 1)
    # Rounding errors are independent. Were they not held so, correlations could undo the floor.
    free_share = _column_means(1 - (floor / last.scale)[:, None] ** 2, used)[:, 0]
    weighted = standard * jnp.sqrt(last.weights).reshape(1, -1)
    correlations = fit_correlations(weighted.T, steps.sum() / draws, free_share)

    distances = jnp.sum(jnp.matmul(correlations.whitener, standard, precision="highest") ** 2, axis=0)
    distances *= d / jnp.maximum(cells, 1)
    tails = fit_tails(distances, steps, d, series.settings.tails)
    return _Innovations(
        scale=jnp.maximum(scale * jnp.sqrt(tails.factor), floor),
        weights=student_weights(distances / tails.factor, tails.tail, d).reshape(draws, T),
        whitener=correlations.whitener,
        tail=tails.tail,
        log_normaliser=tails.log_normaliser - correlations.log_determinant,
        parameters=scale_parameters + correlations.parameters + 1,
    )


def _fit_scale(squares: Cells, used: Mask, series: Series) -> tuple[Float[Array, "d T"], int]:
    """Regresses the log variance on the reference's features, and on the size of the errors at nearby times."""
    settings, floor = series.settings, series.resolution[:, None]
    variance = _column_means(squares, used) + floor**2
    share = used.mean(axis=1, dtype=squares.dtype)
    relative = jnp.where(used, squares, 0).mean(axis=1) / variance
    features = jnp.transpose(series.times.volatility_features, (1, 2, 0))
    nearby = _local_log_variance(relative, share, settings.volatility_window)
    features = jnp.concatenate([features, nearby[:, None]], axis=1)
    fitted = log_variance_regression(
        features, relative / jnp.maximum(share, 1e-3), share, settings.volatility_precision
    )
    return jnp.sqrt(variance * jnp.exp(fitted) + floor**2), math.prod(features.shape[:2])


def _local_log_variance(squares: Array, share: Array, window: int) -> Float[Array, "d T"]:
    """The log of a triangular moving average, centred. It leaves out the steps that touch each time's own row."""
    distance = np.abs(np.arange(-window, window + 1))
    kernel = np.where(distance > 1, 1 - distance / (window + 2), 0).astype(squares.dtype)
    padded = jnp.pad(jnp.stack([squares, share]), ((0, 0), (0, 0), (window, window)))
    neighbours = np.arange(squares.shape[1]) + np.arange(len(kernel))[:, None]
    total, count = jnp.sum(padded[..., neighbours] * kernel[None, None, :, None], axis=2)
    local = jnp.log((total + 0.05) / (count + 0.05))  # The 0.05 gives a time without neighbours the mean variance.
    return local - jnp.sum(local * share, axis=1, keepdims=True) / (share.sum(axis=1, keepdims=True) + 1e-3)


def _column_means(values: Cells, used: Mask) -> Float[Array, "d 1"]:
    count = jnp.maximum(used.sum(axis=(1, 2), dtype=values.dtype), 1)
    return (jnp.sum(jnp.where(used, values, 0), axis=(1, 2)) / count)[:, None]
