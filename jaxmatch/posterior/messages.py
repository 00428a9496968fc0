"""Belief propagation between the time chain and the rule that each row is used once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxmatch._jax import AnyArray
from jaxmatch._jax.hosted import step
from jaxmatch.noise.series import NO_ROW
from jaxmatch.posterior.chain import Chain

# The share of the way to its new value that a message moves. On smooth stretches messages oscillate at any one rate
# that is quick elsewhere, so each row has its own: it slows when the row's messages turn round, and otherwise grows.
FIRST_RATE, _RATES, _SLOWING, _QUICKENING = 0.2, (0.01, 0.5), 0.5, 1.2
_LONGEST_STEP = 2.0  # In nats.
_LEAST_SAY = 0.01  # Of a time with no belief in a row, in which way that row's messages are moving.
CAUTION = 0.5  # For `pass_messages`, where no sampler will correct the beliefs.
# The least weight of a transition: the product of two must stay within float32.
_FLOOR = 1e-15
# The least share left by a subtraction, which float32 can still resolve.
_REMAINDER = 1e-6
_SWEEPS_TO_RESUME = 20
_SETTLED = 0.01  # The largest change of a marginal at which the sweeps stop.


class Beliefs(NamedTuple):
    """Approximate marginals over slots, and what is needed to resume, compare or sample them."""

    marginals: Float[AnyArray, "T k"]
    messages: Float[AnyArray, "T k"]  # From each row to each time that lists it, in logs.
    prices: Float[Array, " N"]  # The message that a row would send to a time that newly listed it.
    filtered: Float[Array, "T k"]  # The marginals given the past alone.
    log_evidence: Float[Array, ""]  # Bethe's estimate of the log of the total weight of all orders.
    rates: Float[Array, " N+1"]


def pass_messages(
    chain: Chain, sweeps: ArrayLike, messages: Array | None = None, caution: ArrayLike = 0.0, rates: Array | None = None
) -> Beliefs:
    """Runs rounds of O(T k^2) until the marginals settle, at most `sweeps`. With none, the once-only rule is off.

    A `caution` of 0 is plain belief propagation, which is too sure of a pair of rows that could swap. At 0.5
    (fractional belief propagation) it is exact for such a pair, but too vague about long cycles.
    """
    cheapest = jnp.min(chain.cost, axis=1)
    kernel = jnp.maximum(jnp.exp(cheapest[:, None] - chain.cost), _FLOOR)
    listed = chain.rows != NO_ROW
    N = len(chain.spare_cost)
    rows = jnp.where(listed, chain.rows, N)
    log_spare = jnp.append(-chain.spare_cost, 0)
    # The copies of a row share its marginal evenly, and all send the same message.
    copies = jnp.append(chain.copies, 1)[rows]
    log_copies = jnp.log(copies)

    def sweep(state: tuple[Array, Array, Beliefs, Array]) -> tuple[Array, Array, Beliefs, Array]:
        count, _, last, last_pull = state
        unary = last.messages + log_copies - cheapest
        top = jnp.max(unary, axis=1, keepdims=True)
        weights = jnp.exp(unary - top)
        past, future = _forward_backward(kernel, weights)
        mass, total = (jnp.sum(z * weights, axis=1, keepdims=True) for z in (past, past * future))
        cavity = past * future / total
        marginals = cavity * weights
        log_rest = jnp.log(jnp.maximum(1 - marginals / copies, _REMAINDER))

        claims = jnp.log(cavity) - cheapest - top - (1 - caution) * log_rest
        largest = log_spare.at[rows].max(claims)
        shares = jnp.exp(claims - largest[rows])
        demand = jnp.exp(log_spare - largest).at[rows].add(shares)
        answers = -largest[rows] - jnp.log(jnp.maximum(demand[rows] - shares, _REMAINDER))
        wanted = jnp.where(listed, answers + caution * log_rest - last.messages, 0)
        pull = jnp.zeros(N + 1, wanted.dtype).at[rows].add(wanted * (marginals + _LEAST_SAY))
        rates = jnp.clip(last.rates * jnp.where(pull * last_pull < 0, _SLOWING, _QUICKENING), *_RATES)
        messages = last.messages + jnp.clip(rates[rows] * wanted, -_LONGEST_STEP, _LONGEST_STEP)

        prices = -(largest + jnp.log(demand))[:N]
        overlap = jnp.sum(jnp.where(listed, (copies - caution * marginals) * log_rest, 0))
        log_evidence = jnp.sum(jnp.log(mass) + top) - jnp.sum(chain.copies * prices) + overlap
        change = jnp.max(jnp.abs(marginals - last.marginals))
        return count + 1, change, Beliefs(marginals, messages, prices, past * weights / mass, log_evidence, rates), pull

    blank, rates = jnp.zeros_like(cheapest), jnp.full_like(log_spare, FIRST_RATE) if rates is None else rates
    start = Beliefs(blank, blank if messages is None else messages, 0 * chain.spare_cost, blank, blank[0, 0], rates)
    state = jnp.int32(0), jnp.ones((), blank.dtype), start, 0 * rates
    return jax.lax.while_loop(
        lambda state: (state[0] <= sweeps) & ((state[0] < 4) | (state[1] > _SETTLED)), sweep, state
    )[2]


@step()
def resumed(chain: Chain, beliefs: Beliefs, caution: float = 0.0) -> Beliefs:
    """The beliefs about a chain that differs a little from theirs, or with another caution."""
    return pass_messages(chain, _SWEEPS_TO_RESUME, beliefs.messages, caution, beliefs.rates)


def draw_steps(chain: Chain, beliefs: Beliefs, uniforms: Float[AnyArray, "2 draws T"]) -> Int[Array, "2 draws T"]:
    """Draws the rows at times t-1 and t from their joint belief, for each t on its own: an E-step's data."""
    times = jnp.arange(len(chain.rows))[None]
    current = pick(beliefs.marginals[None], uniforms[0])
    before = jnp.log(jnp.roll(beliefs.filtered, 1, axis=0))[None] - chain.cost[times, :, current]
    previous = pick(jax.nn.softmax(before, axis=-1), uniforms[1])
    earlier_rows = jnp.where(times > 0, chain.rows[times - 1, previous], NO_ROW)
    return jnp.stack([earlier_rows, chain.rows[times, current]])


def pick(weights: Float[Array, "... k"], uniforms: Float[Array, "..."]) -> Int[Array, "..."]:
    """Inverts the distribution function of `weights`."""
    # A product with a triangle compiles several times faster than `cumsum`.
    cumulative = jnp.matmul(weights, jnp.tri(weights.shape[-1], dtype=weights.dtype).T, precision="highest")
    return jnp.sum(cumulative[..., :-1] <= uniforms[..., None] * cumulative[..., -1:], axis=-1, dtype=jnp.int32)


def _forward_backward(kernel: Array, weights: Array) -> tuple[Array, Array]:
    """Each slot's weight from the earlier times, and from the later ones."""

    # Normalising after the product, not before it, saves a kernel launch a step.
    def forward(joint: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        predicted = jnp.dot(joint, now[0], precision="highest") / jnp.sum(joint)
        return predicted * now[1], predicted

    def backward(future: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        joint = future * now[1]
        return jnp.dot(now[0], joint, precision="highest") / jnp.sum(joint), future

    flat = jnp.ones_like(weights[0])
    _, past = jax.lax.scan(forward, flat, (kernel, weights))
    _, future = jax.lax.scan(backward, flat, (kernel, weights), reverse=True)
    return past, future
