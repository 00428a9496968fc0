"""`posterior`: the order with the highest expected recovery under the CVAR model."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import NonNegative, large
from jaxmatch.noise import CVAR
from jaxmatch.noise.law import Law
from jaxmatch.noise.series import NO_ROW, delay_band, prepare
from jaxmatch.posterior import em
from jaxmatch.posterior.chain import FORBIDDEN, Chain, slots_of
from jaxmatch.posterior.dense import assigner, best_order, matrix_of
from jaxmatch.posterior.enumeration import enumerate_orders, is_tiny
from jaxmatch.posterior.marginals import refine
from jaxmatch.posterior.messages import CAUTION, pass_messages, resumed
from jaxmatch.posterior.verdict import Shares
from jaxmatch.results import Estimate, status_of

_LEARNING_ROUNDS = 7
# The sampler tries what the beliefs suggest, and plain ones hide swaps. Up to this length, the search shows them all.
_FEW_SWAPS = 64


@large
def posterior_matching(
    key: Array,
    x: Float[Array, "T d"],
    y: Float[Array, "N d"],
    A: Float[Array, "d d"] | None = None,
    sigma: NonNegative | None = None,
    *,
    candidates: int = 63,
    sweeps: int = 50,
    chains: int = 20,
    draws: int = 24,
    max_delay: int | None = None,
    rounding: str = "scipy",
) -> Estimate:
    """The order with the highest expected recovery under the CVAR model.

    The result also holds the marginals `P`, each time's `confidence`, `chains * draws` posterior `samples`, and
    `best_order`, the best order found for the paper's maximum-likelihood objective. A and sigma are learned by
    EM where they are None. NaN is a missing cell, and the lengths may differ.

    Each time considers `candidates` rows, at most `max_delay` places away. Message passing runs at most `sweeps` times.
    """
    T, N = len(x), len(y)
    learning_key, key = jax.random.split(key)
    # Sorted rows make the random draws independent of how the rows are numbered.
    labels = (jnp.argsort(jnp.nansum(y, axis=1)) if max_delay is None else jnp.arange(N)).astype(jnp.int32)
    series = prepare(x, y[labels], band=delay_band(T, N, max_delay))
    series = series._replace(A=A, sigma=sigma, resolution=jnp.zeros_like(series.resolution))
    assigned = assigner(series, rounding)(x, series.y)

    settings = em.settings_of(learning_key, caution=0, sweeps=sweeps // 4)
    track = em.begin(CVAR, series, assigned, N if is_tiny(T, N) else min(candidates, N), settings)
    if A is None or sigma is None:
        track = em.climb(CVAR, series, track, _LEARNING_ROUNDS)
    else:
        track = em.refitted(CVAR, series, track)
    chain, law = em.chain_of(CVAR.cost, track.params, series, track.rows, settings), track.params

    def round_scores(scores: Array) -> Array:
        slots = slots_of(chain, best_order(series, Shares(chain.rows, scores), rounding, unlisted=-1e3))
        return jnp.where(slots < 0, chain.rows.shape[1] - 1, slots)

    if is_tiny(T, N):
        found = enumerate_orders(key, chain, chains * draws)
    else:
        chain = chain if sigma is None else _eased(chain, law, min(1, N / T))
        beliefs = pass_messages(chain, sweeps, track.beliefs.messages)
        if T > _FEW_SWAPS:
            beliefs = beliefs._replace(marginals=resumed(chain, beliefs, CAUTION).marginals)
        found = refine(key, chain, beliefs, jax.vmap(round_scores), chains, draws)

    shares = Shares(chain.rows, found.marginals.astype(x.dtype))
    order, P = best_order(series, shares, rounding), matrix_of(shares, N)
    ok = jnp.any(assigned >= 0) & jnp.any(order >= 0) & jnp.all(jnp.isfinite(law.dynamics + law.sigma))
    confidence = jnp.where(order == NO_ROW, shares.shares[:, -1], P[jnp.arange(T), order])

    def relabel(order: Array) -> Array:
        return jnp.where(ok & (order != NO_ROW), labels[order], NO_ROW)

    return Estimate(
        relabel(order),
        status_of(ok),
        A=law.dynamics,
        sigma=law.sigma,
        confidence=jnp.where(ok, jnp.minimum(confidence, 1), 0),
        P=P[:, jnp.argsort(labels)],
        samples=relabel(found.samples),
        best_order=relabel(found.best_order),
    )


def _eased(chain: Chain, law: Law, filled: float) -> Chain:
    """Raises a given sigma to half that at which the closest fit of each step is typical.

    One below this cannot be true, and would leave costs so steep that the messages never settle.
    """
    d, peak = law.mean.shape[1], (law.log_peak + jnp.log(law.spread).sum(axis=1)).astype(jnp.float32)[:, None, None]
    misfit = chain.cost[:, :, :-1] - peak
    closest = jnp.min(jnp.where((jnp.roll(chain.rows, 1, axis=0) == NO_ROW)[..., None], FORBIDDEN, misfit), axis=(1, 2))
    factor = jnp.maximum(jnp.sort(closest)[int(0.5 * filled**2 * len(closest))] / (2 * d), 1)
    factor = jnp.where(factor < 1e20, factor, 1)
    eased = jnp.where(misfit < FORBIDDEN / 2, peak + misfit / factor + d / 2 * jnp.log(factor), FORBIDDEN)
    return chain._replace(cost=jnp.concatenate([eased, chain.cost[:, :, -1:]], axis=2))
