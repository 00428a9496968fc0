"""Independent Gaussian noise of one size, for which assignment gives the likeliest order."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmatch.noise.cvar import gaussian_law, noise_steps
from jaxmatch.noise.law import Law, NoiseModel, blank_law, law_cost, law_predict
from jaxmatch.noise.series import Series

_CALIBRATION_HANDICAP = 3.0  # In nats: most sensors that are paired agree already.


def _refit(last: Law, series: Series, before: Array, after: Array) -> tuple[Law, Array]:
    """An offset and a common gain do not change that order. They are fitted where they pay for themselves."""
    x, d = series.x, series.x.shape[1]
    seen = ~jnp.isnan(after) & (series.times.doubt == 0)[None]
    count = jnp.maximum(seen.sum(axis=(0, 1), keepdims=True, dtype=x.dtype), 1)

    def total(values: Array) -> Array:
        return jnp.sum(jnp.where(seen, values, 0), axis=(0, 1), keepdims=True)

    level, centre = x[None] - total(x[None]) / count, total(after) / count
    gain = jnp.maximum(total((after - centre) * level).sum() / (total(level**2).sum() + 1e-30), 0)
    adjusted = centre + gain * level
    plain, fitted = (total((after - mean) ** 2).sum() for mean in (x[None], adjusted))
    pays = count.sum() / len(after) / 2 * jnp.log(plain / fitted) > 2 * (d + 1) + _CALIBRATION_HANDICAP
    mean = jnp.where(pays, adjusted[0], x)
    law = gaussian_law(last, series, mean, noise_steps(series, mean, before, after), None)
    return law._replace(doubt=law.doubt * jnp.where(pays, gain**2, 1)), 1 + pays * (d + 1 + _CALIBRATION_HANDICAP)


INDEPENDENT = NoiseModel(blank_law, law_cost, _refit, law_predict)
