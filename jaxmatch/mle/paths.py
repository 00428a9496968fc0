"""Cheapest paths through a chain of candidate rows, when a row may be used again at a price.

A path may not return to a row after one step away. Without that rule it hops between two rows that lie close
together, which weakens the bound on a smooth series.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import delayed

FORBIDDEN = 1e30  # Finite, so that differences are never NaN, and small enough to be summed in float32.
DEAREST = 1e27  # No allowed order costs as much, and no prices bring a forbidden one down to it.
_NOBODY = -2  # Equal to no row, nor to the -1 of a slot without one.
_Ways = tuple[Array, Array, Array]  # `best`, `next_row` and `second` of an `Outlook`.


class Trellis(NamedTuple):
    """`step[t, b, a]` is the cost of slot b at time t after slot a. Minima over b vectorise best this way round."""

    rows: Int[Array, "T k"]
    step: Float[Array, "T k k"]

    @classmethod
    def of(cls, rows: Int[Array, "T k"], cost: Float[Array, "T k k"]) -> Self:
        step = jnp.swapaxes(cost, 1, 2)
        repeated = rows[:, :, None] == _rows_before(rows)[:, None, :]
        return cls(rows, jnp.where(repeated | ~(step < DEAREST), FORBIDDEN, step))

    def reversed(self) -> Self:
        """The same orders at the same costs, from the last time to the first."""
        step = delayed(jnp.swapaxes(self.step[::-1], 1, 2))
        return self._replace(rows=self.rows[::-1], step=step.at[-1].add(self.step[0, :, :1]))

    def step_costs(self, slots: Int[Array, " T"]) -> Float[Array, " T"]:
        return self.step[jnp.arange(len(slots)), slots, delayed(slots)]


class Outlook(NamedTuple):
    """What follows each slot. The fields have a leading axis of time, except inside a scan over it."""

    price: Float[Array, "*T k"]
    best: Float[Array, "*T k"]  # The priced cost to go.
    next_row: Int[Array, "*T k"]  # The row that the best way takes next.
    second: Float[Array, "*T k"]  # The priced cost to go without taking that row next.
    rows_before: Int[Array, "*T k"]

    def onward(self, step: Float[Array, "k k"]) -> Float[Array, "k k"]:
        """The priced cost of the rest of a path, `[b, a]`, that takes slot b after slot a."""
        returns = self.next_row[:, None] == self.rows_before[None]
        ahead = jnp.where(returns, (self.price + self.second)[:, None], (self.price + self.best)[:, None])
        return step + ahead


def look_ahead(trellis: Trellis, prices: Float[Array, " N"]) -> Outlook:
    """Viterbi's recursion from the last time, keeping the two best ways on from each slot."""
    k = trellis.rows.shape[1]
    slots = jnp.arange(k, dtype=jnp.int32)[:, None]

    def retreat(ahead: _Ways, now: tuple[Array, ...]) -> tuple[_Ways, Outlook]:
        rows, step, price, rows_before = now
        outlook = Outlook(price, *ahead, rows_before)
        values = outlook.onward(step)
        best = jnp.min(values, axis=0)
        choice = jnp.min(jnp.where(values > best[None], k - 1, slots), axis=0)
        second = jnp.min(jnp.where(slots == choice[None], FORBIDDEN, values), axis=0)
        return (best, rows[choice], second), outlook

    zeros = jnp.zeros(k, prices.dtype)
    slot_prices = jnp.where(trellis.rows >= 0, prices[trellis.rows], 0)
    times = (*trellis, slot_prices, _rows_before(trellis.rows))
    return jax.lax.scan(retreat, (zeros, jnp.full(k, -1, jnp.int32), zeros), times, reverse=True)[1]


def cheapest_path(trellis: Trellis, prices: Float[Array, " N"]) -> tuple[Int[Array, " T"], Float[Array, ""]]:
    """The rows of the cheapest path, and its cost with their prices."""

    def advance(last: tuple[Array, Array], now: tuple[Array, Array, Outlook]) -> tuple[tuple[Array, Array], Array]:
        (slot, row_before), (rows, step, outlook) = last, now
        values = jnp.where(rows == row_before, FORBIDDEN, outlook.onward(step)[:, slot])
        choice = jnp.argmin(values).astype(jnp.int32)
        return (choice, outlook.rows_before[slot]), rows[choice]

    outlook = look_ahead(trellis, prices)
    _, rows = jax.lax.scan(advance, (jnp.int32(0), jnp.int32(_NOBODY)), (*trellis, outlook))
    return rows, least_cost(trellis, outlook)


def least_cost(trellis: Trellis, outlook: Outlook) -> Float[Array, ""]:
    return jnp.min(trellis.step[0, :, 0] + (outlook.price[0] + outlook.best[0]))


def _rows_before(rows: Array) -> Array:
    return delayed(jnp.where(rows < 0, _NOBODY, rows), _NOBODY)
