"""Where the chains start. Any start leaves the sampler valid, and a good one shortens its warm-up."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmatch.assignment import solve_assignment
from jaxmatch.chain import MAX_COST, NO_ROW, Chain
from jaxmatch.mle import search_chain
from jaxmatch.sampling.settings import Settings


def perturbed_orders(
    key: Array, log_guide: Float[Array, "T k"], slot: Int[Array, "T N+1"], chains: int, rounding: str
) -> Int[Array, "chains T"]:
    """Orders near the guide: the best assignments for its logarithm plus Gumbel noise (perturb-and-MAP)."""
    T, N = len(slot), slot.shape[1] - 1

    def assign(noise: Array) -> Array:
        scores = jnp.take_along_axis(log_guide + noise, slot, axis=1)
        scores = jnp.where(slot < 0, jnp.min(log_guide), scores)
        return solve_assignment(scores[:, N:] - scores[:, :N] if T > N else -scores[:, :N], rounding)

    noise = jax.random.gumbel(key, (chains * log_guide.size,), log_guide.dtype)
    orders = jax.vmap(assign)(noise.reshape(chains, *log_guide.shape))
    return jnp.where(orders == NO_ROW, N, orders)


def searched_order(chain: Chain, settings: Settings) -> tuple[Int[Array, " T"], Bool[Array, ""]]:
    """The cheapest order that the maximum-likelihood search finds, and whether it found one."""
    T, N = len(chain.rows), len(chain.copies)
    duals = jnp.zeros(N, chain.cost.dtype)
    if T > N:
        # The search may leave rows over, so a time without a row is made dearer than any time's cheapest step to one.
        to_a_row = jnp.min(chain.cost[:, :, :-1], axis=(1, 2))
        charge = T * (1 + jnp.mean(jnp.where(to_a_row < MAX_COST, to_a_row, 0)))
        chain, duals = chain._replace(cost=chain.cost.at[:, :, -1].add(charge)), duals + charge
    found = search_chain(chain, duals, width=settings.beam_width, tolerance=settings.tolerance)
    order = chain.rows[jnp.arange(T, dtype=jnp.int32), found.slots]
    is_whole = (found.cost < MAX_COST) & (jnp.sum(order != NO_ROW) == min(T, N))
    return jnp.where(order == NO_ROW, N, order), is_whole
