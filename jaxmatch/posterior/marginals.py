"""From message passing's beliefs to marginals that can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import entr
from jaxtyping import Array, Float, Int

from jaxmatch._jax import AnyArray
from jaxmatch._jax.hosted import step
from jaxmatch.chain import MAX_COST
from jaxmatch.mle.search import search_chain
from jaxmatch.posterior.chain import Chain, relief, rows_of
from jaxmatch.posterior.messages import Beliefs
from jaxmatch.posterior.sampler import sample_slots

# The first replica is quenched, to find the best order; the last two are hot, to cross barriers.
_QUENCHED, _HOT = (8.0,), (0.85, 0.7)
# Starts somewhat wider than the beliefs, as the sampler is slow to undo long cycles.
_SCATTER = 1.3
# What the beliefs count for, in draws. They are smooth but overconfident; the draws are the reverse.
_BELIEF_DRAWS = 80
_PASSES = 4  # Before each draw.
_SHARP = 0.9  # With beliefs this sure and a proved optimum, chains need no burn-in, and one pass a draw.
_WIDEST_BEAM, _BEAM_STATES, _PRICE_STEPS = 2048, 2**17, 120  # A longer series shares the states among more times.
_NEAR_ENOUGH = 3.0  # Nats. The search stops once no order can be better by more.
# A swap shows in the marginals of two times, so their entropies overstate that of the orders by a factor above two.
_ENTROPY_SHARE = 0.35
_EVIDENCE_ERROR = 4.0  # Nats by which the two estimates of evidence, both rough, differ for the same mode.


class Marginals(NamedTuple):
    marginals: Float[Array, "T k"]
    samples: Int[Array, "samples T"]
    best_order: Int[Array, " T"]


def refine(
    key: AnyArray,
    chain: Chain,
    beliefs: Beliefs,
    round_scores: Callable[[Array], AnyArray],
    chains: int,
    draws: int,
    search: bool = True,
) -> Marginals:
    """Samples the posterior with `chains` chains of `draws` draws, started from perturbed beliefs.

    Messages can miss the main mode, so with `search` half of the chains start from the cheapest orders instead. Their
    mode and the beliefs are then weighed by their evidence. The search uses each row once, whatever its copies.

    `round_scores` maps scores of shape (replicas, T, k) to the best slots that use no row twice.
    """
    searched = len(_QUENCHED) + (chains + 1) // 2 if search else 0
    starts = round_scores(_start_scores(key, beliefs.marginals, len(_QUENCHED + _HOT) + chains - max(searched - 1, 0)))
    return _sample(key, chain, beliefs, starts, draws, searched)


@step("replicas")
def _start_scores(key: Array, beliefs: Array, replicas: int) -> Array:
    noise = jax.random.gumbel(jax.random.fold_in(key, 0), (replicas * beliefs.size,), jnp.float32)
    scatter = _SCATTER * (jnp.arange(replicas) >= len(_QUENCHED))[:, None, None]
    return jnp.log(beliefs + 1e-30)[None] + (scatter * noise.reshape(replicas, *beliefs.shape)).astype(beliefs.dtype)


@step("draws", "searched")
def _sample(key: Array, chain: Chain, beliefs: Beliefs, starts: Array, draws: int, searched: int) -> Marginals:
    (T, k), believed = chain.rows.shape, beliefs.marginals
    guide, passes = believed, jnp.int32(_PASSES)
    certainty = jnp.mean(jnp.max(believed, axis=1))
    if searched:
        cheapest, proved = _cheapest_orders(chain, starts[0], searched)
        starts = jnp.concatenate([cheapest, starts[1:]])
        passes = jnp.where(proved & (certainty > _SHARP), 1, passes)
        guide = (believed + _frequencies(cheapest, jnp.ones(searched, jnp.float32), k)) / 2
    coldness = jnp.array(_QUENCHED + (1.0,) * (len(starts) - len(_QUENCHED + _HOT)) + _HOT, believed.dtype)
    run = sample_slots(jax.random.fold_in(key, 1), chain, starts, guide, coldness, draws, passes)
    best = run.slots.reshape(-1, T)[jnp.argmin(run.energy)]

    kept, energy, origin = (z[:, len(_QUENCHED) : -len(_HOT)].reshape(-1, *z.shape[2:]) for z in run)
    scattered = (origin >= searched).astype(jnp.float32)
    # Where the posterior is diffuse, messages are nearly exact and the sampler mixes slowly.
    trust = scattered.sum() / (scattered.sum() + _BELIEF_DRAWS / certainty**4)
    marginals = trust * _frequencies(kept, scattered, k) + (1 - trust) * believed
    if searched:
        near, count = 1 - scattered, jnp.sum(1 - scattered)
        mode = _frequencies(kept, near, k)
        evidence = _ENTROPY_SHARE * entr(mode).sum() - jnp.sum(near * energy) / count
        # Energies leave out the cost of all rows being spare. And messages that use rows twice overstate the
        # evidence, which is at most that of the best order near them times the number of such orders.
        most = entr(believed).sum() - jnp.min(jnp.where(near > 0, energy.max(), energy))
        rival = jnp.minimum(beliefs.log_evidence + chain.copies @ chain.spare_cost, most)
        weight = jnp.nan_to_num(jax.nn.sigmoid((evidence - rival) / _EVIDENCE_ERROR))
        marginals = weight * mode + (1 - weight) * marginals
        kept = _resampled(kept, weight * _shares(near) + (1 - weight) * _shares(scattered))
    return Marginals(marginals, rows_of(chain, kept), rows_of(chain, best))


def _cheapest_orders(chain: Chain, known: Array, count: int) -> tuple[Array, Array]:
    """The slots of the best orders that the search finds, and whether the first is proved to be the best."""
    T, cost = len(known), chain.cost - relief(chain, chain.rows)[:, None]
    # Where nearly every row is needed, its price starts by undoing its relief.
    prices = jnp.where((chain.copies > 0) & (chain.copies.sum() <= T), chain.spare_cost, 0)
    width = min(_WIDEST_BEAM, max(_BEAM_STATES >> (T - 1).bit_length(), count))
    chain = chain._replace(cost=cost)
    found = search_chain(chain, prices, known, width=width, steps=_PRICE_STEPS, tolerance=_NEAR_ENOUGH)
    return jnp.tile(jnp.where(found.cost < MAX_COST, found.slots, known), (count, 1)), found.closed


def _frequencies(slots: Int[Array, "draws T"], weights: Float[Array, " draws"], k: int) -> Float[Array, "T k"]:
    T = slots.shape[1]
    return jnp.zeros((T, k), jnp.float32).at[jnp.arange(T)[None], slots].add(_shares(weights)[:, None])


def _shares(weights: Array) -> Array:
    return weights / jnp.maximum(weights.sum(), 1e-30)


def _resampled(draws: Array, weights: Array) -> Array:
    """As many draws, each repeated in proportion to its weight."""
    levels = (jnp.arange(len(draws), dtype=jnp.float32) + 0.5) / len(draws)
    return draws[jnp.searchsorted(jnp.cumsum(_shares(weights)), levels)]
