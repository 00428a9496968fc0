"""The cheapest order through a chain of candidate rows, each used at most once, with a lower bound."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmatch._jax import compiled
from jaxmatch.mle.beam import beam_search
from jaxmatch.mle.paths import DEAREST, FORBIDDEN, Trellis
from jaxmatch.mle.prices import Ascent, ascend, uses_every_row

# A narrow search takes as long as a few steps of the prices, and closes most gaps long before they would.
_NARROW = 32
_STEPS_A_ROUND = 12


class Search(NamedTuple):
    """Distinct orders, the best first. Where too few were found, the others cost 1e30 and their slots mean nothing."""

    slots: Int[Array, "count T"]
    costs: Float[Array, " count"]
    lower_bound: Float[Array, ""]  # On every order. If no cost is negative, it holds in spite of rounding.
    closed: Bool[Array, ""]  # The bound has met the best order, up to rounding.
    prices: Float[Array, " N"]


@compiled
def search_chain(
    rows: Int[Array, "T k"],
    cost: Float[Array, "T k k"],
    prices: Float[Array, " N"],
    slots: Int[Array, " T"] | None = None,
    *,
    width: int = 256,
    steps: int = 60,
    count: int = 1,
    tolerance: float = 0.0,
) -> Search:
    """Raises the prices and searches in turn, and stops as soon as the bound meets the best order.

    Args:
        rows: The candidate rows of each time. A -1 is no row, and is never used up.
        cost: `cost[t, a, b]` is the cost of slot a at time t-1 followed by slot b at time t; 1e30 forbids it.
            `cost[0]` must not depend on a.
        prices: The price of each row to start from, such as zeros or those of a similar chain.
        slots: A known order to beat, which uses no row twice.
        width: The states kept by the two last searches, one forwards and one backwards in time.
        steps: The most steps that the prices take.
        count: How many orders to return. The first is the best found, and the others are mostly detours from it.
        tolerance: A gap that counts as closed, for a caller that needs no proof.
    """
    trellis = Trellis.of(rows, cost)
    both_ways = jax.tree.map(lambda *each: jnp.stack(each), trellis, trellis.reversed())
    least_price = jnp.where(uses_every_row(trellis, len(prices)), -jnp.inf, 0).astype(cost.dtype)
    prices = jnp.maximum(prices.astype(cost.dtype), least_price)

    def improve(found: Search, turn: Array, width: int) -> Search:
        backwards = turn % 2
        way = jax.tree.map(lambda both: both[backwards], both_ways)
        slots, costs, unseen = beam_search(way, found.prices, max(width, count), count)
        slots = jnp.where(backwards, slots[:, ::-1], slots)
        costs = jnp.where(costs < DEAREST, jnp.sum(jax.vmap(trellis.step_costs)(slots), axis=1), FORBIDDEN)
        slots, costs = _best_distinct(jnp.concatenate([found.slots, slots]), jnp.append(found.costs, costs), count)
        rounding = _rounding_error(trellis.step_costs(slots[0]), found.prices)
        bound = jnp.maximum(found.lower_bound, jnp.minimum(unseen, costs[0]) - rounding)
        closed = unseen >= jnp.minimum(costs[0] - rounding - tolerance, DEAREST)
        return Search(slots, costs, bound, closed, found.prices)

    def narrow_round(state: tuple[Array, Search, Ascent]) -> tuple[Array, Search, Ascent]:
        turn, found, ascent = state
        # The first round only finds an order for the prices to aim at.
        due = jnp.where(turn > 0, jnp.minimum(steps - (turn - 1) * _STEPS_A_ROUND, _STEPS_A_ROUND), 0)
        ascent = ascend(trellis, ascent, found.costs[0], least_price, due)
        return turn + 1, improve(found._replace(prices=ascent.best_prices), turn, min(width, _NARROW)), ascent

    def wide_round(state: tuple[Array, Search]) -> tuple[Array, Search]:
        turn, found = state
        return turn + 1, improve(found, turn, width)

    costs = jnp.full(count, FORBIDDEN, cost.dtype)
    known = jnp.zeros((count, len(rows)), jnp.int32)
    if slots is not None:
        known, costs = known.at[0].set(slots.astype(jnp.int32)), costs.at[0].set(jnp.sum(trellis.step_costs(slots)))
    found = Search(known, costs, jnp.asarray(-FORBIDDEN, cost.dtype), jnp.bool_(False), prices)
    rounds, start = 1 - (-steps // _STEPS_A_ROUND), (jnp.int32(0), found, Ascent.starting_at(prices))
    found = jax.lax.while_loop(lambda state: (state[0] < rounds) & ~state[1].closed, narrow_round, start)[1]
    if width <= _NARROW:
        return found
    return jax.lax.while_loop(lambda state: (state[0] < 2) & ~state[1].closed, wide_round, (jnp.int32(0), found))[1]


def _best_distinct(slots: Array, costs: Array, count: int) -> tuple[Array, Array]:
    same = jnp.all(slots[:, None] == slots[None], axis=2) & (costs < DEAREST)[None]
    costs = jnp.where(jnp.any(jnp.tril(same, -1), axis=1) | (costs >= DEAREST), FORBIDDEN, costs)
    best = jnp.argsort(costs)[:count]
    return slots[best], costs[best]


def _rounding_error(step_costs: Array, prices: Array) -> Array:
    """The most by which rounding can have lifted the bound above the optimum.

    Rounding is monotonic, so each computed minimum is at most the sum computed along the optimal order. That has
    each price at most once, and a sum of n terms errs by at most `n eps / 2` times the sum of their sizes. A bound
    goes through at most four such sums.
    """
    size = jnp.sum(jnp.where(step_costs < DEAREST, jnp.abs(step_costs), 0)) + jnp.sum(jnp.abs(prices))
    return 2 * (max(len(step_costs), len(prices)) + 2) * jnp.finfo(prices.dtype).eps * size
