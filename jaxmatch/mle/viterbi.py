"""Cheapest paths through a chain, when a row may be used again but adds its dual variable each time.

A path may not return to a row after one step away (2-cycle elimination). Without that rule it hops between two rows
that lie close together, which weakens the bound on a smooth series. So the recursion keeps two paths to each slot: the
cheapest, and the cheapest that comes from another row.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch.chain import FORBIDDEN, MAX_COST, NO_ROW, Chain

_UNEQUAL = -2  # Equal to no row, nor to `NO_ROW`, which may be repeated.


class Prefixes(NamedTuple):
    """The cheapest paths from the first time to each slot, of all times or of one."""

    best: Float[Array, "*T k"]  # With the dual variables, up to and including this slot's.
    previous_row: Int[Array, "*T k"]  # The row that the best path comes from.
    second: Float[Array, "*T k"]  # The cost of the best path that comes from another row.


def viterbi(chain: Chain, duals: Float[Array, " N"]) -> Prefixes:
    """`best[t, b] = dual[t, b] + min_a (best[t-1, a] + cost[t, a, b])`, without 2-cycles."""
    k = chain.rows.shape[1]
    slots = jnp.arange(k, dtype=jnp.int32)[:, None]

    def advance(before: Prefixes, now: tuple[Array, ...]) -> tuple[Prefixes, Prefixes]:
        earlier_rows, rows, cost, dual = now
        totals = extended(before, cost, rows)
        best = jnp.min(totals, axis=0)
        choice = jnp.min(jnp.where(totals > best[None], k - 1, slots), axis=0)  # `argmin` does not vectorise.
        second = jnp.min(jnp.where(slots == choice[None], FORBIDDEN, totals), axis=0)
        prefixes = Prefixes(best + dual, earlier_rows[choice], second + dual)
        return prefixes, prefixes

    zeros = jnp.zeros(k, duals.dtype)
    start = Prefixes(zeros, jnp.full(k, _UNEQUAL, jnp.int32), zeros)
    return jax.lax.scan(advance, start, (_earlier_rows(chain), chain.rows, chain.cost, slot_duals(chain, duals)))[1]


def extended(prefixes: Prefixes, cost: Float[Array, "k k"], next_rows: Int[Array, " k"]) -> Float[Array, "k k"]:
    """`[a, b]` is the cost of the cheapest path to slot a and on to slot b of the next time, before b's dual."""
    returns = prefixes.previous_row[:, None] == next_rows[None]
    return cost + jnp.where(returns, prefixes.second[:, None], prefixes.best[:, None])


def step_after(chain: Chain, t: Int[Array, ""]) -> tuple[Float[Array, "k k"], Int[Array, " k"]]:
    """The costs of the step out of time t, and the rows that it leads to. After the last time, it is free."""
    is_last = t == len(chain.rows) - 1
    following = jnp.where(is_last, t, t + 1)
    return jnp.where(is_last, 0, chain.cost[following]), jnp.where(is_last, NO_ROW, chain.rows[following])


def cheapest_path(chain: Chain, duals: Float[Array, " N"]) -> tuple[Int[Array, " T"], Float[Array, ""]]:
    """The rows of the cheapest path, and its cost with their dual variables."""

    def retreat(later: tuple[Array, Array], now: tuple[Array, Prefixes]) -> tuple[tuple[Array, Array], Array]:
        (next_slot, row_after_next), (t, prefixes) = later, now
        cost, next_rows = step_after(chain, t)
        totals = extended(prefixes, cost, next_rows)[:, next_slot]
        slot = jnp.argmin(jnp.where(chain.rows[t] == row_after_next, FORBIDDEN, totals)).astype(jnp.int32)
        return (slot, _unrepeatable(next_rows[next_slot])), chain.rows[t, slot]

    prefixes, times = viterbi(chain, duals), jnp.arange(len(chain.rows), dtype=jnp.int32)
    _, rows = jax.lax.scan(retreat, (jnp.int32(0), jnp.int32(_UNEQUAL)), (times, prefixes), reverse=True)
    return rows, jnp.min(prefixes.best[-1])


def slot_duals(chain: Chain, duals: Float[Array, " N"]) -> Float[Array, "T k"]:
    return jnp.where(chain.rows == NO_ROW, 0, duals[chain.rows])


def without_repeats(chain: Chain) -> Chain:
    """Forbids a row to follow itself, and any step whose cost is too large or not a number."""
    repeats = _earlier_rows(chain)[:, :, None] == chain.rows[:, None, :]
    return chain._replace(cost=jnp.where(repeats | ~(chain.cost < MAX_COST), FORBIDDEN, chain.cost))


def _earlier_rows(chain: Chain) -> Int[Array, "T k"]:
    return jnp.pad(_unrepeatable(chain.rows[:-1]), ((1, 0), (0, 0)), constant_values=_UNEQUAL)


def _unrepeatable(rows: Array) -> Array:
    return jnp.where(rows == NO_ROW, _UNEQUAL, rows)
