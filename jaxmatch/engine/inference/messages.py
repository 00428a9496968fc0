"""Belief propagation between the chain in time and the rule that each row is used once.

The chain is solved exactly, by the forward-backward algorithm. Each row then sends a message to every time that lists
it, which says how much the other times want it; the chain takes these as extra weights, and so on. For the rule alone
this is the algorithm of Williams and Lau, "Approximate evaluation of marginal association probabilities" (2014).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxmatch._jax import AnyArray, matmul
from jaxmatch.chain import MAX_COST, NO_ROW, Chain, at_time, forward_backward, step_costs
from jaxmatch.engine.settings import Settings

_STEEPEST_STEP = 34.5  # Nats over the cheapest way into a slot. The product of two such weights is within float32.
_LEAST_REMAINDER = 1e-6  # The least share left by a subtraction, which float32 can still resolve.
_RPROP_FACTORS = 0.5, 1.2  # Those of Riedmiller and Braun (1993).
_FEWEST_SWEEPS = 4  # Damped messages start too slowly for their change to mean anything.


class Beliefs(NamedTuple):
    """Approximate marginals over each time's slots, and what is needed to resume, compare or sample them."""

    marginals: Float[AnyArray, "T k"]
    filtered: Float[AnyArray, "T k"]  # The marginals given the past alone.
    messages: Float[AnyArray, "T k"]  # From each row to each time that lists it, in logs.
    duals: Float[AnyArray, " N"]  # The message that a row would send to a time that newly listed it.
    rates: Float[AnyArray, " N+1"]  # The share of the way to their new values that a row's messages move.
    log_partition: Float[AnyArray, ""]  # Bethe's estimate of the log of the total weight of all orders.


class _Sweep(NamedTuple):
    number: Array
    change: Array  # The largest change of a marginal.
    beliefs: Beliefs
    direction: Array  # In which each row's messages moved.


def propagate(
    chain: Chain, messages: Array, rates: Array, sweeps: ArrayLike, settings: Settings, exponent: float = 1 / 2
) -> Beliefs:
    """Runs sweeps of O(T k^2) until the marginals settle, at most `sweeps`. With none, the once-only rule is off.

    With `b` the belief that time t has row i, and `m` the last message between them, the time claims the row with
    the weight `c[t] = b / (m (1 - b)^(1 - exponent))`. The row answers

        m = (1 - b)^exponent / (exp(-spare_cost[i]) + sum of c[s] over the other times s).

    An `exponent` of 0 is plain belief propagation, which is too sure of a pair of rows that could swap. At 1/2 it is
    exact for such a pair: fractional belief propagation (Chertkov and Yedidia, 2013).

    Bethe's estimate of the log of the total weight is the chain's, plus that of each row, less what both count:

        log Z_chain + sum_i log(exp(-spare_cost[i]) + sum_t c[t]) + sum_{t,i} (1 - exponent b) log(1 - b).
    """
    # Messages move a few nats a sweep, and could not outweigh a steeper step.
    cheapest = jnp.min(chain.cost, axis=1)
    kernel = jnp.exp(-jnp.minimum(chain.cost - cheapest[:, None], _STEEPEST_STEP))
    listed, N = chain.rows != NO_ROW, len(chain.spare_cost)
    rows = jnp.where(listed, chain.rows, N)  # Vacant slots share one extra row, which sends no message.
    log_spare = jnp.append(-chain.spare_cost, 0)
    copies = jnp.append(chain.copies, 1)[rows]  # They share a row's marginal evenly, and send the same message.
    log_unary = jnp.log(copies) - cheapest

    def sweep(state: _Sweep) -> _Sweep:
        last = state.beliefs

        # Along the chain. The cavity is each slot's marginal without its own weight.
        log_scale = jnp.max(last.messages + log_unary, axis=1, keepdims=True)
        weights = jnp.exp(last.messages + log_unary - log_scale)
        past, future = forward_backward(functools.partial(at_time, kernel), weights)
        mass = _over_slots(past * weights)
        cavity = past * future / _over_slots(past * future * weights)
        marginals = cavity * weights
        log_rest = jnp.log(jnp.maximum(1 - marginals / copies, _LEAST_REMAINDER))

        # From the times to the rows, and back.
        log_claims = jnp.log(cavity) - cheapest - log_scale - (1 - exponent) * log_rest
        largest = log_spare.at[rows].max(log_claims)
        claims = jnp.exp(log_claims - largest[rows])
        demand = jnp.exp(log_spare - largest).at[rows].add(claims)
        answers = exponent * log_rest - largest[rows] - jnp.log(jnp.maximum(demand[rows] - claims, _LEAST_REMAINDER))
        wanted = jnp.where(listed, answers - last.messages, 0)

        # Messages oscillate on smooth stretches at any one rate that is quick elsewhere. So, as in Rprop, a row's
        # rate falls when its messages turn round, and otherwise grows.
        direction = jnp.zeros_like(log_spare).at[rows].add(wanted * (marginals + settings.marginal_tolerance))
        rates = last.rates * jnp.where(direction * state.direction < 0, *_RPROP_FACTORS)
        rates = jnp.clip(rates, settings.message_rates[0], settings.message_rates[2])
        move = jnp.clip(rates[rows] * wanted, -settings.longest_message_step, settings.longest_message_step)

        duals = -(largest + jnp.log(demand))[:N]
        exclusion = jnp.sum(jnp.where(listed, (copies - exponent * marginals) * log_rest, 0))
        log_partition = jnp.sum(jnp.log(mass) + log_scale) - jnp.sum(chain.copies * duals) + exclusion
        beliefs = Beliefs(marginals, past * weights / mass, last.messages + move, duals, rates, log_partition)
        return _Sweep(state.number + 1, jnp.max(jnp.abs(marginals - last.marginals)), beliefs, direction)

    def unsettled(state: _Sweep) -> Array:
        return (state.number <= sweeps) & (
            (state.number < _FEWEST_SWEEPS) | (state.change > settings.marginal_tolerance)
        )

    blank, zero = jnp.zeros_like(cheapest), jnp.zeros((), cheapest.dtype)
    start = Beliefs(blank, blank, messages, jnp.zeros_like(chain.spare_cost), rates, zero)
    beliefs = jax.lax.while_loop(unsettled, sweep, _Sweep(jnp.int32(0), zero, start, jnp.zeros_like(rates))).beliefs
    unpaid = _cost_past_the_cap(chain, cheapest, beliefs.marginals)
    return beliefs._replace(log_partition=beliefs.log_partition - unpaid)


