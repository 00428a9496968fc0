"""The paper's Algorithms 1 and 2, and its "estimate A first" strategy."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import NonNegative, public
from jaxmatch.assignment import linear_assignment, solve_assignment
from jaxmatch.dynamics import estimate_sigma, least_squares_A, update_A
from jaxmatch.objective import in_order, mle_objective
from jaxmatch.relax import Relaxation, birkhoff
from jaxmatch.results import Estimate, History, Status, status_of

Solver = Callable[..., Relaxation | Array]
STARTS = ("random", "assignment")


@public
def relax_and_round(
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    A: Float[Array, "d d"],
    solver: Solver = birkhoff,
    *,
    rounding: str = "scipy",
    **options: Any,
) -> Estimate:
    """Algorithm 1: solves a relaxation for a known A, then rounds it to the nearest order.

    `solver(x, y, A, **options)` returns a `Relaxation`, or just a (T, T) matrix in which larger is likelier.
    """
    if "rounding" in inspect.signature(solver).parameters:
        options["rounding"] = rounding
    solution = solver(x, y, A, **options)
    P, trace, status = solution[:3] if isinstance(solution, Relaxation) else (solution, None, Status.OK)
    if jnp.shape(P) != (len(x), len(y)):
        raise ValueError(f"the solver must return a matrix of shape {(len(x), len(y))}, not {jnp.shape(P)}")
    P = jnp.asarray(P, x.dtype)
    # Column offsets keep the optimum, and these spare the Hungarian method a third of its work on a relaxation.
    offsets = jnp.max(P, axis=0, keepdims=True) / 2 if trace is not None and rounding != "greedy" else 0
    order = jnp.where((status == Status.OK) & jnp.all(jnp.isfinite(A)), solve_assignment(offsets - P, rounding), -1)
    return Estimate(order, status_of(jnp.any(order >= 0)), A=A, P=P, objective=trace)


@public
def alternate(
    key: Array,
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    sigma: NonNegative | None = None,
    solver: Solver = birkhoff,
    *,
    rounds: int = 5,
    start: str | Int[Array, " T"] = "random",
    rounding: str = "scipy",
    **options: Any,
) -> Estimate:
    """Algorithm 2: `rounds` times, updates A for the current order and then the order by Algorithm 1.

    `start` is "random" (the only use of `key`), "assignment" or an order. A `sigma` of None is estimated afresh
    in each round. A negative `sigma`, or a start with a time that has no row, fails.
    """
    if rounds < 1:
        raise ValueError(f"rounds must be at least 1, not {rounds}")

    def noise_level(order: Array) -> Array:
        return estimate_sigma(x, in_order(y, order)) if sigma is None else jnp.asarray(sigma)

    def improve(order: Array) -> Estimate:
        A = update_A(x, in_order(y, order), noise_level(order))
        return relax_and_round(x, y, A, solver, rounding=rounding, **options)

    def one_round(k: Array, state: tuple[Estimate, History]) -> tuple[Estimate, History]:
        last, history = state
        estimate = improve(last.order)
        estimate = estimate._replace(status=jnp.maximum(estimate.status, last.status))
        assert estimate.A is not None
        entry = History(estimate.order, estimate.A, mle_objective(estimate.order, x, y, estimate.A))
        return estimate, jax.tree.map(lambda column, value: column.at[k].set(value), history, entry)

    order = _first_order(key, x, y, start, rounding)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(improve, order))._replace(order=order)
    blank = blank._replace(status=status_of(jnp.all((order >= 0) & (order < len(y)))))
    entry = History(order, blank.A, jnp.zeros((), x.dtype))
    history = jax.tree.map(lambda value: jnp.zeros((rounds, *value.shape), value.dtype), entry)
    estimate, history = jax.lax.fori_loop(0, rounds, one_round, (blank, history))
    order = jnp.where(estimate.status == Status.OK, estimate.order, -1)
    return estimate._replace(order=order, sigma=noise_level(order), history=history)


@public
def estimate_A_first(
    x: Float[Array, "T d"], y: Float[Array, "T d"], solver: Solver = birkhoff, **options: Any
) -> Estimate:
    """Algorithm 1 with the least-squares A of `x` alone."""
    return relax_and_round(x, y, least_squares_A(x), solver, **options)


def _first_order(key: Array, x: Array, y: Array, start: str | Array, rounding: str) -> Array:
    if not isinstance(start, str):
        return start
    if start == "assignment":
        return linear_assignment(x, y, rounding=rounding).order
    if start == "random":
        # Shuffling the sorted rows makes the draw independent of how the rows are numbered.
        return jax.random.permutation(key, jnp.argsort(jnp.sum(y, axis=1)).astype(jnp.int32))
    raise ValueError(f"unknown start {start!r}; choose {' or '.join(STARTS)}, or give an order")
