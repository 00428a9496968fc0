"""Which rows each time considers."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmatch._jax import namespace
from jaxmatch._jax.hosted import step
from jaxmatch.noise.series import NO_ROW, Series
from jaxmatch.posterior.messages import Beliefs

_FAVOURITE = 2e-3  # A row with this much belief stays on its list.
_FAR = 1e30


def allowed(series: Series, rows: Int[Array, "#T k"]) -> Bool[Array, "T k"]:
    """Whether each time may take these rows."""
    shift, copies = rows - namespace(rows).arange(len(series.x))[:, None], series.rows.copies[rows]
    within = (series.band[0] <= shift) & (shift <= series.band[1]) & (rows != NO_ROW)
    return within & series.times.live[:, None] & (copies > (rows == series.times.barred[:, None]))


@step("k")
def nearest(series: Series, centres: Array, whiteners: Array, k: int, pool: Array | None = None) -> Int[Array, "T k"]:
    """The k allowed rows nearest to any of each time's centres, of all rows or of that time's `pool`.

    The metrics are brought to one volume, so that each centre gets about an equal share. A row is judged against
    its own best time, or rows far from every time would be on no list.
    """
    (N, d), missing = series.y.shape, jnp.isnan(series.y)
    rows = jnp.arange(N, dtype=jnp.int32)[None] if pool is None else pool
    sizes = jnp.log(jnp.sum(whiteners**2, axis=1) + 1e-37).mean(axis=1)
    whiteners = whiteners * jnp.exp(-sizes / 2)[:, None, None]
    points = jnp.einsum("med,nd->men", whiteners, jnp.where(missing, 0, series.y), precision="highest")
    centres = jnp.einsum("med,mtd->met", whiteners, centres, precision="highest")

    def add_axis(axis: Array, totals: Array) -> Array:
        difference = jnp.stack([z[axis][rows] for z in points]) - centres[:, axis, :, None]
        return totals + jnp.where(missing[:, axis][rows][None], 0, difference**2)

    blank = jnp.zeros((len(points), len(series.x), rows.shape[1]), points.dtype)
    squares = functools.reduce(jnp.minimum, jax.lax.fori_loop(0, d, add_axis, blank, unroll=d <= 8))
    # Roots, so that an explosive series still fits in float32, the one type with a fast `top_k`.
    distance = jnp.where(allowed(series, rows), jnp.fmin(jnp.sqrt(squares), _FAR / 2), _FAR).astype(jnp.float32)
    best = distance.min(axis=0) if pool is None else jnp.full(N, _FAR, jnp.float32).at[rows].min(distance)
    merit, places = jax.lax.top_k(jnp.where(distance < _FAR, best[rows] - distance, -_FAR), k)
    return jnp.where(merit > -_FAR, places if pool is None else jnp.take_along_axis(pool, places, axis=1), NO_ROW)


@step()
def relist(
    rows: Int[Array, "T k"], beliefs: Beliefs, anchor: Int[Array, " T"], found: Int[Array, "T k-1"]
) -> tuple[Int[Array, "T k"], Float[Array, "T k"]]:
    """New lists and their messages: the `anchor`, so that a full order exists; the favourites; and the `found`."""
    k, old = rows.shape[1], rows[:, :-1]
    shares = beliefs.marginals[:, :-1].astype(jnp.float32)
    ranks = jnp.arange(k - 1, dtype=jnp.float32)[None]
    # Even the favourites leave a third of the list to newcomers.
    merits = [
        jnp.full((len(rows), 1), 2.0),
        jnp.where(shares > _FAVOURITE, shares, -k),
        jnp.where(ranks < k // 3, 1, -ranks),
    ]
    pool = jnp.concatenate([anchor[:, None], old, found], axis=1)
    merit = jnp.concatenate([jnp.broadcast_to(z, (len(rows), z.shape[1])) for z in merits], axis=1).astype(jnp.float32)
    merit -= jnp.arange(pool.shape[1], dtype=jnp.float32)[None] * 1e-6
    outdone = jnp.any((pool[:, :, None] == pool[:, None]) & (merit[:, :, None] > merit[:, None]), axis=1)
    merit, places = jax.lax.top_k(jnp.where(outdone | (pool == NO_ROW), -_FAR, merit), k - 1)
    new = jnp.where(merit > -_FAR, jnp.take_along_axis(pool, places, axis=1), NO_ROW)
    new = jnp.pad(new, ((0, 0), (0, 1)), constant_values=NO_ROW)
    # A row that stays keeps its message, and a new one starts from its price.
    kept = jnp.max(jnp.where(rows[:, :, None] == new[:, None], beliefs.messages[:, :, None], -_FAR), axis=1)
    return new, jnp.where(new == NO_ROW, 0, jnp.where(kept > -_FAR, kept, beliefs.prices[new]))
