"""Beam search over orders. A state is the set of rows used and the last slot.

States are ranked by their priced cost so far plus the priced cost to go, which no completion can undercut. So the
lowest rank that was ever dropped bounds every order that the search did not see.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

from jaxmatch.mle.paths import FORBIDDEN, Outlook, Trellis, least_cost, look_ahead
from jaxmatch.mle.select import WORD, lowest

_GOLDEN = 0x9E3779B1  # Knuth's multiplier for hashing.
_BUCKETS_A_STATE = 4  # Equal states go unmerged for a step when a cheaper stranger shares their bucket.


class _Beam(NamedTuple):
    cost: Float[Array, " width"]  # With prices.
    paid: Float[Array, " width"]  # The prices alone.
    slot: Int[Array, " width"]
    used: UInt32[Array, "words width"]
    base: Float[Array, ""]  # The lowest rank. Ranks only rise.
    height: Float[Array, ""]


class _Trail(NamedTuple):
    slot: Int[Array, "*T width"]
    parent: Int[Array, "*T width"]
    heir: Int[Array, "*T width"]  # The equal state that went on in this one's place, or itself.
    extra: Float[Array, "*T width"]  # How much more this one cost.


def beam_search(
    trellis: Trellis, prices: Float[Array, " N"], width: int, count: int
) -> tuple[Int[Array, "count T"], Float[Array, " count"], Float[Array, ""]]:
    """The slots and costs of the best order found and its cheapest detours, and a bound on the orders not seen."""
    words = jnp.arange(-(-len(prices) // WORD), dtype=jnp.int32)[:, None]

    def extend(beam: _Beam, now: tuple[Array, Array, Outlook]) -> tuple[_Beam, Any]:
        rows, step, outlook = now
        word, bit = rows // WORD, jnp.where(rows < 0, 0, jnp.uint32(1) << (rows % WORD).astype(jnp.uint32))
        taken = (beam.used[word] & bit[:, None]) > 0
        ranks = jnp.where(taken, FORBIDDEN, outlook.onward(step)[:, beam.slot] + beam.cost[None]).ravel()
        kept = lowest(ranks, width, beam.base, beam.height)
        base = jnp.min(ranks[kept.where])
        slot, parent = jnp.divmod(kept.where, width)
        price = outlook.price[slot]
        cost = jnp.where(kept.filled, beam.cost[parent] + (step[slot, beam.slot[parent]] + price), FORBIDDEN)
        used = beam.used[:, parent] | jnp.where(words == word[None, slot], bit[None, slot], 0)
        heir = _cheapest_equal(cost, slot, used)
        trail = _Trail(slot, parent, heir, jnp.where(kept.filled, cost - cost[heir], FORBIDDEN))
        cost = jnp.where(heir == jnp.arange(width), cost, FORBIDDEN)
        return _Beam(cost, beam.paid[parent] + price, slot, used, base, kept.height), (trail, kept.floor)

    zeros = jnp.zeros(width, prices.dtype)
    used = jnp.zeros((len(words), width), jnp.uint32)
    outlook = look_ahead(trellis, prices)
    root, base = (zeros + FORBIDDEN).at[0].set(0), least_cost(trellis, outlook)
    start = _Beam(root, zeros, jnp.zeros(width, jnp.int32), used, base, jnp.ones_like(base))
    last, (trail, floors) = jax.lax.scan(extend, start, (*trellis, outlook))
    return *_best_orders(trail, last.cost - last.paid, count), jnp.min(floors) - jnp.sum(prices)


def _cheapest_equal(cost: Array, slot: Array, used: Array) -> Array:
    """For each state, a cheapest one equal to it, as far as one pass through a hash table can tell."""
    width, buckets = len(cost), _BUCKETS_A_STATE * len(cost)
    own = jnp.arange(width, dtype=jnp.int32)
    mixed = (used + jnp.arange(len(used), dtype=jnp.uint32)[:, None]) * jnp.uint32(_GOLDEN)
    key = jnp.sum((mixed ^ (mixed >> 15)) * jnp.uint32(_GOLDEN), axis=0, dtype=jnp.uint32) + slot.astype(jnp.uint32)
    bucket = ((key * jnp.uint32(_GOLDEN) >> 8) % buckets).astype(jnp.int32)
    least = jnp.full(buckets, jnp.inf, cost.dtype).at[bucket].min(cost)[bucket]
    first = jnp.full(buckets, width - 1, jnp.int32).at[bucket].min(jnp.where(cost == least, own, width))[bucket]
    return jnp.where((slot[first] == slot) & jnp.all(used[:, first] == used, axis=0), first, own)


def _best_orders(trail: _Trail, totals: Array, count: int) -> tuple[Array, Array]:
    """Traces back the best order, and those that were merged into it or ended beside it."""
    T, width = trail.slot.shape
    times = jnp.arange(T, dtype=jnp.int32)

    def trace(time: Array, state: Array) -> Array:
        """The states of the order that is in `state` at `time`, up to then."""

        def back(state: Array, t: Array) -> tuple[Array, Array]:
            return jnp.where(t <= time, trail.parent[t, state], state), state

        return jax.lax.scan(back, state, times, reverse=True)[1]

    best = trace(times[-1], jnp.argmin(totals).astype(jnp.int32))
    if count == 1:
        return trail.slot[times, best][None], jnp.min(totals)[None]
    detours = (trail.heir == best[:, None]) & (jnp.arange(width)[None] != best[:, None])
    costs = jnp.where(detours, jnp.min(totals) + trail.extra, FORBIDDEN)
    costs = costs.at[-1].set(totals[trail.heir[-1]] + trail.extra[-1])
    merit, index = jax.lax.top_k(-costs.ravel(), count)
    joins, states = jnp.divmod(index, width)
    states = jnp.where(times[None] <= joins[:, None], jax.vmap(trace)(joins, states), best[None])
    return trail.slot[times[None], states], -merit
