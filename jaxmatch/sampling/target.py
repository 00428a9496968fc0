"""The distribution to sample: a chain's weights, over the orders that match min(T, N) pairs and use no row twice."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch.chain import FORBIDDEN, MAX_COST, NO_ROW, Chain


class Target(NamedTuple):
    """The costs of a chain, arranged to be looked up by row. Here and in the sampler, row N stands for no row."""

    cost: Float[Array, "T k k"]
    slot: Int[Array, "T N+1"] | None  # Where each time lists each row, or -1. None if slot i is row i.


def reduced(chain: Chain) -> Chain:
    """The chain with the same posterior in which the energy is the sum of the steps alone.

    A row that is used saves its spare cost, so that is taken off its steps. Terms that all orders share are dropped,
    as they would only cost precision: the spare costs if no row is spare, and the least cost of each time.
    """
    (T, k), N = chain.rows.shape, len(chain.copies)
    listed = chain.rows != NO_ROW
    available = listed | ((jnp.arange(k) == k - 1)[None] & (T > N))
    allowed = (chain.cost < MAX_COST) & available[:, None]
    cost = jnp.where(allowed, chain.cost, FORBIDDEN)
    if T < N:
        cost -= jnp.where(listed, chain.spare_cost[chain.rows], 0)[:, None]
    cost -= jnp.min(cost, axis=(1, 2), keepdims=True)
    return chain._replace(cost=jnp.where(allowed, cost, FORBIDDEN), spare_cost=jnp.zeros_like(chain.spare_cost))


def slots_by_row(chain: Chain) -> Int[Array, "T N+1"]:
    """Where each time lists each row, or -1."""
    (T, k), N = chain.rows.shape, len(chain.copies)
    slots = jnp.broadcast_to(jnp.arange(k, dtype=jnp.int32), (T, k))
    return jnp.full((T, N + 1), -1, jnp.int32).at[jnp.arange(T)[:, None], chain.rows].max(slots)


def target_of(chain: Chain) -> Target:
    """Where the lists are as long as the series they are put in order, which halves the sampler's look-ups."""
    (T, k), slot = chain.rows.shape, slots_by_row(chain)
    if k < slot.shape[1]:
        return Target(chain.cost, slot)
    before, after = jnp.roll(slot, 1, axis=0)[:, :, None], slot[:, None, :]
    cost = chain.cost[jnp.arange(T)[:, None, None], jnp.maximum(before, 0), after]
    return Target(jnp.where(after < 0, FORBIDDEN, cost), None)


def costs_of(target: Target, orders: Int[Array, "T n"]) -> Float[Array, "T n"]:
    """The cost of each step of n orders. Time comes first, so that the sampler's work vectorises over the orders."""
    T, k, _ = target.cost.shape
    times = jnp.arange(T, dtype=jnp.int32)[:, None]

    def look_up(slots: Array) -> Array:
        return _take(target.cost, (times * k + jnp.roll(slots, 1, axis=0)) * k + slots)

    if target.slot is None:
        return look_up(orders)
    slots = _take(target.slot, times * target.slot.shape[1] + orders)
    return jnp.where(slots < 0, FORBIDDEN, look_up(jnp.maximum(slots, 0)))


def _take(table: Array, index: Array) -> Array:
    return table.ravel().at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
