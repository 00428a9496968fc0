"""Parallel tempering over orders, with swaps, segment exchanges and reversals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch.noise.series import NO_ROW
from jaxmatch.posterior.chain import FORBIDDEN, Chain, relief, rows_of, slots_of, step_costs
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
    passes: Int[Array, " samples"],
) -> Draws:
    """Runs one replica for each inverse temperature in `coldness`; those at 1 sample the posterior.

    `starts` are slots that use no row twice. `marginals` only guide the proposals. Before each sample come so many
    `passes`, each of which tries about T moves.
    """
    (replicas, T), N, samples = starts.shape, len(chain.spare_cost), len(passes)
    moves = max(T // 4, 1)
    table = proposal_table(marginals)
    home = jnp.full(N + 1, NO_ROW, jnp.int32).at[rows_of(chain, starts[0])].set(jnp.arange(T, dtype=jnp.int32))

    def one_round(slots: Array, inputs: tuple[Round, Array]) -> tuple[Array, None]:
        return jax.vmap(_metropolis, (None, None, 0, 0))(chain, inputs[0], slots, inputs[1]), None

    def one_pass(key: Array, slots: Array) -> Array:
        uniforms = jax.random.uniform(key, (_ROUNDS_A_PASS, UNIFORMS_PER_MOVE + replicas, moves), jnp.float32)
        segments = jnp.arange(_ROUNDS_A_PASS) == 0
        proposals = jax.vmap(draw_round, (0, 0, None, None, None))(uniforms, segments, chain, table, home[:N])
        allowances = -jnp.log(uniforms[:, UNIFORMS_PER_MOVE:]) / coldness[None, :, None]
        return jax.lax.scan(one_round, slots, (proposals, allowances))[0]

    def one_sample(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], Draws]:
        (slots, origin), (key, count, uniforms, passes) = state, inputs
        slots = jax.lax.fori_loop(0, passes, lambda n, slots: one_pass(jax.random.fold_in(key, n), slots), slots)
        energy = jnp.sum(step_costs(chain, slots) - relief(chain, rows_of(chain, slots)), axis=1)
        source = _exchange(energy, coldness, count, uniforms)
        return (slots[source], origin[source]), Draws(slots[source], energy[source], origin[source])

    keys = jax.random.split(key, samples + 1)
    uniforms = jax.random.uniform(keys[0], (samples, replicas), jnp.float32)
    return jax.lax.scan(one_sample, (starts, jnp.arange(replicas)), (keys[1:], jnp.arange(samples), uniforms, passes))[
        1
    ]


def _metropolis(chain: Chain, proposal: Round, slots: Array, allowance: Array) -> Array:
    """Accepts each move of a round that costs less than its allowance."""
    rows = rows_of(chain, slots)
    first, second = proposal.toggle
    toggled = jnp.where(slots == first, second, jnp.where(slots == second, first, slots))
    wanted = rows_of(chain, toggled)
    free = jnp.append(chain.copies, 0).at[rows].add(-1)
    toggles = (toggled != slots) & ((wanted == NO_ROW) | (free[wanted] > 0))
    new = jnp.where(toggles, toggled, slots_of(chain, rows[proposal.source]))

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
