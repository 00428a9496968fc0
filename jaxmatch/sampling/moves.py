"""Proposals that exchange two segments of an order, many at once.

A round of moves is drawn without looking at the current order, so one round serves every replica. Each move is its own
inverse, so the plain Metropolis rule accepts it. No two moves of a round change the same step of the chain, so each is
accepted on its own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import matmul
from jaxmatch.sampling.settings import Settings

_QUANTILES = 64  # The resolution of the table of partners.


class Proposals(NamedTuple):
    """What the guide says is worth trying."""

    rows: Float[Array, "T N+1"]  # In what proportions to offer each time a spare row.
    partners: Int[Array, "T quantiles"]  # The times to exchange with, each repeated by how often to try it.


class Round(NamedTuple):
    """Moves that share no step. It may have a leading axis of rounds."""

    source: Int[Array, "*rounds T"]  # The time whose row each time would take.
    move: Int[Array, "*rounds T"]  # The move that changes the step into each time, or -1.


def most_moves(T: int) -> int:
    """How many moves a round holds at most. A swap of two rows changes four steps."""
    return T // 4 + 1


def tries(T: int) -> int:
    """How many moves are drawn to fill a round. About half of them fit."""
    return T // 2 + 1


def proposals_from(log_guide: Float[Array, "T k"], slot: Int[Array, "T N+1"], settings: Settings) -> Proposals:
    """Times that want the same rows are partners: t draws a row by its `rows`, and that row draws a time likewise."""
    T, tiny = len(slot), jnp.finfo(log_guide.dtype).tiny
    rows = jnp.take_along_axis(jax.nn.softmax(settings.flattening * log_guide, axis=1), slot, axis=1)
    listed = (slot >= 0).astype(rows.dtype)
    rows *= listed
    holders = rows / (jnp.sum(rows, axis=0, keepdims=True) + tiny)
    affinity = jnp.where(jnp.eye(T, dtype=bool), 0, matmul(rows, holders.T))
    levels = (jnp.arange(_QUANTILES, dtype=rows.dtype) + 0.5) / _QUANTILES
    chances = (rows + listed * (settings.uniform_share / log_guide.shape[1])).at[:, -1].set(0)
    return Proposals(chances, quantiles(affinity, levels[None]))


def quantiles(weights: Float[Array, "T n"], levels: Float[Array, "#T m"]) -> Int[Array, "T m"]:
    """Inverts the distribution function of each line of `weights`."""
    cumulative = jnp.cumsum(weights, axis=1)
    below = cumulative[:, :-1, None] < (levels * cumulative[:, -1:])[:, None, :]
    return jnp.sum(below, axis=1, dtype=jnp.int32)


def draw_rounds(
    uniforms: Float[Array, "4 tries rounds"], partners: Int[Array, "T quantiles"], settings: Settings
) -> Round:
    """Fills each round with those of its tries that share no step with an earlier one."""
    T, rounds = len(partners), uniforms.shape[2]
    times = jnp.arange(T, dtype=jnp.int32)[None]

    def add_move(state: tuple[Round, Array], segments: tuple[Array, ...]) -> tuple[tuple[Round, Array], None]:
        (source, move), count = state
        first, second, length, reverse = (field[:, None] for field in segments)
        in_first, in_second = ((start <= times) & (times < start + length) for start in (first, second))
        shifted = times + jnp.where(in_first, second - first, first - second)
        mirrored = first + second + length - 1 - times
        steps = in_first | in_second | (times == first + length) | (times == second + length)
        fits = ~jnp.any(steps & (move >= 0), axis=1, keepdims=True) & (count < most_moves(T)) & (length > 0)
        source = jnp.where(fits & (in_first | in_second), jnp.where(reverse, mirrored, shifted), source)
        return (Round(source, jnp.where(fits & steps, count, move)), count + fits.astype(jnp.int32)), None

    empty = Round(jnp.tile(times, (rounds, 1)), jnp.full((rounds, T), -1, jnp.int32))
    tries = _draw_segments(uniforms, partners, settings)
    return jax.lax.scan(add_move, (empty, jnp.zeros((rounds, 1), jnp.int32)), tries)[0][0]


def _draw_segments(uniforms: Array, partners: Array, settings: Settings) -> tuple[Array, ...]:
    """Where two segments start, their length, and whether both are reversed as they trade places."""
    T = len(partners)
    time = _integers(uniforms[0], T)
    # Some tries ignore the guide, so that every order can be reached however wrong it is.
    level, share = uniforms[1], settings.uniform_share
    guided = partners[time, _integers((level - share) / (1 - share), _QUANTILES)]
    partner = jnp.where(level < share, _integers(level / share, T), guided)
    early, late = jnp.minimum(time, partner), jnp.maximum(time, partner)

    reverse = uniforms[2] < 0.5
    longer = 2 + _integers(uniforms[3] / settings.segment_share, settings.longest_segment - 1)
    room = jnp.where(reverse, (late - early + 1) // 2, jnp.minimum(late - early, T - late))
    length = jnp.minimum(jnp.where(uniforms[3] < settings.segment_share, longer, 1), room)
    return early, jnp.where(reverse, late - length + 1, late), length, reverse


def _integers(uniforms: Array, size: int) -> Array:
    return jnp.clip((uniforms * size).astype(jnp.int32), 0, size - 1)
