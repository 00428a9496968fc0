"""Belief propagation between the time chain and the rule that each row is used once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxmatch._jax import AnyArray, compiled
from jaxmatch.posterior.chain import Chain
from jaxmatch.posterior.noise import NO_ROW

# Slowly drifting series make the messages oscillate, and then fail, at a damping of 0.6 or less.
DAMPING = 0.8
# The least weight of a transition: the product of two must stay within float32.
_FLOOR = 1e-15
# The least share left by a subtraction, which float32 can still resolve.
_REMAINDER = 1e-6


class Beliefs(NamedTuple):
    """Approximate marginals over slots, and what is needed to resume, compare or sample them."""

    marginals: Float[AnyArray, "T k"]
    messages: Float[AnyArray, "T k"]  # From each row to each time that lists it, in logs.
    prices: Float[Array, " N"]  # The message that a row would send to a time that newly listed it.
    filtered: Float[Array, "T k"]  # The marginals given the past alone.
    log_evidence: Float[Array, ""]  # Bethe's estimate of the log of the total weight of all orders.


@compiled
def pass_messages(
    chain: Chain, sweeps: ArrayLike, messages: AnyArray | None = None, caution: float = 0.0, damping: float = DAMPING
) -> Beliefs:
    """Runs `sweeps` rounds of O(T k^2). With none, and no messages, the once-only rule is off.

    A `caution` of 0 is plain belief propagation, which is too sure of a pair of rows that could swap. At 0.5
    (fractional belief propagation) it is exact for such a pair, but too vague about long cycles.
    """
    cheapest = jnp.min(chain.cost, axis=1)
    kernel = jnp.maximum(jnp.exp(cheapest[:, None] - chain.cost), _FLOOR)
    listed = chain.rows != NO_ROW
    N = len(chain.spare_cost)
    rows = jnp.where(listed, chain.rows, N)
    log_spare = jnp.append(-chain.spare_cost, 0)

    def sweep(state: tuple[Array, Beliefs]) -> tuple[Array, Beliefs]:
        count, last = state
        unary = last.messages - cheapest
        top = jnp.max(unary, axis=1, keepdims=True)
        cavity, filtered, log_mass = _forward_backward(kernel, jnp.exp(unary - top))
        log_marginals = jax.nn.log_softmax(jnp.log(cavity) + unary - top, axis=1)
        marginals = jnp.exp(log_marginals)
        log_rest = jnp.log(jnp.maximum(1 - marginals, _REMAINDER))

        claims = log_marginals - (1 - caution) * log_rest - last.messages
        largest = log_spare.at[rows].max(claims)
        shares = jnp.exp(claims - largest[rows])
        total = jnp.exp(log_spare - largest).at[rows].add(shares)
        answers = -largest[rows] - jnp.log(jnp.maximum(total[rows] - shares, _REMAINDER))
        messages = jnp.where(listed, damping * last.messages + (1 - damping) * (answers + caution * log_rest), 0)

        prices = -(largest + jnp.log(total))[:N]
        overlap = jnp.sum(jnp.where(listed, (1 - caution * marginals) * log_rest, 0))
        log_evidence = log_mass + jnp.sum(top) - jnp.sum(prices) + overlap
        return count + 1, Beliefs(marginals, messages, prices, filtered, log_evidence)

    blank = jnp.zeros_like(cheapest)
    start = Beliefs(
        blank, blank if messages is None else messages, jnp.zeros_like(chain.spare_cost), blank, blank[0, 0]
    )
    return jax.lax.while_loop(lambda state: state[0] <= sweeps, sweep, (jnp.int32(0), start))[1]


@compiled
def draw_steps(chain: Chain, beliefs: Beliefs, uniforms: Float[AnyArray, "2 draws T"]) -> Int[Array, "2 draws T"]:
    """Draws the rows at times t-1 and t from their joint belief, for each t on its own: an E-step's data."""
    times = jnp.arange(len(chain.rows))
    current = pick(beliefs.marginals, uniforms[0])
    before = jnp.log(jnp.roll(beliefs.filtered, 1, axis=0)) - chain.cost[times, :, current]
    previous = pick(jax.nn.softmax(before, axis=-1), uniforms[1])
    earlier_rows = jnp.where(times > 0, chain.rows[times - 1, previous], NO_ROW)
    return jnp.stack([earlier_rows, chain.rows[times, current]])


def pick(weights: Float[Array, "... k"], uniforms: Float[Array, "..."]) -> Int[Array, "..."]:
    """Inverts the distribution function of `weights`."""
    # A product with a triangle compiles several times faster than `cumsum`.
    cumulative = jnp.matmul(weights, jnp.tri(weights.shape[-1], dtype=weights.dtype).T, precision="highest")
    return jnp.sum(cumulative[..., :-1] <= uniforms[..., None] * cumulative[..., -1:], axis=-1, dtype=jnp.int32)


def _forward_backward(kernel: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Each slot's weight from all other times, the filtered marginals, and the log of the total weight."""

    # Normalising after the product, not before it, saves a kernel launch a step.
    def forward(joint: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        predicted = jnp.dot(joint, step[0], precision="highest") / jnp.sum(joint)
        return predicted * step[1], predicted

    def backward(future: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        joint = future * step[1]
        return jnp.dot(step[0], joint, precision="highest") / jnp.sum(joint), future

    flat = jnp.ones_like(weights[0])
    _, past = jax.lax.scan(forward, flat, (kernel, weights))
    _, future = jax.lax.scan(backward, flat, (kernel, weights), reverse=True)
    mass = jnp.sum(past * weights, axis=1, keepdims=True)
    return past * future, past * weights / mass, jnp.sum(jnp.log(mass))
