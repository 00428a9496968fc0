"""Projected gradient descent on the doubly stochastic matrices."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import NonNegative, matmul, public
from jaxmatch.objective import value_and_factor
from jaxmatch.relax._driver import Relaxation, descend, uniform
from jaxmatch.relax._projections import Potentials, dykstra, zero_potentials
from jaxmatch.relax._step_sizes import Schedule, gradient_norm, step_size


@public
def birkhoff(
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    A: Float[Array, "d d"],
    *,
    steps: int = 50,
    gamma: NonNegative = 0.3,
    schedule: Schedule | None = None,
    projection_steps: int = 20,
    warm_start: bool = False,
    norm: str = "frobenius",
) -> Relaxation:
    """Minimises the objective over the Birkhoff polytope, projecting by `projection_steps` Dykstra rounds.

    The paper starts each projection afresh. `warm_start` resumes from the last one, which ends nearer to the
    polytope for the same work. `schedule` replaces `paper_schedule(gamma)`. A step is divided by the gradient's
    `norm`: "frobenius", or the paper's "spectral".
    """
    measure = gradient_norm(norm, y)

    def step(state: tuple[Array, Potentials], count: Array) -> tuple[tuple[Array, Potentials], Array]:
        P, potentials = state
        value, factor = value_and_factor((matmul(P, y) - x).T, A)
        gradient = matmul(factor.T, y.T)
        moved = P - step_size(gamma, schedule, count, measure(factor, jnp.sqrt(jnp.sum(gradient**2)))) * gradient
        return dykstra(moved, projection_steps, potentials if warm_start else None), value

    return descend(step, (uniform(x), zero_potentials(x)), lambda state: state[0], (x, y, A), steps)
