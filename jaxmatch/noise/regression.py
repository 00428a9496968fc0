"""The statistics that the learned noise model is made of. All shrink, so short series are safe."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmatch._jax import AnyArray, lapack, matmul, namespace

# Of 1 / (degrees of freedom). Heavier tails would let EM explain a bad order as a run of outliers.
_TAILS = (0.002, 0.02, 0.05, 0.1, 0.15, 0.2, 0.26, 0.33)
_SLOPE_PRECISION = 10.0  # A feature of unit size seldom moves the log variance by more than a third.


class Regression(NamedTuple):
    coefficients: Float[Array, "d p"]
    errors: Float[Array, "d n"]  # Each as if its observation had been left out.
    parameters: Float[Array, ""]  # How many the fit has in effect.


def grouped_ridge(features: Array, targets: Array, weights: Array, groups: np.ndarray, copies: int) -> Regression:
    """Regresses each of d targets on its (p, n) features, with weights that are inverse variances.

    Coefficients with the same number in `groups` share a prior variance, which MacKay's updates set by marginal
    likelihood; group 0 is not shrunk. Each observation appears as `copies` draws.
    """
    dtype, weighted = features.dtype, features * (weights / copies)[:, None]
    gram = jnp.einsum("dpn,dqn->dpq", weighted, features, precision="highest")
    diagonal = np.eye(len(groups), dtype=dtype)[None]
    # In these units a coefficient of 1 is one standard error.
    size = jnp.sqrt(jnp.sum(gram * diagonal, axis=2))
    unit = jnp.where(size > 0, 1 / size, 0)
    gram, moments = gram * unit[:, None] * unit[..., None], jnp.sum(weighted * targets[:, None], axis=2) * unit
    together = (groups[:, None] == groups).astype(dtype)
    least = 20 * jnp.finfo(dtype).eps

    def update(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        prior = jnp.where(groups == 0, least, state[0])[None]
        covariance = invert(gram + prior[..., None] * diagonal)
        coefficients = jnp.sum(covariance * moments[:, None], axis=2)
        used = 1 - prior * jnp.sum(covariance * diagonal, axis=2)
        counts, squares = jnp.sum(jnp.stack([used, coefficients**2]).sum(axis=1)[:, None] * together[None], axis=2)
        return jnp.clip(counts / (squares + 1e-30), least, 1e4), coefficients, covariance, used.sum()

    start = jnp.full(len(groups), 0.1, dtype), moments, gram, jnp.zeros((), dtype)
    _, coefficients, covariance, parameters = jax.lax.fori_loop(0, 5, update, start)
    coefficients, covariance = coefficients * unit, covariance * unit[:, None] * unit[..., None]
    leverage = weights * jnp.sum(jnp.matmul(covariance, features, precision="highest") * features, axis=1)
    errors = targets - jnp.sum(features * coefficients[..., None], axis=1)
    return Regression(coefficients, errors / (1 - jnp.clip(leverage, 0, 0.5)), parameters)


def variance_slopes(features: Array, squares: Array, weights: Array) -> Float[Array, "d q"]:
    """Fits `log E[squares] = slopes @ features` for each of d columns. Feature 0 of the (q, T) is the constant."""
    weighted = features * weights[:, None] / 2
    ridge = np.array([[1e-6] + [_SLOPE_PRECISION] * (features.shape[1] - 1)], features.dtype)
    inverse = invert(jnp.sum(weighted[:, None] * features[:, :, None], axis=3) + np.diag(ridge[0])[None])

    def score(_: Array, slopes: Array) -> Array:
        excess = jnp.minimum(squares * jnp.exp(-jnp.sum(features * slopes[..., None], axis=1)), 20) - 1
        gradient = jnp.sum(weighted * excess[:, None], axis=2) - ridge * slopes
        return slopes + jnp.clip(jnp.sum(inverse * gradient[:, None], axis=2), -1, 1)

    return jax.lax.fori_loop(0, 4, score, jnp.zeros(features.shape[:2], features.dtype))


def invert(matrices: Float[Array, "n p p"]) -> Float[Array, "n p p"]:
    """Inverts small positive definite matrices by Gauss-Jordan sweeps, as batched LAPACK can deadlock on the CPU."""
    index = jnp.arange(matrices.shape[-1])

    def sweep(at: Array, M: Array) -> Array:
        here, row = (index == at)[None], M[:, at]
        pivot = jnp.maximum(M[:, at, at], jnp.finfo(M.dtype).eps)[:, None]
        row = jnp.where(here, -1, row)
        return jnp.where(here[:, None] | here[..., None], 0, M) - row[:, None] * (row / pivot)[..., None]

    return -jax.lax.fori_loop(0, len(index), sweep, matrices)


def decorrelate(errors: AnyArray, count: AnyArray, free: AnyArray | None = None) -> tuple[AnyArray, AnyArray, AnyArray]:
    """For (n, d) errors worth `count` observations: a whitener of their correlations, its log determinant and its
    effective number of parameters. The correlations are shrunk by the share that sampling error would explain.
    Only the `free` share of each column's variance may be correlated.
    """
    xp, d = namespace(errors), errors.shape[1]
    errors = errors / (xp.sqrt(xp.sum(errors**2, axis=0, keepdims=True)) + 1e-30)
    identity = xp.eye(d, dtype=errors.dtype)
    correlation = xp.nan_to_num(matmul(errors.T, errors)) * (1 - identity)
    if free is not None:
        correlation *= xp.sqrt(xp.maximum(free, 0)[:, None] * xp.maximum(free, 0)[None])
    chance = xp.sum((1 - correlation**2) ** 2 * (1 - identity)) / xp.maximum(count - 1, 1)
    kept = xp.clip(1 - chance / (xp.sum(correlation**2) + 1e-30), 0, 0.9999).astype(errors.dtype)
    values, vectors = lapack(xp.linalg.eigh, identity + kept * correlation)
    return matmul(vectors / xp.sqrt(values)[None], vectors.T), -xp.sum(xp.log(values)) / 2, kept * d * (d - 1) / 2


def fit_tail(distances: AnyArray, shares: AnyArray, d: int) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The likeliest Student-t for squared distances in d dimensions, which count by their `shares`: its tail, the
    factor on its variance, and minus its log density at zero.
    """
    xp = namespace(distances)
    distances, shares = distances[None], shares[None] / (xp.sum(shares) + 1e-30)
    tails = xp.asarray(_TAILS, distances.dtype)[:, None]
    peaks = [d / 2 * math.log(math.pi / t) + math.lgamma(0.5 / t) - math.lgamma(0.5 / t + d / 2) for t in _TAILS]
    peaks, factors = xp.asarray(peaks, distances.dtype), xp.ones_like(tails)
    for _ in range(3):
        weights = shares * t_weights(distances / factors, tails, d)
        total = weights.sum(axis=1, keepdims=True) + 1e-30
        factors = xp.sum(weights * distances, axis=1, keepdims=True) / total / d + 1e-12
    misfit = (1 / tails + d) * xp.log1p(tails * distances / factors) + d * xp.log(factors)
    best = xp.argmin(xp.sum(shares * misfit, axis=1) / 2 + peaks)
    return tails[best, 0], factors[best, 0], peaks[best]


