"""Frank-Wolfe on the doubly stochastic matrices."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import matmul, public
from jaxmatch.assignment import solve_assignment
from jaxmatch.objective import mle_gradient, whiten
from jaxmatch.relax._driver import Relaxation, descend, uniform
from jaxmatch.relax._step_sizes import line_search


@public
def frank_wolfe(
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    A: Float[Array, "d d"],
    *,
    steps: int = 50,
    rounding: str = "scipy",
) -> Relaxation:
    """Minimises the objective over the Birkhoff polytope by exact line searches towards its vertices.

    `rounding` finds each vertex. The result's duality gap is a certificate only if that is exact.
    """

    def towards_vertex(P: Array) -> tuple[Array, Array]:
        slope = mle_gradient(P, x, y, A)
        direction = jax.nn.one_hot(solve_assignment(slope, rounding), len(x), dtype=x.dtype) - P
        return direction, -jnp.sum(slope * direction)

    def step(P: Array, _: Array) -> tuple[Array, Array]:
        innovations = whiten(matmul(P, y) - x, A)
        direction, _ = towards_vertex(P)
        return P + line_search(innovations, direction, y, A)[0] * direction, jnp.sum(innovations**2)

    result = descend(step, uniform(x), lambda P: P, (x, y, A), steps)
    return result._replace(gap=towards_vertex(result.P)[1])
