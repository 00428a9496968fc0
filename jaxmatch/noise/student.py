"""The learned noise model: offset, gain, lag, dynamics, covariance, volatility and heavy tails."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmatch._jax import delayed, matmul
from jaxmatch.noise.law import Law, NoiseModel, blank_law, law_cost, law_predict, moments
from jaxmatch.noise.regression import decorrelate, fit_tail, grouped_ridge, t_weights, variance_slopes
from jaxmatch.noise.series import Series

_MOST_COUPLED = 12  # Past this many columns, no column helps to predict another.
_PASSES = 4  # One without dynamics, and three that reweigh the outliers.
_SMALL_REST = 0.01  # Of the variance.
_SPELL = 8  # Times on either side whose errors tell of a calm or a rough spell.


class _Pass(NamedTuple):
    law: Law
    weights: Array  # (draws, T) Low for outliers.
    parameters: Array


def _refit(last: Law, series: Series, before: Array, after: Array) -> tuple[Law, Array]:
    times, (draws, T, d), dtype = series.times, after.shape, after.dtype
    base, floor = jnp.where(times.doubt > 0, jnp.nan, times.base), series.resolution[:, None, None]
    # Columns first and times last, which vectorises.
    earlier, targets = (jnp.moveaxis(z, 2, 0) for z in (before - delayed(base)[None], after - base[None]))
    seen = ~jnp.isnan(targets)
    broken = jnp.isnan(earlier)
    whole = seen & ~broken
    # A column whose steps are nearly all broken must learn from the broken ones.
    whole = jnp.where(whole.sum(axis=(1, 2), keepdims=True) > 4 * draws, whole, seen)
    targets = jnp.where(seen, targets, 0)

    # The columns that may predict each column, itself first. Each signal's own column is a group, and its others.
    width = d if d <= _MOST_COUPLED else 1
    inputs = (np.arange(d)[:, None] + np.arange(width)) % d
    signals = jnp.transpose(times.signals, (1, 2, 0))[inputs].swapaxes(1, 2).reshape(d, -1, T)
    signals = jnp.concatenate([jnp.ones((d, 1, T), dtype), signals], axis=1)
    count = signals.shape[1]
    groups = np.array([0, *(1 + 2 * (n // width) + (n % width > 0) for n in range(count - 1 + width))])
    unrest = jnp.transpose(times.unrest, (1, 2, 0))

    def mean_over(values: Array, known: Array) -> Array:
        total = jnp.sum(jnp.where(known, values, 0), axis=(1, 2), keepdims=True)
        return total / jnp.maximum(known.sum(axis=(1, 2), keepdims=True), 1).astype(dtype)

    def one_pass(number: Array, state: _Pass) -> _Pass:
        law, static = state.law, number == 0
        # Where the static fit leaves little, it is taken out first: float32 could not tell the rest from the signals.
        offset = jnp.where(law.variance[1:] < _SMALL_REST * size[:, :, 0].T ** 2, law.mean, 0)
        known = jnp.where(static, seen, whole)
        lagged = jnp.where(static | broken, 0, earlier - delayed(offset).T[:, None])
        features = jnp.concatenate([jnp.tile(signals, (1, 1, draws)), lagged.reshape(d, -1)[inputs]], axis=1)
        weights = known * state.weights[None] / law.spread.T[:, None] ** 2
        fit = grouped_ridge(
            features, (targets - offset.T[:, None]).reshape(d, -1), weights.reshape(d, -1), groups, draws
        )
        errors = fit.errors.reshape(targets.shape)

        squares = state.weights[None] * (errors**2 + floor**2)
        variance = mean_over(squares, known) + floor**2
        share = known.mean(axis=1, dtype=dtype)
        squares = jnp.sum(known * squares / variance, axis=1) / draws
        rough = _spells(squares, share)
        clues = jnp.concatenate([unrest, rough[:, None]], axis=1)
        slopes = variance_slopes(clues, squares / jnp.maximum(share, 1e-3), share)
        spread = jnp.sqrt(variance * jnp.exp(jnp.sum(clues * slopes[..., None], axis=1))[:, None] + floor**2)

        standard, used = jnp.where(known, errors / spread, 0).reshape(d, -1), known.any(axis=0).reshape(-1)
        weighted = standard * jnp.sqrt(state.weights).reshape(1, -1)
        # Rounding errors are independent. Were they not held so, correlations could undo the floor.
        free = mean_over(1 - (floor / law.spread.T[:, None]) ** 2, known)[:, 0, 0]
        whitener, log_det, correlations = decorrelate(weighted.T, used.sum(dtype=dtype) / draws, free)
        distances = jnp.sum(jnp.matmul(whitener, standard, precision="highest") ** 2, axis=0)
        distances *= d / jnp.maximum(known.sum(axis=0, dtype=dtype), 1).reshape(-1)
        tail, factor, log_peak = fit_tail(distances, used.astype(dtype), d)

        push = jnp.sum(signals * fit.coefficients[:, :count, None], axis=1).T
        steady = jnp.hypot(1.25 * mean_over(abs(errors), known), floor)[:, 0, 0] ** 2
        dynamics = jnp.zeros((d, d), dtype).at[np.arange(d)[:, None], inputs].set(fit.coefficients[:, count:])
        rest = law.mean - offset
        law = law._replace(
            mean=jnp.where(static, push, law.mean),
            variance=jnp.where(static, steady[None], law.variance),
            drift=push - rest + matmul(delayed(rest), dynamics.T),
            dynamics=dynamics,
            whitener=whitener,
            spread=jnp.maximum(spread * jnp.sqrt(factor), floor)[:, 0].T,
            tail=tail,
            log_peak=log_peak - log_det,
        )
        weights = t_weights(distances / factor, tail, d).reshape(draws, T)
        return _Pass(law, weights, fit.parameters + correlations + slopes.size + 1)

    size = jnp.hypot(1.25 * mean_over(abs(targets), seen), floor)
    law = blank_law(series)._replace(spread=jnp.broadcast_to(size[:, 0].T, (T, d)))
    start = _Pass(law, t_weights(jnp.mean((targets / size) ** 2, axis=0), 0.25, 1), jnp.zeros((), dtype))
    law, _, parameters = jax.lax.fori_loop(0, _PASSES, one_pass, start)
    mean = times.base + law.mean
    return law._replace(
        mean=mean,
        doubt=times.doubt * series.gain[None] ** 2,
        known=moments(after - mean[None]),
    ), parameters


def _spells(squares: Array, share: Array) -> Array:
    """The log of the mean square around each time. The steps that touch its own row are left out."""
    offsets = np.abs(np.arange(-_SPELL, _SPELL + 1))
    kernel = np.where(offsets > 1, 1 - offsets / (_SPELL + 2), 0).astype(squares.dtype)
    padded = jnp.pad(jnp.stack([squares, share]), ((0, 0), (0, 0), (_SPELL, _SPELL)))
    window = np.arange(squares.shape[1]) + np.arange(len(kernel))[:, None]
    total, count = jnp.sum(padded[..., window] * kernel[None, None, :, None], axis=2)
    rough = jnp.log((total + 0.05) / (count + 0.05))
    return rough - jnp.sum(rough * share, axis=1, keepdims=True) / (share.sum(axis=1, keepdims=True) + 1e-3)


def _stepping_once(series: Series) -> Series:
    """Real noise does not fade geometrically across a gap. So a gap's length sets the variance, and not the mean."""
    return series._replace(times=series.times._replace(gap=None))


def _cost(law: Law, series: Series, before: Array, after: Array) -> Array:
    return law_cost(law, _stepping_once(series), before, after)


def _predict(law: Law, series: Series, aligned: Array) -> tuple[Array, Array]:
    return law_predict(law, _stepping_once(series), aligned)


STUDENT = NoiseModel(blank_law, _cost, _refit, _predict)
