"""Beam search over orders, from the last time to the first. A state is the set of rows used and the earliest slot.

As in A*, a state is ranked by its own cost plus that of the cheapest relaxed path to it, which no completion can
undercut. So the lowest rank that was ever dropped bounds every order that the search did not see.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmatch.chain import FORBIDDEN, NO_ROW, Chain
from jaxmatch.mle.select import WORD, lowest
from jaxmatch.mle.viterbi import Prefixes, extended, slot_duals, step_after, viterbi

_GOLDEN = 0x9E3779B1  # Knuth's multiplier for hashing.
_BUCKETS_PER_STATE = 4  # Equal states go unmerged for a step when a cheaper, different one shares their bucket.


class _Beam(NamedTuple):
    cost: Float[Array, " width"]  # Of the steps after this time, with the dual variables of the rows used.
    dual_sum: Float[Array, " width"]  # Those dual variables alone.
    slot: Int[Array, " width"]
    used: UInt32[Array, "words width"]  # One bit for each row.
    least_rank: Float[Array, ""]  # Ranks only rise from time to time.
    height: Float[Array, ""]  # Of the highest rank kept above the least: where `lowest` starts looking next.


def beam_search(chain: Chain, duals: Float[Array, " N"], width: int) -> tuple[Array, Array, Array]:
    """The slots of the best order found, its cost, and a lower bound on the cost of the orders not seen."""
    words = jnp.arange(-(-len(duals) // WORD), dtype=jnp.int32)[:, None]

    def extend(beam: _Beam, now: tuple[Array, Array, Prefixes]) -> tuple[_Beam, Any]:
        t, dual, prefixes = now
        rows, (step, next_rows) = chain.rows[t], step_after(chain, t)
        word = rows // WORD
        bit = jnp.where(rows == NO_ROW, 0, jnp.uint32(1) << (rows % WORD).astype(jnp.uint32))
        taken = (beam.used[word] & bit[:, None]) > 0
        ranks = extended(prefixes, step, next_rows)[:, beam.slot] + beam.cost[None]
        ranks = jnp.where(taken, FORBIDDEN, ranks).ravel()

        kept = lowest(ranks, width, beam.least_rank, beam.height)
        slot, parent = jax.lax.div(kept.indices, jnp.int32(width)), jax.lax.rem(kept.indices, jnp.int32(width))
        cost = jnp.where(kept.filled, beam.cost[parent] + (step[slot, beam.slot[parent]] + dual[slot]), FORBIDDEN)
        used = beam.used[:, parent] | jnp.where(words == word[None, slot], bit[None, slot], 0)
        cost = jnp.where(_dominated(cost, slot, used), FORBIDDEN, cost)
        beam = _Beam(cost, beam.dual_sum[parent] + dual[slot], slot, used, jnp.min(ranks[kept.indices]), kept.height)
        return beam, (slot, parent, kept.floor)

    prefixes, zeros = viterbi(chain, duals), jnp.zeros(width, duals.dtype)
    root = _Beam(
        cost=jnp.where(jnp.arange(width) == 0, zeros, FORBIDDEN),
        dual_sum=zeros,
        slot=jnp.zeros(width, jnp.int32),
        used=jnp.zeros((len(words), width), jnp.uint32),
        least_rank=jnp.min(prefixes.best[-1]),
        height=jnp.ones((), duals.dtype),
    )
    times = jnp.arange(len(chain.rows), dtype=jnp.int32), slot_duals(chain, duals), prefixes
    first, (slots, parents, floors) = jax.lax.scan(extend, root, times, reverse=True)
    totals = first.cost - first.dual_sum + chain.cost[0, 0, first.slot]

    def follow(state: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        slot, parent = now
        return parent[state], slot[state]

    _, best = jax.lax.scan(follow, jnp.argmin(totals).astype(jnp.int32), (slots, parents))
    return best, jnp.min(totals), jnp.min(floors) - jnp.sum(duals)


def _dominated(cost: Array, slot: Array, used: Array) -> Bool[Array, " width"]:
    """The states that have a cheaper equal, as far as one pass through a hash table can tell."""
    width, buckets = len(cost), _BUCKETS_PER_STATE * len(cost)
    own, golden = jnp.arange(width, dtype=jnp.int32), jnp.uint32(_GOLDEN)
    mixed = (used + jnp.arange(len(used), dtype=jnp.uint32)[:, None]) * golden
    digest = jnp.sum((mixed ^ (mixed >> 15)) * golden, axis=0, dtype=jnp.uint32) + slot.astype(jnp.uint32)
    bucket = ((digest * golden >> 8) % buckets).astype(jnp.int32)
    least = jnp.full(buckets, jnp.inf, cost.dtype).at[bucket].min(cost)[bucket]
    cheapest = jnp.full(buckets, width - 1, jnp.int32).at[bucket].min(jnp.where(cost == least, own, width))[bucket]
    return (cheapest != own) & (slot[cheapest] == slot) & jnp.all(used[:, cheapest] == used, axis=0)
