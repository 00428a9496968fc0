"""Entropic mirror descent on the non-negative matrices whose entries sum to T."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmatch._jax import matmul
from jaxmatch.objective import value_and_factor
from jaxmatch.relax._driver import Relaxation, descend, uniform, solver
from jaxmatch.relax._step_sizes import Schedule, step_size


@solver
def simplex(
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    A: Float[Array, "d d"],
    *,
    steps: int = 100,
    gamma: ArrayLike = 1.0,
    schedule: Schedule | None = None,
) -> Relaxation:
    """Minimises the objective subject to `P >= 0` and `P.sum() == T`.

    The multiplicative update is kept in logs, so an entry that underflows can come back.
    `schedule` replaces `paper_schedule(gamma)`.
    """

    def matrix(logits: Array) -> Array:
        weights = jnp.exp(logits - jnp.max(logits))
        return weights * (len(x) / jnp.sum(weights))

    def step(logits: Array, count: Array) -> tuple[Array, Array]:
        value, factor = value_and_factor(matmul(matrix(logits), y) - x, A)
        gradient = matmul(factor, y.T)
        return logits - step_size(gamma, schedule, count, jnp.max(jnp.abs(gradient))) * gradient, value

    return descend(step, jnp.zeros_like(uniform(x)), matrix, (x, y, A), steps)
