"""Projected L-BFGS on the doubly stochastic matrices."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import lapack, matmul, public
from jaxmatch.objective import whiten, whiten_adjoint
from jaxmatch.relax._driver import Relaxation, descend, uniform
from jaxmatch.relax._projections import Potentials, dykstra, zero_potentials
from jaxmatch.relax._step_sizes import line_search

State = tuple[Array, Potentials, Any]


@public
def lbfgs(
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    A: Float[Array, "d d"],
    *,
    steps: int = 10,
    memory: int = 5,
    projection_steps: int = 20,
) -> Relaxation:
    """Minimises the objective over the Birkhoff polytope by projected L-BFGS steps.

    Projecting a quasi-Newton step of the raw gradient stalls on the boundary. So L-BFGS models the projected
    gradient, which vanishes at the optimum, and its step is taken only where it beats the plain one.
    """
    import optax

    # With unit row sums a common offset cancels; removing it lengthens the safe step.
    mean = jnp.mean(y, axis=0, keepdims=True)
    x, y = x - mean, y - mean
    y_norm, A_norm = (lapack(jnp.linalg.norm, matrix, ord=2) for matrix in (y, A))
    lipschitz = 2 * (y_norm * (1 + A_norm)) ** 2
    safe_step = 1 / jnp.where(lipschitz > 0, lipschitz, 1)
    preconditioner = optax.scale_by_lbfgs(memory)

    def like_x(tree: Any) -> Any:
        # optax keeps part of its state in the default float type.
        return jax.tree.map(lambda a: a.astype(x.dtype) if jnp.issubdtype(a.dtype, jnp.floating) else a, tree)

    def step(state: State, _: Array) -> tuple[State, Array]:
        P, potentials, curvature = state
        innovations = whiten(matmul(P, y) - x, A)
        moved = P - 2 * safe_step * matmul(whiten_adjoint(innovations, A), y.T)
        plain, potentials = dykstra(moved, projection_steps, potentials)
        newton, curvature = like_x(preconditioner.update(P - plain, curvature, P))
        direction = dykstra(P - newton, projection_steps)[0] - P
        size, gain = line_search(innovations, direction, y, A)
        better = gain > line_search(innovations, plain - P, y, A)[1]
        return (jnp.where(better, P + size * direction, plain), potentials, curvature), jnp.sum(innovations**2)

    start = uniform(x), zero_potentials(x), like_x(preconditioner.init(uniform(x)))
    return descend(step, start, lambda state: state[0], (x, y, A), steps)