def _over_slots(values: Float[Array, "T k"]) -> Float[Array, "T 1"]:
    """Each time's sum. XLA is several times slower at `sum` over so short an axis."""
    return matmul(values, jnp.ones((values.shape[1], 1), values.dtype))


def _cost_past_the_cap(chain: Chain, cheapest: Float[Array, "T k"], marginals: Float[Array, "T k"]) -> Float[Array, ""]:
    """What the cap spares the steps that the beliefs surely take. Left unpaid, it would favour a broken order."""
    slots, chances = jnp.argmax(marginals, axis=1).astype(jnp.int32), jnp.max(marginals, axis=1)
    excess = step_costs(chain, slots) - jnp.take_along_axis(cheapest, slots[:, None], axis=1)[:, 0] - _STEEPEST_STEP
    both = chances + jnp.roll(chances, 1) - 1  # A lower bound on the chance of the step.
    return jnp.sum(jnp.where((both > 0) & (excess > 0) & (excess < MAX_COST), both * excess, 0))


def double_use(chain: Chain, marginals: Array) -> Float[Array, ""]:
    """The summed squares of the shares by which rows are used more often than they can be. It is 0 at a fixed point."""
    use = jnp.zeros(len(chain.copies) + 1, marginals.dtype).at[chain.rows].add(marginals)[:-1]
    return jnp.sum(jnp.maximum(use - chain.copies, 0) ** 2 / jnp.maximum(chain.copies, 1))


def draw_slots(chain: Chain, beliefs: Beliefs, uniforms: Float[Array, "2 draws T"]) -> tuple[Array, Array]:
    """Draws the slots at times t-1 and t from their joint belief, for each t on its own."""
    current = _inverse_cdf(beliefs.marginals[None], uniforms[0])
    into_current = chain.cost[jnp.arange(len(chain.rows), dtype=jnp.int32)[None], :, current]
    earlier = jax.nn.softmax(jnp.log(jnp.roll(beliefs.filtered, 1, axis=0))[None] - into_current, axis=-1)
    return _inverse_cdf(earlier, uniforms[1]), current


def _inverse_cdf(weights: Float[Array, "... k"], uniforms: Float[Array, "..."]) -> Int[Array, "..."]:
    # A product with a triangle compiles several times faster than `cumsum`.
    cumulative = jnp.matmul(weights, jnp.tri(weights.shape[-1], dtype=weights.dtype).T, precision="highest")
    return jnp.sum(cumulative[..., :-1] <= uniforms[..., None] * cumulative[..., -1:], axis=-1, dtype=jnp.int32)
