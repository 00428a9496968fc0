"""The paper's model: `y[order] - x` is `sigma` times a VAR that shares the reference's A, and starts from rest."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmatch._jax import delayed, matmul
from jaxmatch.dynamics import ridge
from jaxmatch.noise.law import Law, NoiseModel, blank_law, law_cost, law_predict, moments
from jaxmatch.noise.series import LONGEST_GAP, Series

# With fewer rows a coordinate, an A fitted to the matched noise too would only confirm the current order.
_ROWS_TO_TRUST_NOISE = 4
_LONG_RUN = 8  # Steps whose covariance stands for the steady one. It is finite for any A.


def _refit(last: Law, series: Series, before: Array, after: Array) -> tuple[Law, Array]:
    """Fits whichever of A and sigma the series leave open. A comes from `x` alone until there is a sigma."""
    x, (draws, _, d) = series.x, after.shape
    steps = noise_steps(series, x, before, after)
    count = jnp.asarray(series.sigma is None, x.dtype)
    if series.A is not None:
        return gaussian_law(last._replace(dynamics=series.A), series, x, steps, series.sigma), count

    own = series.times.live[1:] if series.times.gap is None else series.times.gap[1:] == 1
    trusted = (own.sum() >= _ROWS_TO_TRUST_NOISE * d) & (last.sigma > 1e-4 * last.unit) & (last.unit > 0)
    usable = trusted & ~jnp.any(jnp.isnan(steps[0] + steps[1]), axis=-1, keepdims=True)
    weight = last.unit / last.sigma / math.sqrt(draws)
    earlier, later = (
        jnp.concatenate([jnp.where(own[:, None], reference, 0), jnp.where(usable, weight * noise, 0).reshape(-1, d)])
        for reference, noise in zip((x[:-1], x[1:]), steps, strict=False)
    )
    A, slack, unit = ridge(earlier, later, own.sum(dtype=x.dtype) + usable.sum(dtype=x.dtype) / draws)
    fitted_sigma = jnp.where(trusted, last.sigma, jnp.inf)
    law = gaussian_law(last._replace(dynamics=A, slack=slack, unit=unit), series, x, steps, series.sigma, fitted_sigma)
    leverage = jnp.sum(matmul(jnp.where(usable, steps[0], 0).reshape(-1, d), slack.T) ** 2, axis=-1) / law.sigma**2
    return law, count + d * jnp.nansum(jnp.minimum(leverage, 1)) / draws


def noise_steps(series: Series, mean: Array, before: Array, after: Array) -> tuple[Array, Array, Array]:
    """The noise at times t-1 and t, NaN where it tells nothing of one step; and the noise at t whatever the step."""
    mean = jnp.where(series.times.doubt > 0, jnp.nan, mean)
    before, after = (before - delayed(mean)[None]).at[:, 0].set(0), after - mean[None]
    gap = series.times.gap
    return before, after if gap is None else jnp.where(gap[None, :, None] == 1, after, jnp.nan), after


def gaussian_law(
    law: Law,
    series: Series,
    mean: Array,
    steps: tuple[Array, ...],
    sigma: Array | None,
    fitted_sigma: Array | float = jnp.inf,
) -> Law:
    """Completes a law whose dynamics are set, with noise of one size."""
    A, gap, limits = law.dynamics, series.times.gap, jnp.finfo(mean.dtype)
    # A fitted sigma below a column's rounding would gain evidence from every value that happens to repeat.
    floor = series.resolution[None] * (sigma is None)
    if sigma is None:
        sigma = jnp.maximum(_fit_sigma(steps[0], steps[1], law, fitted_sigma), series.resolution.min())

    def grow(power: Array, _: None) -> tuple[Array, Array]:
        return matmul(A, power), jnp.sum(power**2, axis=1)

    terms = jax.lax.scan(grow, jnp.eye(len(A), dtype=A.dtype), length=_LONG_RUN if gap is None else LONGEST_GAP)[1]
    growth = jnp.ones_like(mean) if gap is None else jnp.cumsum(terms, axis=0)[jnp.maximum(gap - 1, 0)]
    # An explosive series outgrows its float type, and then rounding error is the larger noise.
    rounding_error = 4 * limits.eps * jnp.max(jnp.abs(mean), axis=1, keepdims=True) + limits.tiny**0.25
    spread = jnp.hypot(jnp.maximum(sigma * jnp.sqrt(growth), floor), rounding_error)
    steady = jnp.min(spread) ** 2 * terms[:_LONG_RUN].sum(axis=0)
    variance = jnp.stack([jnp.zeros_like(steady), steady])
    return law._replace(
        mean=mean, spread=spread, doubt=series.times.doubt, variance=variance, known=moments(steps[2]), sigma=sigma
    )


def _fit_sigma(before: Array, after: Array, law: Law, fitted_sigma: Array | float) -> Array:
    """Fisher scoring, as the error of A adds a known variance to each step.

    If A was fitted to these steps, at `fitted_sigma`, their errors are inflated to what new steps would show.
    """
    before, after = (z.reshape(-1, z.shape[-1]) for z in (before, after))
    known = jnp.where(jnp.isnan(before), 0, before)
    squares = jnp.nanmean((after - matmul(known, law.dynamics.T)) ** 2, axis=-1)
    added = jnp.sum(matmul(known, law.slack.T) ** 2, axis=-1)
    squares /= (1 - jnp.fmin(added / fitted_sigma**2, 0.5)) ** 2
    # A step from a lost row errs by more than sigma, so it counts only where there is little else.
    share = jnp.where(jnp.isfinite(squares + added), 1.01 - jnp.mean(jnp.isnan(before), axis=-1, dtype=after.dtype), 0)
    squares, added = jnp.where(share > 0, squares, 0), jnp.where(share > 0, added, 0)
    tiny = jnp.finfo(after.dtype).tiny ** 0.5

    def score(_: Array, variance: Array) -> Array:
        total = variance + added
        # Steps far above the typical one are mismatches. Roots of roots pick that one out without a sort.
        typical = (jnp.sum(share * (squares / total) ** 0.125) / (jnp.sum(share) + tiny)) ** 8
        capped, weights = jnp.minimum(squares, 25 * typical * total), share * (variance / total) ** 2
        variance = jnp.maximum(jnp.sum(weights * (capped - added)), jnp.sum(weights * capped) / 4)
        return variance / (jnp.sum(weights) + tiny) + tiny

    return jnp.sqrt(jax.lax.fori_loop(0, 4, score, jnp.min(jnp.where(share > 0, squares, 1 / tiny)) + tiny))


CVAR = NoiseModel(blank_law, law_cost, _refit, law_predict)
