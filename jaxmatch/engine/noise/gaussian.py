"""What the two Gaussian models share: noise of one size, `sigma`, that starts from rest."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import delayed, matmul
from jaxmatch.engine.noise.autoregression import NoiseParameters
from jaxmatch.engine.prepare.series import Series

_LONG_RUN = 8  # Steps whose covariance stands for the stationary one. Unlike that, it is finite for any A.
_SCORING_STEPS = 4


def residual_steps(series: Series, mean: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """The residuals at times t-1 and t, (draws * T, d). NaN is a cell that tells nothing about a single step."""
    mean = jnp.where(series.times.x_variance > 0, jnp.nan, mean)
    before, after = (before - delayed(mean)[None]).at[:, 0].set(0), after - mean[None]
    if series.times.gap is not None:
        after = jnp.where(series.times.gap[None, :, None] == 1, after, jnp.nan)
    return before.reshape(-1, mean.shape[1]), after.reshape(-1, mean.shape[1])


def fit_sigma(noise: NoiseParameters, series: Series, before: Array, after: Array, fitted_at: Array | float) -> Array:
    """The likeliest sigma, by Fisher scoring: the error of A adds a known variance to each of the `residual_steps`.

    If A was fitted to these steps, at a sigma of `fitted_at`, their errors are inflated by their leverage, to what new
    steps would show. Steps far above the typical one are mismatches, and are capped (Winsorised).
    """
    # A step from a lost row errs by more than sigma, so it counts only where there is little else.
    weight = 1.01 - jnp.mean(jnp.isnan(before).astype(before.dtype), axis=1)
    before, tiny = jnp.nan_to_num(before), float(jnp.finfo(after.dtype).tiny) ** 0.5
    added = jnp.sum(matmul(before, noise.dynamics_error.T) ** 2, axis=1)
    squares = jnp.nanmean((after - matmul(before, noise.dynamics.T)) ** 2, axis=1)
    squares /= (1 - jnp.fmin(added / fitted_at**2, 0.5)) ** 2
    usable = jnp.isfinite(squares + added)
    weight, squares, added = (jnp.where(usable, z, 0) for z in (weight, squares, added))

    def score(_: Array, variance: Array) -> Array:
        total = variance + added
        # A power mean near the geometric one: as robust as a median, and it needs no sort.
        typical = (jnp.sum(weight * (squares / total) ** (1 / 8)) / (jnp.sum(weight) + tiny)) ** 8
        capped = jnp.minimum(squares, series.settings.mismatch_ratio * typical * total)
        information = weight * (variance / total) ** 2
        unexplained = jnp.maximum(jnp.sum(information * (capped - added)), jnp.sum(information * capped) / 4)
        return unexplained / (jnp.sum(information) + tiny) + tiny

    variance = jax.lax.fori_loop(0, _SCORING_STEPS, score, jnp.min(jnp.where(usable, squares, 1 / tiny)) + tiny)
    return jnp.maximum(jnp.sqrt(variance), series.resolution.min())


def with_sigma(noise: NoiseParameters, series: Series, sigma: Array, floor: Float[Array, " d"]) -> NoiseParameters:
    """Completes parameters whose mean and dynamics are set. No column's scale is below its `floor`.

    Over a gap of g steps the innovation has the variances `sigma^2 diag(sum_{j<g} A^j A^j')`.
    """
    A, gap, limits = noise.dynamics, series.times.gap, jnp.finfo(noise.mean.dtype)

    def next_term(power: Array, _: None) -> tuple[Array, Array]:
        return matmul(A, power), jnp.sum(power**2, axis=1)

    count = _LONG_RUN if gap is None else series.settings.longest_gap
    terms = jax.lax.scan(next_term, jnp.eye(len(A), dtype=A.dtype), length=count)[1]
    growth = jnp.ones_like(noise.mean) if gap is None else jnp.cumsum(terms, axis=0)[jnp.maximum(gap - 1, 0)]
    # An explosive series outgrows its float type, and then rounding error is the larger noise.
    rounding_error = 4 * limits.eps * jnp.max(jnp.abs(noise.mean), axis=1, keepdims=True) + limits.tiny**0.25
    scale = jnp.hypot(jnp.maximum(sigma * jnp.sqrt(growth), floor[None]), rounding_error)
    stationary = jnp.min(scale) ** 2 * terms[:_LONG_RUN].sum(axis=0)
    return noise._replace(
        scale=scale, initial_variance=jnp.zeros_like(stationary), stationary_variance=stationary, sigma=sigma
    )
