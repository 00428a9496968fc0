"""From message passing's beliefs to marginals that can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import AnyArray
from jaxmatch._jax.hosted import step
from jaxmatch.posterior.chain import Chain, rows_of
from jaxmatch.posterior.sampler import frequencies, sample_slots

# The first replica is quenched, to find the best order; the last two are hot, to cross barriers.
_QUENCHED, _HOT = (8.0,), (0.85, 0.7)
# Starts somewhat wider than the beliefs, as the sampler is slow to undo long cycles.
_SCATTER = 1.3
# What the beliefs count for, in draws. They are smooth but overconfident; the draws are the reverse.
_BELIEF_DRAWS = 80


class Marginals(NamedTuple):
    marginals: Float[Array, "T k"]
    samples: Int[Array, "samples T"]
    best_order: Int[Array, " T"]


def refine(
    key: AnyArray,
    chain: Chain,
    beliefs: Float[Array, "T k"],
    round_scores: Callable[[Array], AnyArray],
    chains: int,
    draws: int,
) -> Marginals:
    """Samples the posterior with `chains` chains of `draws` draws, each started from perturbed beliefs.

    `round_scores` maps scores of shape (replicas, T, k) to the best slots that use no row twice.
    """
    starts = round_scores(_start_scores(key, beliefs, len(_QUENCHED) + chains + len(_HOT)))
    return _sample(key, chain, beliefs, starts, draws)


@step("replicas")
def _start_scores(key: Array, beliefs: Array, replicas: int) -> Array:
    noise = jax.random.gumbel(jax.random.fold_in(key, 0), (replicas * beliefs.size,), jnp.float32)
    scatter = _SCATTER * (jnp.arange(replicas) >= len(_QUENCHED))[:, None, None]
    return jnp.log(beliefs + 1e-30)[None] + (scatter * noise.reshape(replicas, *beliefs.shape)).astype(beliefs.dtype)


@step("draws")
def _sample(key: Array, chain: Chain, beliefs: Array, starts: Array, draws: int) -> Marginals:
    (replicas, T), burn_in = starts.shape, draws // 3
    coldness = jnp.array(_QUENCHED + (1.0,) * (replicas - len(_QUENCHED + _HOT)) + _HOT, beliefs.dtype)
    run = sample_slots(jax.random.fold_in(key, 1), chain, starts, beliefs, coldness, burn_in + draws)
    kept = run.slots[burn_in:, len(_QUENCHED) : -len(_HOT)].reshape(-1, T)
    # Where the posterior is diffuse, messages are nearly exact and the sampler mixes slowly.
    trust = len(kept) / (len(kept) + _BELIEF_DRAWS / jnp.mean(jnp.max(beliefs, axis=1)) ** 4)
    marginals = trust * frequencies(kept, beliefs.shape[1]).astype(beliefs.dtype) + (1 - trust) * beliefs
    best = run.slots.reshape(-1, T)[jnp.argmin(run.energy)]
    return Marginals(marginals, rows_of(chain, kept), rows_of(chain, best))
