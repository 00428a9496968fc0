"""Greedy rounding in O(T^2)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def greedy_assignment(cost: Float[Array, "T N"]) -> Int[Array, " T"]:
    """Takes the cheapest remaining entry again and again, striking out its row and column. Needs T <= N.

    An entry that is the cheapest of both its row and its column is bound to be taken. Following cheapest
    entries on a stack finds all T of those in at most 2T scans of a row and a column, with no sort.
    """
    T, N = cost.shape

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        order, taken, stack, depth = state
        time = jnp.where(depth > 0, stack[depth - 1], jnp.argmin(order).astype(jnp.int32))
        depth = jnp.maximum(depth, 1)
        row = jnp.argmin(jnp.where(taken, jnp.inf, cost[time])).astype(jnp.int32)
        rival = jnp.argmin(jnp.where(order >= 0, jnp.inf, cost[:, row])).astype(jnp.int32)
        mutual = rival == time
        return (
            order.at[time].set(jnp.where(mutual, row, -1)),
            taken.at[row].set(mutual),
            stack.at[depth - 1].set(time).at[depth].set(rival),
            jnp.where(mutual, depth - 1, depth + 1),
        )

    start: tuple[Array, ...] = jnp.full(T, -1, jnp.int32), jnp.zeros(N, bool), jnp.zeros(T + 1, jnp.int32), jnp.int32(0)
    return jax.lax.while_loop(lambda state: jnp.any(state[0] < 0), step, start)[0]
