"""Subgradient ascent on the Lagrangian dual of the rule that each row is used once (Held and Karp, 1971).

With a dual variable `u[i]` for each row, no order costs less than

    L(u) = min over paths of (cost of the path + sum_t u[row at t]) - sum_i u[i].

A subgradient of L is the number of times that the cheapest path uses each row, less one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch.chain import FORBIDDEN, MAX_COST, NO_ROW, Chain
from jaxmatch.mle.viterbi import cheapest_path

# Chosen for the bound after 20 to 100 steps at T = 50 under heavy noise. It is flat around these values.
_MOMENTUM = 0.4
_FIRST_RATE = 0.7
_DECAY = 0.92  # Of the rate, after a step that does not raise the bound.


class Ascent(NamedTuple):
    """The state of the ascent. The bound does not rise at every step, so the best is kept."""

    best_duals: Float[Array, " N"]
    best_bound: Float[Array, ""]
    duals: Float[Array, " N"]
    direction: Float[Array, " N"]
    rate: Float[Array, ""]


def start_ascent(duals: Float[Array, " N"]) -> Ascent:
    bound, rate = jnp.asarray(-FORBIDDEN, duals.dtype), jnp.asarray(_FIRST_RATE, duals.dtype)
    return Ascent(duals, bound, duals, jnp.zeros_like(duals), rate)


def least_dual(chain: Chain) -> Float[Array, ""]:
    """Zero, unless every order uses every row. Only then does a negative dual variable give a valid bound."""
    may_skip = (chain.rows == NO_ROW) & (jnp.min(chain.cost, axis=1) < MAX_COST)
    uses_every_row = (len(chain.rows) == len(chain.copies)) & ~jnp.any(may_skip)
    return jnp.where(uses_every_row, -jnp.inf, 0).astype(chain.cost.dtype)


def ascend(chain: Chain, ascent: Ascent, target: Array, least: Array, steps: Array) -> Ascent:
    """Takes Polyak's steps, `u += rate (target - L(u)) g / |g|^2`, where g is the subgradient with momentum.

    `target` is the cost of the best order known, and no dual variable falls below `least`.
    """

    def step(_: Array, ascent: Ascent) -> Ascent:
        duals = ascent.duals
        rows, cost = cheapest_path(chain, duals)
        bound = cost - jnp.sum(duals)
        improved = bound > ascent.best_bound

        subgradient = jnp.full_like(duals, -1).at[rows].add((rows != NO_ROW).astype(duals.dtype))
        subgradient = jnp.where(duals > least, subgradient, jnp.maximum(subgradient, 0))
        direction = _MOMENTUM * ascent.direction + (1 - _MOMENTUM) * subgradient

        rate = jnp.where(improved, ascent.rate, _DECAY * ascent.rate)
        # Until an order is known, aim at one unit of cost a time.
        gap = jnp.maximum(jnp.where(target < MAX_COST, target - bound, len(rows)), 0)
        moved = jnp.maximum(duals + rate * gap / jnp.maximum(jnp.sum(direction**2), 1) * direction, least)
        best_duals = jnp.where(improved, duals, ascent.best_duals)
        return Ascent(best_duals, jnp.maximum(bound, ascent.best_bound), moved, direction, rate)

    return jax.lax.fori_loop(jnp.zeros_like(steps), steps, step, ascent)
