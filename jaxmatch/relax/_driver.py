"""The loop and the result that all solvers share."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import check_shapes, compiled
from jaxmatch.objective import mle_objective
from jaxmatch.results import status_of

State = TypeVar("State")
Solver = TypeVar("Solver", bound=Callable[..., Any])


class Relaxation(NamedTuple):
    """A relaxed matching, with the objective at the start and after each step.

    `gap` is Frank-Wolfe's duality gap at P: the optimum lies within it of `objective[-1]`.
    """

    P: Float[Array, "T T"]
    objective: Float[Array, " steps+1"]
    status: Int[Array, ""]
    gap: Float[Array, ""] | None = None


def solver(function: Solver) -> Solver:
    """Compiles a solver, and hands it a problem of the right shapes in one float type."""

    @functools.wraps(function)
    def checked(x: Array, y: Array, A: Array, **options: Any) -> Relaxation:
        check_shapes(x, y, A, equal_lengths=True)
        dtype = jnp.result_type(x, y, float)
        return function(x.astype(dtype), y.astype(dtype), A.astype(dtype), **options)

    return cast(Solver, compiled(checked))


def uniform(x: Float[Array, "T d"]) -> Float[Array, "T T"]:
    """The paper's start, equally far from every permutation."""
    return jnp.full((len(x), len(x)), 1 / len(x), x.dtype)


def descend(
    step: Callable[[State, Array], tuple[State, Array]],
    start: State,
    matrix: Callable[[State], Array],
    problem: tuple[Array, Array, Array],
    steps: int,
) -> Relaxation:
    """Repeats `step(state, count) -> (next state, objective before the step)` and reads P off the last state."""
    state, values = jax.lax.scan(step, start, jnp.arange(steps, dtype=jnp.int32))
    P = matrix(state)
    last = mle_objective(P, *problem)
    return Relaxation(P, jnp.append(values, last), status_of(jnp.isfinite(last)))