def t_weights(distances: AnyArray, tail: AnyArray, d: int) -> AnyArray:
    return (1 + tail * d) / (1 + tail * distances)


def cloud_costs(y: AnyArray, resolution: AnyArray) -> AnyArray:
    """Minus the log density of each row as an independent draw, with its share of the price of the parameters."""
    xp, (N, d) = namespace(y), y.shape
    centred = xp.nan_to_num(y - xp.nanmean(y, axis=0, keepdims=True))
    scale = xp.hypot(xp.nan_to_num(xp.nanstd(y, axis=0)), resolution)

    def costs(standard: AnyArray, log_volume: AnyArray, parameters: AnyArray) -> AnyArray:
        distances = xp.sum(standard**2, axis=1)
        tail, factor, peak = fit_tail(distances, xp.ones_like(distances), d)
        misfit = d * xp.log(factor) + (1 / tail + d) * xp.log1p(tail * distances / factor)
        return log_volume + peak + misfit / 2 + parameters / N

    whitener, log_det, correlations = decorrelate(centred, N)
    radius, few = xp.sqrt(xp.mean(scale**2)), N / max(N - 3, 0.5)  # Akaike's count is too kind to few rows.
    ball = costs(centred / radius, d * xp.log(radius), d + 2)
    shaped = costs(
        matmul(centred / scale[None], whitener), xp.log(scale).sum() - log_det, few * (2 * d + correlations + 1)
    )
    return xp.nan_to_num(xp.where(ball.sum() < shaped.sum(), ball, shaped), nan=1e4, posinf=1e4)
