"""A distribution over orders as a Markov chain in time, on a list of candidate rows for each time.

Each time picks one *slot* of its list. The chain does not know that a row can be used only once: `sinkhorn`, belief
propagation, the sampler and the search for the likeliest order each add that rule in their own way.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

NO_ROW = -1
FORBIDDEN = 1e30  # Finite, so that differences of costs are never NaN, and small enough to be summed in float32.
MAX_COST = 1e27  # No allowed order costs as much, and no dual variables bring a forbidden one down to it.
_LONGEST_FUSED = 32  # XLA fuses a sum of up to this many products, which then beats a matrix routine several times.


class Chain(NamedTuple):
    """An order's weight is `exp(-energy)`, where the energy sums the costs of its steps and of the rows left over.

    Attributes:
        rows: The row in each slot of each time. The last slot holds `NO_ROW`, for a time whose row was lost.
        cost: `cost[t, a, b]` is the cost of slot a at time t-1 followed by slot b at time t, or `FORBIDDEN`.
            `cost[0]` does not depend on a.
        spare_cost: The cost of leaving each row without a time.
        copies: How many times each row can serve.
    """

    rows: Int[Array, "T k"]
    cost: Float[Array, "T k k"]
    spare_cost: Float[Array, " N"]
    copies: Float[Array, " N"]


def step_costs(chain: Chain, slots: Int[Array, " T"]) -> Float[Array, " T"]:
    """The cost of arriving at each time's slot."""
    times = jnp.arange(len(slots), dtype=jnp.int32)
    return chain.cost.at[times, jnp.roll(slots, 1), slots].get(mode="promise_in_bounds")


def forward_backward(
    kernel: Callable[[Array], Float[Array, "k k"]], weights: Float[Array, "T k"]
) -> tuple[Float[Array, "T k"], Float[Array, "T k"]]:
    """Each slot's weight from the earlier times, and from the later ones.

    The marginals are proportional to `past * weights * future`, and the total weight of all paths is the product over
    the times of `sum(past * weights)`.

    Args:
        kernel: For a time t, the weight `[a, b]` of slot a at time t-1 followed by slot b at time t. At time 0 it does
            not depend on a. It may look the matrix up, or compute it anew and so save the memory.
        weights: Of each slot on its own.
    """
    T = len(weights)

    def product(left: Array, right: Array) -> Array:
        if weights.shape[1] > _LONGEST_FUSED:
            return jnp.matmul(left, right, precision="highest")
        return jnp.sum(left[:, None] * right, axis=0) if left.ndim == 1 else jnp.sum(left * right[None], axis=1)

    # Both passes share a loop, which on a CPU is quicker than two.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def advance(messages: Float[Array, "2 k"], now: tuple[Array, Array]) -> tuple[Array, Array]:
        t, joint = now[0], messages * now[1]
        onward, backward = product(joint[0], kernel(jnp.minimum(t + 1, T - 1))), product(kernel(T - 1 - t), joint[1])
        return jnp.stack([onward, backward]) / jnp.sum(joint, axis=1, keepdims=True), messages

    times = jnp.arange(T, dtype=jnp.int32)
    starts = jnp.stack([kernel(times[0])[0], jnp.ones_like(weights[0])])
    _, messages = jax.lax.scan(advance, starts, (times, jnp.stack([weights, weights[::-1]], axis=1)))
    return messages[:, 0], messages[::-1, 1]


def at_time(array: Array, t: Int[Array, ""]) -> Array:
    """`array[t]` for a loop's counter. It skips the test for a negative index, which is slow inside a loop."""
    return jax.lax.dynamic_index_in_dim(array, t, keepdims=False, allow_negative_indices=False)
