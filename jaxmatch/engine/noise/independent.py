"""Independent Gaussian noise of one size, for which assignment gives the likeliest order."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmatch.engine.noise.autoregression import NoiseParameters
from jaxmatch.engine.noise.gaussian import fit_sigma, residual_steps, with_sigma
from jaxmatch.engine.prepare.series import Series


def refit(last: NoiseParameters, series: Series, before: Array, after: Array) -> tuple[NoiseParameters, Array]:
    """The M-step. Offsets and a common gain do not change assignment's order; they are fitted if they pay their way."""
    x, d = series.x, series.x.shape[1]
    seen = ~jnp.isnan(after) & (series.times.x_variance == 0)[None]
    cells = jnp.maximum(seen.sum(axis=(0, 1), keepdims=True, dtype=x.dtype), 1)

    def column_sums(values: Array) -> Array:
        return jnp.sum(jnp.where(seen, values, 0), axis=(0, 1), keepdims=True)

    level, centre = x[None] - column_sums(x[None]) / cells, column_sums(after) / cells
    gain = jnp.maximum(column_sums((after - centre) * level).sum() / (column_sums(level**2).sum() + 1e-30), 0)
    adjusted = centre + gain * level
    plain_squares, adjusted_squares = (column_sums((after - mean) ** 2).sum() for mean in (x[None], adjusted))
    log_likelihood_gain = cells.sum() / len(after) / 2 * jnp.log(plain_squares / adjusted_squares)
    price = d + 1 + series.settings.hypothesis_penalty
    # The order was chosen to suit the adjusted mean, which overfits about as much again as the fit itself.
    pays = log_likelihood_gain > price + d + 1

    mean = jnp.where(pays, adjusted[0], x)
    noise = last._replace(mean=mean, mean_variance=series.times.x_variance * jnp.where(pays, gain**2, 1))
    sigma = fit_sigma(noise, series, *residual_steps(series, mean, before, after), jnp.inf)
    return with_sigma(noise, series, sigma, series.resolution), 1 + jnp.where(pays, price, 0)
