"""The paper's model: `y[order] - x` is `sigma` times a VAR that shares the reference's A, and starts from rest."""

import math

import jax.numpy as jnp
from jaxtyping import Array

from jaxmatch._jax import matmul
from jaxmatch.dynamics import ridge
from jaxmatch.engine.noise.autoregression import NoiseParameters
from jaxmatch.engine.noise.gaussian import fit_sigma, residual_steps, with_sigma
from jaxmatch.engine.prepare.series import Series


def refit(last: NoiseParameters, series: Series, before: Array, after: Array) -> tuple[NoiseParameters, Array]:
    """The M-step for whichever of A and sigma the caller has not given."""
    draws, (before, after) = len(after), residual_steps(series, series.x, before, after)
    noise = last._replace(mean=series.x, mean_variance=series.times.x_variance)
    count = jnp.asarray(series.sigma is None, series.x.dtype)
    fitted_at: Array | float = jnp.inf
    if series.A is None:
        noise, fitted_at, parameters = _fit_A(noise, series, before, after, draws)
        count += parameters
    else:
        noise = noise._replace(dynamics=series.A)
    if series.sigma is not None:
        return with_sigma(noise, series, series.sigma, jnp.zeros_like(series.resolution)), count
    return with_sigma(noise, series, fit_sigma(noise, series, before, after, fitted_at), series.resolution), count


def _fit_A(
    last: NoiseParameters, series: Series, before: Array, after: Array, draws: int
) -> tuple[NoiseParameters, Array, Array]:
    """The paper's A-update as a ridge regression: on the steps of `x`, and on those of the noise over sigma.

    The noise is left out until there is a sigma, and on short series, where it would only confirm the current order.
    Also returns the sigma at which the noise was used, and the number of parameters that it took up.
    """
    x, d = series.x, series.x.shape[1]
    single_step = series.times.live[1:] if series.times.gap is None else series.times.gap[1:] == 1
    enough_rows = single_step.sum() >= series.settings.rows_per_column * d
    use_noise = enough_rows & (last.reference_sigma > 0) & (last.sigma > 1e-4 * last.reference_sigma)
    usable = use_noise & ~jnp.any(jnp.isnan(before + after), axis=1, keepdims=True)
    weight = last.reference_sigma / last.sigma / math.sqrt(draws)

    def stacked(reference: Array, noise: Array) -> Array:
        return jnp.concatenate([jnp.where(single_step[:, None], reference, 0), jnp.where(usable, weight * noise, 0)])

    observations = single_step.sum(dtype=x.dtype) + usable.sum(dtype=x.dtype) / draws
    A, error, reference_sigma = ridge(stacked(x[:-1], before), stacked(x[1:], after), observations)
    leverage = jnp.sum(matmul(jnp.where(usable, before, 0), error.T) ** 2, axis=1) / last.sigma**2
    noise = last._replace(dynamics=A, dynamics_error=error, reference_sigma=reference_sigma)
    return noise, jnp.where(use_noise, last.sigma, jnp.inf), d * jnp.nansum(jnp.minimum(leverage, 1)) / draws
