"""The paper's CVAR model as a noise model, and the M-step that fits it."""

import math
from typing import Any, NamedTuple

from jaxmatch._jax import AnyArray, matmul, namespace
from jaxmatch.dynamics import Ridge, ridge
from jaxmatch.posterior.noise import NoiseModel

# With fewer rows a coordinate, an A fitted to the matched noise too would only confirm the current order.
_ROWS_TO_TRUST_NOISE = 4


class Cvar(NamedTuple):
    dynamics: Ridge
    sigma: AnyArray


def cvar_model(x: AnyArray, doubt: AnyArray, fit: Cvar) -> NoiseModel:
    """`y[order] - x` is `sigma` times a VAR that starts from rest."""
    xp, (T, d), (A, slack, _) = namespace(x), x.shape, fit.dynamics
    limits, identity = xp.finfo(x.dtype), xp.eye(d, dtype=x.dtype)
    # An explosive series outgrows its float type, and then rounding error is the larger noise.
    rounding_error = 4 * limits.eps * xp.max(xp.abs(x), axis=1, keepdims=True) + limits.tiny**0.25
    spread = xp.broadcast_to(xp.hypot(fit.sigma, rounding_error), (T, d))
    # The covariance after eight steps, by doubling. It is finite for any A.
    covariance, power = identity, A
    for _ in range(3):
        covariance, power = covariance + matmul(matmul(power, covariance), power.T), matmul(power, power)
    return NoiseModel(
        mean=x,
        dynamics=A,
        drift=xp.zeros_like(x),
        whitener=identity,
        spread=spread,
        tail=xp.zeros((), x.dtype),
        log_scale=xp.sum(xp.log(spread) + 0.5 * math.log(2 * math.pi), axis=1),
        slack=slack,
        variance=xp.min(spread) ** 2 * xp.diag(covariance),
        start_variance=xp.zeros(d, x.dtype),
        doubt=doubt,
    )


def fit_cvar(
    x: AnyArray, before: AnyArray, after: AnyArray, A: AnyArray | None, sigma: Any, last: Cvar | None = None
) -> Cvar:
    """Fits whichever of A and sigma is None to draws of the noise, as from `residual_steps`.

    A comes from `x` alone until there is a `last` fit, which says how to weigh the noise against `x`.
    """
    xp = namespace(x)
    before = xp.where(xp.arange(len(x))[:, None] == 0, 0, before)
    fitted_sigma = xp.inf
    if A is not None:
        dynamics = Ridge(A, xp.zeros_like(A), xp.ones((), x.dtype))
    elif last is None:
        dynamics = ridge(x[:-1], x[1:])
    elif uses_noise(x):
        dynamics, fitted_sigma = _joint_ridge(x, before, after, last), last.sigma
    else:
        dynamics = last.dynamics
    sigma = _fit_sigma(before, after, dynamics, fitted_sigma) if sigma is None else sigma
    return Cvar(dynamics, xp.asarray(sigma, x.dtype))


def uses_noise(x: AnyArray) -> bool:
    return len(x) > _ROWS_TO_TRUST_NOISE * x.shape[1]


def _joint_ridge(x: AnyArray, before: AnyArray, after: AnyArray, last: Cvar) -> Ridge:
    xp, (draws, T, d), x_noise = namespace(x), before.shape, last.dynamics.noise
    usable = ~xp.any(xp.isnan(before + after), axis=-1, keepdims=True) & (last.sigma > 1e-4 * x_noise)
    weight = x_noise / xp.where(last.sigma > 0, last.sigma, 1) / math.sqrt(draws)
    before, after = (xp.where(usable, weight * z, 0).reshape(-1, d) for z in (before, after))
    count = T - 1 + xp.sum(usable, dtype=x.dtype) / draws
    return ridge(xp.concatenate([x[:-1], before]), xp.concatenate([x[1:], after]), count)


def _fit_sigma(before: AnyArray, after: AnyArray, dynamics: Ridge, fitted_sigma: Any) -> AnyArray:
    """Fisher scoring, as the error of A adds a known variance to each step.

    If A was fitted to these steps, at `fitted_sigma`, their errors are inflated to what new steps would show.
    """
    xp = namespace(after)
    known = xp.nan_to_num(before)
    squares = xp.nanmean((after - matmul(known, dynamics.A.T)) ** 2, axis=-1)
    added = xp.sum(matmul(known, dynamics.slack.T) ** 2, axis=-1)
    squares /= (1 - xp.fmin(added / fitted_sigma**2, 0.5)) ** 2
    # A step from a lost row errs by more than sigma, so it counts only where there is little else.
    share = xp.where(xp.isfinite(squares + added), 1.01 - xp.mean(xp.isnan(before), axis=-1, dtype=after.dtype), 0)
    squares, added = xp.where(share > 0, squares, 0), xp.where(share > 0, added, 0)
    tiny = xp.finfo(after.dtype).tiny ** 0.5
    variance = xp.min(xp.where(share > 0, squares, 1 / tiny)) + tiny
    for _ in range(4):
        total = variance + added
        # Steps far above the typical one are mismatches. Roots of roots pick that one out without a sort.
        typical = (xp.sum(share * (squares / total) ** 0.125) / (xp.sum(share) + tiny)) ** 8
        capped, weights = xp.minimum(squares, 25 * typical * total), share * (variance / total) ** 2
        variance = xp.maximum(xp.sum(weights * (capped - added)), xp.sum(weights * capped) / 4)
        variance = variance / (xp.sum(weights) + tiny) + tiny
    return xp.sqrt(variance)
