"""ADMM on the doubly stochastic matrices."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import NonNegative, lapack, matmul, public
from jaxmatch.objective import mle_objective, whiten, whiten_adjoint
from jaxmatch.relax._driver import Relaxation, descend, uniform
from jaxmatch.relax._projections import Potentials, dykstra, zero_potentials

State = tuple[Array, Array, Potentials]


@public
def admm(
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    A: Float[Array, "d d"],
    *,
    steps: int = 5,
    rho: NonNegative = 10.0,
    projection_steps: int = 20,
) -> Relaxation:
    """Minimises the objective over the Birkhoff polytope, alternating its proximal map with the projection.

    The penalty is `rho` times the variance of `y`, so one `rho` serves data of any scale.
    """
    # With unit row sums a common offset cancels; removing it keeps the linear system well conditioned.
    mean = jnp.mean(y, axis=0, keepdims=True)
    x, y = x - mean, y - mean
    variance = jnp.mean(y**2)
    reach = 2 / (jnp.asarray(rho, x.dtype) * jnp.where(variance > 0, variance, 1))
    solve = _block_tridiagonal_solver(reach * matmul(y.T, y), A, len(x))

    def proximal(Q: Array) -> Array:
        return Q - reach * matmul(whiten_adjoint(solve(whiten(matmul(Q, y) - x, A)), A), y.T)

    def step(state: State, _: Array) -> tuple[State, Array]:
        P, dual, potentials = state
        target = proximal(P - dual) + dual
        projected, potentials = dykstra(target, projection_steps, potentials)
        return (projected, target - projected, potentials), mle_objective(P, x, y, A)

    start = uniform(x), jnp.zeros_like(uniform(x)), zero_potentials(x)
    return descend(step, start, lambda state: state[0], (x, y, A), steps)


def _block_tridiagonal_solver(gram: Array, A: Array, T: int) -> Callable[[Array], Array]:
    """Factors `W -> W + whiten(whiten_adjoint(W) @ gram)`, to which Woodbury's identity reduces the proximal map."""
    coupling = matmul(A, gram)
    first = jnp.eye(len(A), dtype=A.dtype) + gram
    diagonal = first + matmul(coupling, A.T)

    def eliminate(pivot: Array, _: None) -> tuple[Array, Array]:
        inverse = lapack(jnp.linalg.inv, pivot)
        return diagonal - matmul(matmul(coupling, inverse), coupling.T), inverse

    _, inverses = jax.lax.scan(eliminate, first, length=T)
    gains = matmul(coupling, inverses)

    def down(carried: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        reduced = row[1] + carried
        return jnp.sum(row[0] * reduced[None], axis=1), reduced

    def up(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        solved = row[1] + jnp.sum(row[0] * later[:, None], axis=0)
        return solved, solved

    def solve(right_side: Array) -> Array:
        rest = jnp.zeros_like(right_side[0])
        _, reduced = jax.lax.scan(down, rest, (gains, right_side))
        return jax.lax.scan(up, rest, (gains, jnp.sum(inverses * reduced[:, None], axis=2)), reverse=True)[1]

    return solve
