"""The cheapest order through a chain, with each row used at most once, and a lower bound."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmatch._jax import compiled
from jaxmatch.chain import FORBIDDEN, MAX_COST, Chain, step_costs
from jaxmatch.mle.beam import beam_search
from jaxmatch.mle.dual import Ascent, ascend, least_dual, start_ascent
from jaxmatch.mle.viterbi import without_repeats

# A narrow search takes as long as a few steps of the ascent, and closes most gaps long before the ascent would.
_NARROW = 32
_STEPS_PER_ROUND = 12


class Search(NamedTuple):
    """The best order found. If there was none, its cost is `FORBIDDEN` and its slots mean nothing."""

    slots: Int[Array, " T"]
    cost: Float[Array, ""]
    lower_bound: Float[Array, ""]  # On every order. If no cost is negative, it holds in spite of rounding.
    closed: Bool[Array, ""]  # The bound has met the best order, up to rounding.
    duals: Float[Array, " N"]


@compiled
def search_chain(
    chain: Chain,
    duals: Float[Array, " N"],
    slots: Int[Array, " T"] | None = None,
    *,
    width: int = 256,
    steps: int = 60,
    tolerance: float = 0.0,
) -> Search:
    """Raises the dual bound and searches in turn, and stops as soon as the bound meets the best order.

    Args:
        chain: Only the costs of its steps count: a row left over is free, and each row serves once.
        duals: The dual variables to start from, such as zeros or those of a similar chain.
        slots: A known order to beat, which uses no row twice.
        width: The states kept by the two last searches, one in each direction of time.
        steps: The most steps of the ascent.
        tolerance: A gap that counts as closed, for a caller that needs no proof.
    """
    chain, dtype = without_repeats(chain), chain.cost.dtype
    least = least_dual(chain)
    duals = jnp.maximum(duals.astype(dtype), least)

    def improve(found: Search, turn: Array, width: int) -> Search:
        flipped = turn % 2 == 1
        directed = jax.lax.cond(flipped, _reversed, lambda same: same, chain)
        slots, cost, unseen = beam_search(directed, found.duals, width)
        slots = jnp.where(flipped, slots[::-1], slots)
        cost = jnp.where(cost < MAX_COST, _total_cost(chain, slots), FORBIDDEN)
        slots, cost = jnp.where(cost < found.cost, slots, found.slots), jnp.minimum(cost, found.cost)

        rounding = _rounding_error(step_costs(chain, slots), found.duals)
        bound = jnp.maximum(found.lower_bound, jnp.minimum(unseen, cost) - rounding)
        closed = unseen >= jnp.minimum(cost - rounding - tolerance, MAX_COST)
        return Search(slots, cost, bound, closed, found.duals)

    def narrow_round(state: tuple[Array, Search, Ascent]) -> tuple[Array, Search, Ascent]:
        turn, found, ascent = state
        # The first round only finds an order for the ascent to aim at.
        due = jnp.where(turn > 0, jnp.minimum(steps - (turn - 1) * _STEPS_PER_ROUND, _STEPS_PER_ROUND), 0)
        ascent = ascend(chain, ascent, found.cost, least, due)
        return turn + 1, improve(found._replace(duals=ascent.best_duals), turn, min(width, _NARROW)), ascent

    def wide_round(state: tuple[Array, Search]) -> tuple[Array, Search]:
        turn, found = state
        return turn + 1, improve(found, turn, width)

    cost = jnp.asarray(FORBIDDEN, dtype) if slots is None else _total_cost(chain, slots)
    slots = jnp.zeros(len(chain.rows), jnp.int32) if slots is None else slots.astype(jnp.int32)
    found = Search(slots, cost, jnp.asarray(-FORBIDDEN, dtype), jnp.bool_(False), duals)

    rounds, start = 1 - (-steps // _STEPS_PER_ROUND), (jnp.int32(0), found, start_ascent(duals))
    found = jax.lax.while_loop(lambda state: (state[0] < rounds) & ~state[1].closed, narrow_round, start)[1]
    if width <= _NARROW:
        return found
    return jax.lax.while_loop(lambda state: (state[0] < 2) & ~state[1].closed, wide_round, (jnp.int32(0), found))[1]


def _total_cost(chain: Chain, slots: Int[Array, " T"]) -> Float[Array, ""]:
    total = jnp.sum(step_costs(chain, slots))
    return jnp.where(total < MAX_COST, total, FORBIDDEN)


def _reversed(chain: Chain) -> Chain:
    """The same orders at the same costs, from the last time to the first."""
    cost = jnp.pad(jnp.swapaxes(chain.cost[:0:-1], 1, 2), ((1, 0), (0, 0), (0, 0)))
    return chain._replace(rows=chain.rows[::-1], cost=cost.at[-1].add(chain.cost[0, :1]))


def _rounding_error(costs: Float[Array, " T"], duals: Float[Array, " N"]) -> Float[Array, ""]:
    """The most by which rounding can have lifted the bound above the optimum.

    Rounding is monotonic, so each computed minimum is at most the sum computed along the optimal order. That has
    each dual variable at most once, and a sum of n terms errs by at most `n eps / 2` times the sum of their sizes.
    A bound goes through at most four such sums.
    """
    size = jnp.sum(jnp.where(costs < MAX_COST, jnp.abs(costs), 0)) + jnp.sum(jnp.abs(duals))
    return 2 * (max(len(costs), len(duals)) + 2) * jnp.finfo(duals.dtype).eps * size
