"""The density of a row that belongs to no time: a foreign row, or any row if the two series are unrelated."""

from jaxmatch._jax import AnyArray, matmul, namespace
from jaxmatch.engine.noise.elliptical import fit_correlations, fit_tails
from jaxmatch.engine.settings import Settings

_UNDEFINED = 1e4  # The cost of a row whose density overflows.


def outlier_costs(y: AnyArray, resolution: AnyArray, settings: Settings) -> AnyArray:
    """Minus the log density of each row as an independent draw, with its share of Akaike's penalty.

    The density is a Student-t: spherical, or with its own scales and correlations, whichever fits `y` better.
    """
    xp, (N, d) = namespace(y), y.shape
    centred = xp.nan_to_num(y - xp.nanmean(y, axis=0, keepdims=True))
    scale = xp.hypot(xp.nan_to_num(xp.nanstd(y, axis=0)), resolution)

    def costs(whitened: AnyArray, log_volume: AnyArray, parameters: AnyArray) -> AnyArray:
        distances = xp.sum(whitened**2, axis=1)
        tail, factor, log_normaliser = fit_tails(distances, xp.ones_like(distances), d, settings.tails)
        misfit = d * xp.log(factor) + (1 / tail + d) * xp.log1p(tail * distances / factor)
        return log_volume + log_normaliser + misfit / 2 + parameters / N

    radius = xp.sqrt(xp.mean(scale**2))
    spherical = costs(centred / radius, d * xp.log(radius), d + 2)

    whitener, log_determinant, correlations = fit_correlations(centred, float(N))
    small_sample = N / max(N - 3, 0.5)  # As in the corrected AIC (Hurvich and Tsai, 1989).
    parameters = small_sample * (2 * d + correlations + 1)
    elliptical = costs(matmul(centred / scale[None], whitener), xp.log(scale).sum() - log_determinant, parameters)

    better = xp.where(spherical.sum() < elliptical.sum(), spherical, elliptical)
    return xp.nan_to_num(better, nan=_UNDEFINED, posinf=_UNDEFINED)
