"""From a chain to posterior samples and their marginals."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmatch.chain import MAX_COST, NO_ROW, Chain
from jaxmatch.sampling.enumeration import enumerate_orders, is_tiny
from jaxmatch.sampling.moves import proposals_from
from jaxmatch.sampling.settings import Settings
from jaxmatch.sampling.starts import perturbed_orders, searched_order
from jaxmatch.sampling.target import Target, costs_of, reduced, slots_by_row, target_of
from jaxmatch.sampling.tempering import Replicas, choose, ladder, sweep

_DEFAULTS = Settings()
_COOLING = (2.0, 4.0, 8.0)  # Factors of the inverse temperatures after the last draw, to anneal to the best order.
_LEAST_BELIEF = 1e-30


class Posterior(NamedTuple):
    """What `sample_posterior` returns.

    Attributes:
        marginals: The probability of each slot of the chain at each time.
        samples: Orders, with -1 for no row. Sample `draw * chains + chain` is that draw of that chain.
        best_order: The order of least energy that was found.
    """

    marginals: Float[Array, "T k"]
    samples: Int[Array, "samples T"]
    best_order: Int[Array, " T"]


def sample_posterior(
    key: Array,
    chain: Chain,
    guide: Float[Array, "T k"] | None,
    *,
    chains: int,
    draws: int,
    rounding: str = "scipy",
    settings: Settings = _DEFAULTS,
) -> Posterior:
    """Samples the orders that match min(T, N) pairs, each with probability proportional to `exp(-energy)`.

    Args:
        key: A random key.
        chain: The costs. Each row serves once, whatever its `copies`, and the lists must hold at least one order.
        guide: Approximate marginals, such as those of belief propagation. They choose the starts, the proposals and
            the thinning, and not the distribution. They are not read, and may be None, if `is_tiny(T, N)`.
        chains: How many chains run.
        draws: How many samples each gives. A third as many come first, as warm-up.
        rounding: How `solve_assignment` finds the starts.
        settings: The tuned constants.

    Returns:
        The samples and their frequencies. If `is_tiny(T, N)`, the samples are independent and the marginals exact.
    """
    if chains < 1 or draws < 1:
        raise ValueError(f"chains and draws must be at least 1, not {chains} and {draws}")
    T, N = len(chain.rows), len(chain.copies)
    chain = reduced(chain)
    target = target_of(chain)

    if is_tiny(T, N):
        orders, weights = enumerate_orders(target, N)
        samples, best = jax.random.choice(key, orders, (draws * chains,), p=weights), orders[jnp.argmax(weights)]
    else:
        assert guide is not None
        samples, best = _run_chains(key, chain, target, guide, chains, draws, rounding, settings)
        orders, weights = samples, jnp.ones(len(samples), chain.cost.dtype)

    holds = orders[:, :, None] == chain.rows.at[:, -1].set(N)[None]
    marginals = jnp.sum(jnp.where(holds, weights[:, None, None], 0), axis=0) / jnp.sum(weights)
    return Posterior(marginals, jnp.where(samples == N, NO_ROW, samples), jnp.where(best == N, NO_ROW, best))


def _run_chains(
    key: Array, chain: Chain, target: Target, guide: Array, chains: int, draws: int, rounding: str, settings: Settings
) -> tuple[Int[Array, "samples T"], Int[Array, " T"]]:
    """Warms up, draws and anneals, all in one loop. Returns the samples, and the best order seen."""
    T, slot, warm_up = len(guide), slots_by_row(chain), -(-draws // 3)
    start_key, key = jax.random.split(key)
    guide = jnp.fmax(guide.astype(chain.cost.dtype), _LEAST_BELIEF)
    # A slot that cannot be reached must lose to any order of the others.
    log_guide = jnp.where(jnp.min(chain.cost, axis=1) < MAX_COST, jnp.log(guide), 2 * T * math.log(_LEAST_BELIEF))
    proposals, betas = proposals_from(log_guide, slot, settings), ladder(T, settings).astype(guide.dtype)

    starts = jnp.tile(perturbed_orders(start_key, log_guide, slot, chains, rounding).T, (1, settings.temperatures))
    order, found = searched_order(chain, settings)
    searched = Replicas(order[:, None], costs_of(target, order[:, None]))
    searched_energy = jnp.where(found, jnp.sum(searched.costs), jnp.inf)

    entropy = -jnp.sum(guide * jnp.log(guide))
    surprisal = jnp.where(found, -jnp.sum(log_guide[jnp.arange(T), slot[jnp.arange(T), order]]), 0)
    thinning = _thinning(jnp.maximum(entropy, surprisal) / T, settings)
    plausible_energy = searched_energy + settings.entropy_share * entropy + settings.tolerance
    is_cold = jnp.arange(starts.shape[1]) < chains

    def one_draw(replicas: Replicas, now: tuple[Array, Array]) -> tuple[Replicas, Any]:
        draw, cooling = now

        def one_sweep(count: Array, replicas: Replicas) -> Replicas:
            return sweep(jax.random.fold_in(key, count), replicas, target, proposals, cooling * betas, count, settings)

        # Half-way through the warm-up, a chain that has missed the main mode starts again from the searched order.
        restarts = (draw == warm_up // 2) & is_cold & (jnp.sum(replicas.costs, axis=0) > plausible_energy)
        replicas = choose(restarts[None], searched, replicas)
        replicas = jax.lax.fori_loop(draw * thinning, (draw + 1) * thinning, one_sweep, replicas)
        return replicas, (replicas.orders[:, :chains].T, jnp.sum(replicas.costs[:, :chains], axis=0))

    cooling = jnp.asarray(np.append(np.ones(warm_up + draws), _COOLING), guide.dtype)
    schedule = jnp.arange(len(cooling), dtype=jnp.int32), cooling
    seen, energies = jax.lax.scan(one_draw, Replicas(starts, costs_of(target, starts)), schedule)[1]

    best = jnp.where(searched_energy <= jnp.min(energies), order, seen.reshape(-1, T)[jnp.argmin(energies)])
    return seen[warm_up : warm_up + draws].reshape(-1, T), best


def _thinning(uncertainty: Float[Array, ""], settings: Settings) -> Int[Array, ""]:
    """The sweeps between two draws, in proportion to the uncertainty of a time in nats."""
    sweeps = jnp.ceil(settings.most_sweeps * uncertainty / settings.full_effort)
    return jnp.clip(sweeps, 1, settings.most_sweeps).astype(jnp.int32)
