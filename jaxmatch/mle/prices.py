"""Prices of rows that raise the Lagrangian bound: the cheapest priced path, less the sum of the prices."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmatch.mle.paths import DEAREST, FORBIDDEN, Trellis, cheapest_path

# Chosen for the bound after 20 to 100 steps at T = 50 under heavy noise. It is flat around these values.
_MOMENTUM = 0.4
_FIRST_RATE = 0.7
_SLOWING = 0.92  # Of the rate, after a step that does not raise the bound.


class Ascent(NamedTuple):
    best_prices: Float[Array, " N"]
    best_bound: Float[Array, ""]
    prices: Float[Array, " N"]
    direction: Float[Array, " N"]
    rate: Float[Array, ""]

    @classmethod
    def starting_at(cls, prices: Float[Array, " N"]) -> Self:
        bound, rate = (jnp.asarray(value, prices.dtype) for value in (-FORBIDDEN, _FIRST_RATE))
        return cls(prices, bound, prices, jnp.zeros_like(prices), rate)


def uses_every_row(trellis: Trellis, N: int) -> Bool[Array, ""]:
    """Whether no order leaves a row over. Only then does a negative price give a valid bound."""
    may_skip = (trellis.rows < 0) & (jnp.min(trellis.step, axis=2) < DEAREST)
    return (len(trellis.rows) == N) & ~jnp.any(may_skip)


def ascend(trellis: Trellis, ascent: Ascent, target: Array, least_price: Array, steps: Array) -> Ascent:
    """Polyak's subgradient steps, with momentum, towards the cost `target` of the best order known."""

    def climb(_: Array, ascent: Ascent) -> Ascent:
        prices = ascent.prices
        rows, cost = cheapest_path(trellis, prices)
        bound = cost - jnp.sum(prices)
        excess = jnp.full_like(prices, -1).at[rows].add((rows >= 0).astype(prices.dtype))
        excess = jnp.where(prices > least_price, excess, jnp.maximum(excess, 0))
        better = bound > ascent.best_bound
        rate = jnp.where(better, ascent.rate, _SLOWING * ascent.rate)
        direction = _MOMENTUM * ascent.direction + (1 - _MOMENTUM) * excess
        # Until an order is known, aim at one unit of cost a time.
        gap = jnp.maximum(jnp.where(target < DEAREST, target - bound, len(rows)), 0)
        moved = jnp.maximum(prices + rate * gap / jnp.maximum(jnp.sum(direction**2), 1) * direction, least_price)
        best_prices = jnp.where(better, prices, ascent.best_prices)
        return Ascent(best_prices, jnp.maximum(bound, ascent.best_bound), moved, direction, rate)

    return jax.lax.fori_loop(jnp.zeros_like(steps), steps, climb, ascent)
