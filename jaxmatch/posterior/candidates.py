"""Which rows each time considers."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmatch.posterior.noise import NO_ROW


def delay_band(T: int, N: int, max_delay: int) -> tuple[int, int]:
    """The least and greatest `order[t] - t`. Lost rows pull later rows forward, and surplus rows push them back."""
    return -max_delay - max(T - N, 0), max_delay + max(N - T, 0)


def allowed_pairs(T: int, N: int, max_delay: int | None) -> Bool[Array, "T N"]:
    low, high = delay_band(T, N, T + N if max_delay is None else max_delay)
    shift = jnp.arange(N) - jnp.arange(T)[:, None]
    return (low <= shift) & (shift <= high)


def plain_costs(x: Float[Array, "T d"], y: Float[Array, "N d"]) -> Float[Array, "T N"]:
    """The mean squared difference over the cells that both rows have; the average cost where they share none."""
    costs = jnp.nanmean((x.T[:, :, None] - y.T[:, None, :]) ** 2, axis=0)
    return jnp.where(jnp.isnan(costs), jnp.nan_to_num(jnp.nanmean(costs)), costs)


def short_list(
    costs: Float[Array, "T N"], allowed: Bool[Array, "T N"], assigned: Int[Array, " T"], count: int
) -> Int[Array, "T count"]:
    """The `count` best allowed rows of each time, always with its `assigned` row so that a full order exists.

    A row is judged against its own best time, or rows far from every time would be on no list.
    """
    T, N = costs.shape
    if count >= N:
        return jnp.where(allowed, jnp.arange(N, dtype=jnp.int32), NO_ROW)
    costs = jnp.where(allowed, costs, jnp.inf)
    merit = jnp.min(costs, axis=0) - costs
    _, rows = jax.lax.top_k(jnp.where(jnp.arange(N) == assigned[:, None], 1, merit), count)
    return jnp.where(allowed[jnp.arange(T)[:, None], rows], rows, NO_ROW)
