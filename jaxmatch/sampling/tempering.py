"""Parallel tempering over orders (Geyer, 1991).

Each chain is a ladder of replicas, and the replica at inverse temperature beta samples `exp(-beta energy)`. The hot
ones cross between modes, and pass what they find down to the one at beta = 1, which samples the posterior.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmatch.sampling.moves import Proposals, Round, draw_rounds, most_moves, quantiles, tries
from jaxmatch.sampling.settings import Settings
from jaxmatch.sampling.target import Target, costs_of


class Replicas(NamedTuple):
    """The state of the sampler. Replica `rung * chains + chain` is that rung of that chain's ladder."""

    orders: Int[Array, "T replicas"]
    costs: Float[Array, "T replicas"]  # Of each step. Their sum is the energy.


def ladder(T: int, settings: Settings) -> Float[Array, " temperatures"]:
    """Geometric inverse temperatures from 1 down. The energy's spread grows as sqrt(T), so the spacing shrinks so."""
    return jnp.exp(-jnp.arange(settings.temperatures, dtype=jnp.float32) * (settings.spacing / math.sqrt(T)))


def sweep(
    key: Array,
    replicas: Replicas,
    target: Target,
    proposals: Proposals,
    betas: Float[Array, " temperatures"],
    parity: Int[Array, ""],
    settings: Settings,
) -> Replicas:
    """Several rounds of moves in every replica, and then an exchange between neighbouring temperatures."""
    (T, count), N = replicas.orders.shape, proposals.rows.shape[1] - 1
    chains, moves = count // len(betas), most_moves(T)
    beta = jnp.repeat(betas, chains)[None]
    for_moves, shifts, levels, for_rows, for_exchange = _uniforms(
        key,
        replicas.costs.dtype,
        (4, tries(T), settings.rounds),
        (settings.rounds, moves, 1),
        (moves, count),
        (2, T if T < N else 0, count),
        (len(betas), chains),
    )

    def one_round(state: tuple[Replicas, Array], now: tuple[Round, Array]) -> tuple[tuple[Replicas, Array], None]:
        (replicas, levels), (moves, shift) = state, now
        levels = levels + shift
        return _metropolis(replicas, target, moves, beta, levels - jnp.floor(levels)), None

    rounds = draw_rounds(for_moves, proposals.partners, settings)
    (replicas, _), _ = jax.lax.scan(one_round, (replicas, levels), (rounds, shifts))
    if T < N:
        # The times take turns in pairs of sweeps, so as not to keep step with the exchanges.
        replicas = _take_spare_rows(replicas, target, proposals.rows, beta, parity // 2, for_rows)
    return _exchange(replicas, betas, parity, for_exchange)


def _metropolis(
    replicas: Replicas, target: Target, moves: Round, beta: Array, levels: Float[Array, "moves replicas"]
) -> tuple[Replicas, Array]:
    """Accepts each move whose uniform level is below `ratio = exp(-beta (new energy - old energy))`.

    Fresh uniforms would cost as much as all the rest. But a level that is divided by the ratio when its move is
    accepted is again uniform and independent of the order, so it can be shifted and used again (Neal, 2020).
    """
    proposed = replicas.orders[moves.source]
    costs = costs_of(target, proposed)
    ratio = jnp.exp(-beta * jax.ops.segment_sum(costs - replicas.costs, moves.move, len(levels)))
    accepted = levels < ratio
    return choose(accepted[moves.move], Replicas(proposed, costs), replicas), levels / jnp.where(accepted, ratio, 1)


def _take_spare_rows(
    replicas: Replicas, target: Target, chances: Float[Array, "T N+1"], beta: Array, parity: Array, uniforms: Array
) -> Replicas:
    """Offers every other time a row drawn by `chances`, by the Metropolis-Hastings rule.

    A time can switch only if no other time holds or was offered either of its two rows. A switch leaves that condition
    as it was, so each has its reverse.
    """
    orders, (T, count) = replicas.orders, replicas.orders.shape
    times, replica = jnp.arange(T, dtype=jnp.int32)[:, None], jnp.arange(count, dtype=jnp.int32)[None]
    active = (times + parity) % 2 == 0
    offered = jnp.where(active, quantiles(chances, uniforms[0]), orders)
    claims = jnp.zeros((chances.shape[1], count), jnp.int32).at[orders, replica].add(1)
    claims = claims.at[offered, replica].add((offered != orders).astype(jnp.int32))
    possible = (offered != orders) & (claims[orders, replica] == 1) & (claims[offered, replica] == 1)

    proposed = jnp.where(possible, offered, orders)
    costs = costs_of(target, proposed)
    change = costs - replicas.costs
    change += jnp.pad(change[1:], ((0, 1), (0, 0)))
    log_chances = jnp.log(chances + jnp.finfo(chances.dtype).tiny)
    log_ratio = -beta * change + log_chances[times, orders] - log_chances[times, proposed]
    accepted = possible & (jnp.log(uniforms[1]) < log_ratio)
    changed_step = accepted | jnp.pad(accepted[:-1], ((1, 0), (0, 0)))
    return choose(changed_step, Replicas(proposed, costs), replicas)


def _exchange(replicas: Replicas, betas: Array, parity: Array, uniforms: Float[Array, "rungs chains"]) -> Replicas:
    """Neighbouring rungs trade orders with chance `exp((beta - beta') (energy - energy'))`, even and odd in turn."""
    (T, count), rungs = replicas.orders.shape, jnp.arange(len(betas), dtype=jnp.int32)
    partner = jnp.clip(jnp.where((rungs + parity) % 2 == 0, rungs + 1, rungs - 1), 0, len(betas) - 1)
    theirs = Replicas(*(field.reshape(T, len(betas), -1)[:, partner].reshape(T, count) for field in replicas))
    difference = jnp.sum(replicas.costs - theirs.costs, axis=0).reshape(uniforms.shape)
    accepted = jnp.log(uniforms) < (betas - betas[partner])[:, None] * difference
    # One of each pair decides for both, since their sums may round differently.
    return choose(accepted[jnp.minimum(rungs, partner)].reshape(1, count), theirs, replicas)


def choose(condition: Bool[Array, "#T replicas"], new: Replicas, old: Replicas) -> Replicas:
    """`jnp.where`, for orders and their costs alike."""
    return Replicas(jnp.where(condition, new.orders, old.orders), jnp.where(condition, new.costs, old.costs))


def _uniforms(key: Array, dtype: jnp.dtype, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays of these shapes from one call of the generator, as each call is compiled on its own."""
    sizes = [math.prod(shape) for shape in shapes]
    parts = jax.lax.split(jax.random.uniform(key, (sum(sizes),), dtype), sizes)
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
