"""Projected gradient descent on the matrices whose entries sum to T."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import NonNegative, matmul, public
from jaxmatch.objective import value_and_factor
from jaxmatch.relax._driver import Relaxation, descend
from jaxmatch.relax._step_sizes import Schedule, gradient_norm, step_size


@public
def hyperplane(
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    A: Float[Array, "d d"],
    *,
    steps: int = 20,
    gamma: NonNegative = 0.3,
    schedule: Schedule | None = None,
    norm: str = "frobenius",
) -> Relaxation:
    """Minimises the objective subject to `P.sum() == T`.

    The gradient has rank d and the projection adds a constant, so the iterate stays `(y @ M).T + c`, with c fixed
    by the constraint. A step on the (d, T) matrix M costs O(T d^2). `schedule` replaces `paper_schedule(gamma)`.
    A step is divided by the gradient's `norm`: "frobenius", or the paper's "spectral".
    """
    T, measure = len(x), gradient_norm(norm, y)
    gram, mean = matmul(y.T, y), jnp.mean(y, axis=0)[:, None]

    def step(state: tuple[Array, Array], count: Array) -> tuple[tuple[Array, Array], Array]:
        M, residual = state
        value, factor = value_and_factor(residual, A)
        pull = matmul(gram, factor)
        size = step_size(gamma, schedule, count, measure(factor, jnp.sqrt(jnp.abs(jnp.sum(pull * factor)))))
        return (M - size * factor, residual - size * (pull - jnp.sum(factor * mean) * mean)), value

    def matrix(state: tuple[Array, Array]) -> Array:
        return matmul(state[0].T, y.T) + (1 - jnp.sum(state[0] * mean)) / T

    return descend(step, (jnp.zeros_like(x.T), mean - x.T), matrix, (x, y, A), steps)
