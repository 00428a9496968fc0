"""Parallel tempering over orders, with swaps, segment exchanges and reversals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxmatch.noise.series import NO_ROW
from jaxmatch.posterior.chain import FORBIDDEN, Chain, relief, rows_of, step_costs
from jaxmatch.posterior.moves import UNIFORMS_PER_MOVE, Round, draw_round, proposal_table

_ROUNDS_A_PASS = 4  # The first moves segments, and the others single rows.


class Draws(NamedTuple):
    slots: Int[Array, "samples replicas T"]
    energy: Float[Array, "samples replicas"]
    origin: Int[Array, "samples replicas"]  # The start that each descends from.


def sample_slots(
    key: Array,
    chain: Chain,
    starts: Int[Array, "replicas T"],
    marginals: Float[Array, "T k"],
    coldness: Float[Array, " replicas"],
    samples: int,
    stride: ArrayLike = 1,
) -> Draws:
    """Runs one replica for each inverse temperature in `coldness`; those at 1 sample the posterior.

    `starts` are slots that use no row twice. `marginals` only guide the proposals. A pass tries about T moves, and
    samples are `stride` passes apart. With a stride above 1, as many passes as there are samples come first.
    """
    (replicas, T), N = starts.shape, len(chain.spare_cost)
    table, numbers = proposal_table(marginals), jnp.arange(samples)
    home = jnp.full(N + 1, NO_ROW, jnp.int32).at[rows_of(chain, starts[0])].set(jnp.arange(T, dtype=jnp.int32))
    places = jnp.arange(chain.rows.shape[1], dtype=jnp.int16)[None]
    listed = jnp.full((T, N + 1), -1, jnp.int16).at[jnp.arange(T)[:, None], chain.rows].max(places)

    def one_round(slots: Array, inputs: tuple[Round, Array]) -> tuple[Array, None]:
        return jax.vmap(_metropolis, (None, None, None, 0, 0))(chain, listed, inputs[0], slots, inputs[1]), None

    def one_pass(last: Draws, inputs: tuple[Any, ...]) -> tuple[Draws, Draws]:
        slots, _ = jax.lax.scan(one_round, last.slots, inputs[:2])
        energy = jnp.sum(step_costs(chain, slots) - relief(chain, rows_of(chain, slots)), axis=1)
        source = _exchange(energy, coldness, *inputs[2:])
        return (Draws(slots[source], energy[source], last.origin[source]),) * 2

    def one_block(block: Array, state: tuple[Draws, Draws]) -> tuple[Draws, Draws]:
        """Proposals do not depend on the order, so those of many passes are drawn at once."""
        shape = samples, _ROUNDS_A_PASS + 1, UNIFORMS_PER_MOVE + replicas, max(T // 4, 1)
        uniforms = jax.random.uniform(jax.random.fold_in(key, block + 1), shape, jnp.float32)
        draw = jax.vmap(lambda noise, first: draw_round(noise, first, chain, table, home[:N]))
        proposals = jax.vmap(draw, (0, None))(uniforms[:, 1:], jnp.arange(_ROUNDS_A_PASS) == 0)
        allowances = -jnp.log(uniforms[:, 1:, UNIFORMS_PER_MOVE:]) / coldness[None, None, :, None]
        last, new = jax.lax.scan(one_pass, state[0], (proposals, allowances, numbers, uniforms[:, 0, :replicas, 0]))
        done = block * samples + numbers + 1
        at = jnp.where((done > 0) & (done % stride == 0), done // stride - 1, samples)
        return last, jax.tree.map(lambda kept, new: kept.at[at].set(new, mode="drop"), state[1], new)

    first = Draws(starts, jnp.zeros(replicas, chain.cost.dtype), jnp.arange(replicas))
    blank = jax.tree.map(lambda z: jnp.broadcast_to(z, (samples, *z.shape)), first)
    stride = jnp.asarray(stride, jnp.int32)
    return jax.lax.fori_loop(jnp.where(stride > 1, jnp.int32(-1), 0), stride, one_block, (first, blank))[1]


def _metropolis(chain: Chain, listed: Array, proposal: Round, slots: Array, allowance: Array) -> Array:
    """Accepts each move of a round that costs less than its allowance. `listed[t, row]` is `slots_of`."""
    rows = rows_of(chain, slots)
    first, second = proposal.toggle
    toggled = jnp.where(slots == first, second, jnp.where(slots == second, first, slots))
    wanted = rows_of(chain, toggled)
    free = jnp.append(chain.copies, 0).at[rows].add(-1)
    toggles = (toggled != slots) & ((wanted == NO_ROW) | (free[wanted] > 0))
    new = jnp.where(toggles, toggled, listed[jnp.arange(len(slots)), rows[proposal.source]])

    unlisted = new < 0
    new = jnp.where(unlisted, slots, new)
    change = step_costs(chain, new) - step_costs(chain, slots)
    # Any of a row's free copies would do.
    choices = jnp.where(wanted == NO_ROW, 1, free[wanted]) / jnp.where(rows == NO_ROW, 1, free[rows] + 1)
    change += jnp.where(toggles, relief(chain, rows) - relief(chain, wanted) - jnp.log(choices), 0)
    change = jax.ops.segment_sum(jnp.where(unlisted, 100 * FORBIDDEN, change), proposal.move, len(allowance))
    return jnp.where(jnp.append(change < allowance, False)[proposal.move], new, slots)


def _exchange(energy: Array, coldness: Array, count: Array, uniforms: Array) -> Array:
    """Offers neighbouring replicas each other's state, pairing them to the left and right in turn."""
    index = jnp.arange(len(energy))
    partner = jnp.clip(index + jnp.where((index + count) % 2 == 0, 1, -1), 0, len(energy) - 1)
    gain = (coldness - coldness[partner]) * (energy - energy[partner])
    return jnp.where(jnp.log(uniforms[jnp.minimum(index, partner)]) < gain, partner, index)
