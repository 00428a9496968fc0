"""The posterior over orders as a Markov chain in time, on a short list of candidate rows a time.

Each time picks one *slot* of its list. The last slot holds no row, for a time whose row was lost.
The chain does not know that a row can be used only once; `messages` and `sampler` add that rule.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxmatch._jax import AnyArray, compiled, delayed, namespace
from jaxmatch.posterior.noise import NO_ROW, Innovations

# Finite, so that differences of costs are never NaN, and small enough to be summed in float32.
FORBIDDEN = 1e30
# Axes handled in one pass over the (T, k, k) costs. More would take longer to compile.
_AXES_A_PASS = 6


class Chain(NamedTuple):
    """`cost[t, a, b]` is minus the log weight of slot a at time t-1 followed by slot b at time t."""

    rows: Int[AnyArray, "T k"]
    cost: Float[Array, "T k k"]
    spare_cost: Float[Array, " N"]  # Of a row without a time.


@compiled
def step_cost_table(
    rows: Int[AnyArray, "T k"],
    steps: Innovations,
    tail: ArrayLike,
    log_scale: Float[Array, " T"],
    lost_cost: ArrayLike,
) -> Float[Array, "T k k"]:
    """`Chain.cost`. The last column of `rows` is -1, and a -1 elsewhere is padding."""
    T, k, d = steps.seen.shape
    passes = -(-d // _AXES_A_PASS)
    size = -(-d // passes)
    # A spare group, and a count that only looks variable, keep XLA from dissolving a loop of one pass. It would
    # then recompute the innovations for each of the k * k pairs.
    count = jnp.where(jnp.min(rows) == NO_ROW, passes, 0)
    padding = ((0, (passes + 1) * size - d), (0, 0), (0, 0))
    groups = jax.tree.map(lambda z: jnp.pad(jnp.moveaxis(z, 2, 0), padding).reshape(-1, size, T, k), steps)

    def add_axes(number: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        axes = jax.tree.map(lambda z: z[number], groups)
        widths = [1 + axes.expected_variance[j, :, :, None] + axes.seen_variance[j, :, None] for j in range(size)]
        squares = [(axes.seen[j, :, None] - axes.expected[j, :, :, None]) ** 2 / widths[j] for j in range(size)]
        # Logs are dear, and a longer product could overflow.
        logs = [jnp.log(functools.reduce(jnp.multiply, widths[j : j + 3])) for j in range(0, size, 3)]
        return sum(squares, totals[0]), sum(logs, totals[1])

    zeros = jnp.zeros((T, k, k), steps.seen.dtype)
    distance, widening = jax.lax.fori_loop(0, count, add_axes, (zeros, zeros))
    tail = jnp.asarray(tail, zeros.dtype)
    safe_tail = jnp.where(tail > 0, tail, 1)
    misfit = jnp.where(tail > 0, (1 / safe_tail + d) * jnp.log(1 + safe_tail * distance), distance)
    cost = (misfit + widening) / 2 + log_scale[:, None, None]

    repeated = delayed(rows, NO_ROW)[:, :, None] == rows[:, None]
    cost = jnp.where(repeated | (rows == NO_ROW)[:, None] | ~(cost < FORBIDDEN), FORBIDDEN, cost)
    return jnp.where(jnp.arange(k) == k - 1, jnp.asarray(lost_cost, cost.dtype), cost)


def tempered(chain: Chain, parameters_per_cell: AnyArray) -> Chain:
    """Flattens the posterior of a model that was fitted to the order which it now judges."""
    temperature = 1 + namespace(parameters_per_cell).minimum(5 * parameters_per_cell, 0.3)
    return Chain(chain.rows, chain.cost / temperature, chain.spare_cost / temperature)


def step_costs(chain: Chain, slots: Int[Array, "*chains T"]) -> Float[Array, "*chains T"]:
    """The cost of arriving at each time's slot."""
    T, k = chain.rows.shape
    index = (jnp.arange(T) * k + jnp.roll(slots, 1, axis=-1)) * k + slots
    return chain.cost.reshape(-1).at[index].get(mode="promise_in_bounds")


def rows_of(chain: Chain, slots: Int[Array, "*chains T"]) -> Int[Array, "*chains T"]:
    return chain.rows[jnp.arange(len(chain.rows)), slots]


def slots_of(chain: Chain, order: Int[Array, "*chains T"]) -> Int[Array, "*chains T"]:
    """Where each time lists its row: the last slot for no row, and -1 for a row that it does not list."""
    k = chain.rows.shape[1]
    return jnp.max(jnp.where(chain.rows == order[..., None], jnp.arange(k, dtype=jnp.int32), -1), axis=-1)
