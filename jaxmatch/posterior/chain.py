"""The posterior over orders as a Markov chain in time, on a short list of candidate rows a time.

Each time picks one *slot* of its list. The last slot holds no row, for a time whose row was lost.
The chain does not know that a row can be used only once; `messages` and `sampler` add that rule.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import AnyArray

# Finite, so that differences of costs are never NaN, and small enough to be summed in float32.
FORBIDDEN = 1e30


class Chain(NamedTuple):
    """`cost[t, a, b]` is minus the log weight of slot a at time t-1 followed by slot b at time t."""

    rows: Int[AnyArray, "T k"]
    cost: Float[Array, "T k k"]
    spare_cost: Float[Array, " N"]  # Of a row without a time.
    copies: Float[Array, " N"]  # How many times each row can serve.


def step_costs(chain: Chain, slots: Int[Array, "*chains T"]) -> Float[Array, "*chains T"]:
    """The cost of arriving at each time's slot."""
    T, k = chain.rows.shape
    index = (jnp.broadcast_to(jnp.arange(T), slots.shape) * k + jnp.roll(slots, 1, axis=-1)) * k + slots
    return chain.cost.reshape(-1).at[index].get(mode="promise_in_bounds")


def relief(chain: Chain, rows: Int[AnyArray, "*shape"]) -> Float[Array, "*shape"]:
    """The cost that using these rows saves. Where none may be spare it is the same for all orders."""
    return jnp.where(rows < 0, 0, chain.spare_cost[rows])


def rows_of(chain: Chain, slots: Int[Array, "*chains T"]) -> Int[Array, "*chains T"]:
    return chain.rows[jnp.arange(len(chain.rows)), slots]


def slots_of(chain: Chain, order: Int[Array, "*chains T"]) -> Int[Array, "*chains T"]:
    """Where each time lists its row: the last slot for no row, and -1 for a row that it does not list."""
    k = chain.rows.shape[1]
    return jnp.max(
        jnp.where(
            jnp.broadcast_to(chain.rows, (*order.shape, k)) == order[..., None], jnp.arange(k, dtype=jnp.int32), -1
        ),
        axis=-1,
    )
