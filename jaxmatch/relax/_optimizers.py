"""Projected descent with any optax optimiser."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmatch._jax import lenient
from jaxmatch.objective import mle_gradient, mle_objective
from jaxmatch.relax._driver import Relaxation, descend, uniform
from jaxmatch.relax._projections import Potentials, zero_potentials

Optimizer = Any  # An `optax.GradientTransformation`. optax takes long to import, so it loads only when it is used.
State = tuple[Array, Any, Potentials]


def optimize(
    optimizer: Optimizer,
    project: Callable[[Array, Potentials], tuple[Array, Potentials]],
    problem: tuple[Array, Array, Array],
    steps: int,
    schedule: Any,
) -> Relaxation:
    """Repeats the optimiser's update of P and a projection, which may hand its potentials on to the next."""
    import optax

    if not isinstance(optimizer, optax.GradientTransformation):
        raise ValueError(f"optimizer must be an optax optimiser, such as optax.adam(0.02), not {optimizer!r}")
    if schedule is not None:
        raise ValueError(
            "give a schedule or an optimizer, not both; an optimiser takes a schedule as its learning rate"
        )
    optimizer, x = optax.with_extra_args_support(optimizer), problem[0]

    def objective(P: Array) -> Array:
        return mle_objective(P, *problem)

    def step(state: State, _: Array) -> tuple[State, Array]:
        P, memory, potentials = state
        value, gradient = objective(P), mle_gradient(P, *problem)
        # Line searches and Polyak's step size need the extra arguments.
        with lenient():
            found = optimizer.update(gradient, memory, P, value=value, grad=gradient, value_fn=objective)
        update, memory = with_floats(x.dtype, found)
        P, potentials = project(P + update, potentials)
        return (P, memory, potentials), value

    start = uniform(x), with_floats(x.dtype, optimizer.init(uniform(x))), zero_potentials(x)
    return descend(step, start, lambda state: state[0], problem, steps)


def with_floats(dtype: Any, tree: Any) -> Any:
    """optax keeps part of its state in the default float type, which a loop's state cannot change to."""
    default = jnp.result_type(float)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype) if jnp.result_type(leaf) == default else leaf, tree)
