"""Entropic mirror descent on the non-negative matrices whose entries sum to T."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import NonNegative, public
from jaxmatch.objective import value_and_factor
from jaxmatch.relax._driver import Relaxation, descend
from jaxmatch.relax._step_sizes import Schedule, step_size


@public
def simplex(
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    A: Float[Array, "d d"],
    *,
    steps: int = 50,
    gamma: NonNegative = 0.3,
    schedule: Schedule | None = None,
) -> Relaxation:
    """Minimises the objective subject to `P >= 0` and `P.sum() == T`.

    The gradient has rank d, so the logarithm of the iterate stays `(y @ M).T` up to a constant. Keeping M also lets
    an entry that underflows come back. `schedule` replaces `paper_schedule(gamma)`.
    """
    T = len(x)
    y_and_one = jnp.pad(y.T, ((0, 1), (0, 0)), constant_values=1)
    # A matrix routine fuses with the maximum, and is faster with time as the last axis: M and P are transposed.
    product = functools.partial(jnp.matmul, precision="highest")

    def weights(M: Array) -> Array:
        logits = product(y, M)
        return jnp.exp(logits - jnp.max(logits))

    def step(M: Array, count: Array) -> tuple[Array, Array]:
        sums = product(y_and_one, weights(M))
        value, factor = value_and_factor(sums[:-1] * (T / jnp.sum(sums[-1])) - x.T, A)
        return M - step_size(gamma, schedule, count, jnp.max(jnp.abs(product(y, factor)))) * factor, value

    def matrix(M: Array) -> Array:
        return weights(M).T * (T / jnp.sum(weights(M)))

    return descend(step, jnp.zeros_like(x.T), matrix, (x, y, A), steps)
