"""Proposals for the sampler: many small moves at once that do not touch one another.

A round of moves is drawn without looking at the current order and is its own inverse. So each move can be
accepted on its own by the plain Metropolis rule, and one round serves every replica.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmatch.noise.series import NO_ROW
from jaxmatch.posterior.chain import Chain
from jaxmatch.posterior.messages import pick

LONGEST_SEGMENT = 5
UNIFORMS_PER_MOVE = 5
_TABLE_SIZE = 32


class Round(NamedTuple):
    source: Int[Array, " T"]  # The time whose row each time would take.
    toggle: Int[Array, "2 T"]  # Two slots between which a time would switch, if the other one's row is free.
    move: Int[Array, " T"]  # The move that changes each time or the one before it; `moves` for none.


def proposal_table(marginals: Float[Array, "T k"]) -> Int[Array, "T size"]:
    """Slots for each time, repeated by how often to try them. Flattened, as the beliefs are overconfident."""
    levels = (jnp.arange(_TABLE_SIZE, dtype=marginals.dtype) + 0.5) / _TABLE_SIZE
    return pick(marginals[:, None] ** 0.4, levels[None])


def draw_round(
    uniforms: Float[Array, "5 moves"],
    segments: Bool[Array, ""],
    chain: Chain,
    table: Int[Array, "T size"],
    home: Int[Array, " N"],
) -> Round:
    """Draws moves and keeps those that no later one overlaps. `home[i]` is a time where row i tends to sit."""
    (T, k), N, moves = chain.rows.shape, len(home), uniforms.shape[1]

    def integer(uniform: Array, size: int | Array) -> Array:
        return (uniform * size).astype(jnp.int32)

    time = integer(uniforms[0], T)
    # One try in nine ignores the beliefs, so that every order can be reached.
    entry = integer(uniforms[1:3] * 1.125, _TABLE_SIZE)
    slots = jnp.where(entry < _TABLE_SIZE, table[time, entry], integer(uniforms[1:3] * 9 % 1, k))
    rows = chain.rows[time, slots]
    partner = jnp.where((rows == NO_ROW) | (home[rows] == NO_ROW), time, home[rows])
    anywhere = integer(uniforms[2] * 9 % 1, T)
    other = jnp.where(partner[0] != time, partner[0], jnp.where(entry[1] < _TABLE_SIZE, partner[1], anywhere))

    # Where a row may be spare or lost, a move toggles one time. Others exchange two segments, reversed or not.
    toggles = (other == time) | (jnp.any((rows == NO_ROW) | (home[rows] == NO_ROW), axis=0) & (uniforms[4] < 0.5))
    step = jnp.where(uniforms[3] < 0.3, -1, 1)
    low, high = jnp.minimum(time, other), jnp.maximum(time, other)
    room = jnp.where(step < 0, (high - low + 1) // 2, jnp.minimum(high - low, T - high))
    length = jnp.where(segments & ~toggles, jnp.minimum(2 + integer(uniforms[4], LONGEST_SEGMENT - 1), room), 1)
    offsets = jnp.minimum(jnp.arange(LONGEST_SEGMENT, dtype=jnp.int32)[:, None], length[None] - 1)
    left = jnp.where(toggles, time, low[None] + offsets)
    right = jnp.where(toggles, time, high[None] + step[None] * offsets)

    # A move needs the steps into and out of its times, and a toggle needs its two rows.
    after = jnp.stack([left[-1], jnp.maximum(right[0], right[-1])]) + 1
    needs = jnp.concatenate([left, right, after, jnp.where(toggles[None] & (rows != NO_ROW), T + 1 + rows, left[0])])
    ids = jnp.arange(moves, dtype=jnp.int32)
    holder = jnp.full(T + 1 + N, -1, jnp.int32).at[needs].max(ids)
    kept = jnp.all(holder[needs] == ids[None], axis=0)

    holder = holder[:T]
    move = jnp.where((holder >= 0) & kept[holder], holder, moves)
    times = jnp.arange(T, dtype=jnp.int32)
    low, high, step, length, toggles = (field[holder] for field in (low, high, step, length, toggles))
    from_low, from_high = times - low, (times - high) * step
    source = jnp.where((from_high >= 0) & (from_high < length), low + from_high, times)
    source = jnp.where((from_low >= 0) & (from_low < length), high + step * from_low, source)
    toggling = (move < moves) & toggles & (time[holder] == times)
    return Round(jnp.where((move < moves) & ~toggles, source, times), jnp.where(toggling, slots[:, holder], -1), move)
