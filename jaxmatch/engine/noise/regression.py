"""The regressions of the Student-t model. Both shrink their coefficients, so short series are safe."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_MACKAY_STEPS, _SCORING_STEPS = 5, 4


class Regression(NamedTuple):
    coefficients: Float[Array, "d p"]
    errors: Float[Array, "d n"]  # Each as if its observation had been left out.
    parameters: Float[Array, ""]  # The effective number.


def bayesian_ridge(
    features: Float[Array, "d p n"],
    targets: Float[Array, "d n"],
    weights: Float[Array, "d n"],
    groups: np.ndarray,
    draws: int,
) -> Regression:
    """Weighted ridge regression of each of d targets on its own p features.

    Coefficients with the same number in `groups` share a prior precision, and group 0 is not shrunk. The precisions
    maximise the marginal likelihood, by the updates `alpha = gamma / |w|^2` with `gamma = sum(1 - alpha Sigma_jj)`
    (MacKay, "Bayesian interpolation", 1992). The weights are inverse variances, and each observation appears in
    `draws` versions.
    """
    dtype, weighted = features.dtype, features * (weights / draws)[:, None]
    identity = np.eye(len(groups), dtype=dtype)[None]
    gram = jnp.einsum("dpn,dqn->dpq", weighted, features, precision="highest")
    # In these units a coefficient of 1 is one standard error.
    size = jnp.sqrt(jnp.sum(gram * identity, axis=2))
    unit = jnp.where(size > 0, 1 / size, 0)
    gram, moments = gram * unit[:, None] * unit[..., None], jnp.sum(weighted * targets[:, None], axis=2) * unit
    same_group = (groups[:, None] == groups).astype(dtype)
    least = 20 * float(jnp.finfo(dtype).eps)

    def update(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        precision = jnp.where(groups == 0, least, state[0])[None]
        covariance = invert(gram + precision[..., None] * identity)
        coefficients = jnp.sum(covariance * moments[:, None], axis=2)
        determined = jnp.sum(1 - precision * jnp.sum(covariance * identity, axis=2), axis=0)
        gamma, squares = (jnp.sum(same_group * z[None], axis=1) for z in (determined, jnp.sum(coefficients**2, axis=0)))
        return jnp.clip(gamma / (squares + 1e-30), least, 1e4), coefficients, covariance, determined.sum()

    start = jnp.full(len(groups), 0.1, dtype), moments, gram, jnp.zeros((), dtype)
    _, coefficients, covariance, parameters = jax.lax.fori_loop(0, _MACKAY_STEPS, update, start)
    coefficients, covariance = coefficients * unit, covariance * unit[:, None] * unit[..., None]
    leverage = weights * jnp.sum(jnp.matmul(covariance, features, precision="highest") * features, axis=1)
    errors = targets - jnp.sum(features * coefficients[..., None], axis=1)
    return Regression(coefficients, errors / (1 - jnp.clip(leverage, 0, 0.5)), parameters)


def log_variance_regression(
    features: Float[Array, "d q T"], squares: Float[Array, "d T"], weights: Float[Array, "d T"], precision: float
) -> Float[Array, "d T"]:
    """The fitted values of `log E[squares] = slopes @ features`, for each column, by Fisher scoring (Harvey, 1976).

    Feature 0 is the constant, and the other slopes have a Gaussian prior of that `precision`.
    """
    weighted = features * weights[:, None] / 2
    prior = np.array([[1e-6] + [precision] * (features.shape[1] - 1)], features.dtype)
    information = jnp.einsum("dpt,dqt->dpq", weighted, features, precision="highest") + np.diag(prior[0])[None]
    covariance = invert(information)

    def fitted(slopes: Array) -> Array:
        return jnp.sum(features * slopes[..., None], axis=1)

    def score(_: Array, slopes: Array) -> Array:
        # The two clips keep a step from overshooting; they do not bind near the optimum.
        excess = jnp.minimum(squares * jnp.exp(-fitted(slopes)), 20) - 1
        gradient = jnp.sum(weighted * excess[:, None], axis=2) - prior * slopes
        return slopes + jnp.clip(jnp.sum(covariance * gradient[:, None], axis=2), -1, 1)

    return fitted(jax.lax.fori_loop(0, _SCORING_STEPS, score, jnp.zeros(features.shape[:2], features.dtype)))


def invert(matrices: Float[Array, "n p p"]) -> Float[Array, "n p p"]:
    """Inverts small positive definite matrices by the sweep operator, as batched LAPACK can deadlock on the CPU."""
    index = jnp.arange(matrices.shape[-1])

    def sweep(at: Array, M: Array) -> Array:
        here = (index == at)[None]
        pivot = jnp.maximum(M[:, at, at], jnp.finfo(M.dtype).eps)[:, None]
        row = jnp.where(here, -1, M[:, at])
        return jnp.where(here[:, None] | here[..., None], 0, M) - row[:, None] * (row / pivot)[..., None]

    return -jax.lax.fori_loop(0, len(index), sweep, matrices)
