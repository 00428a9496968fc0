"""The short list of rows that each time considers. With k rows a list, a sweep of inference costs O(T k^2)."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch.chain import FORBIDDEN, NO_ROW
from jaxmatch.engine.inference.marginals import Marginals
from jaxmatch.engine.prepare.series import Series, allowed, values_of
from jaxmatch.engine.prior import OrderPrior, delay_chances

# Where `_continuations` looks: so many times away, at that slot of the list, and so many places off in the file.
_NEIGHBOURS = (
    *((sign, slot, 0) for slot in range(3) for sign in (1, -1)),
    *((0, 0, sign * places) for places in (1, 2) for sign in (1, -1)),
    *((sign * 2**power, 0, 0) for power in (1, 2, 3, 4, 6, 8) for sign in (1, -1)),
)


def list_length(series: Series) -> int:
    """A sweep costs T k^2, so longer series get shorter lists. With the vacant slot, each length fills SIMD lanes."""
    T, N, settings = len(series.x), len(series.y), series.settings
    if max(T, N) <= settings.short_series:
        return min(2 * settings.candidates + 1, N)
    return min(settings.candidates if 2 * settings.long_series >= T else settings.candidates // 2, N)


def renewed_lists(
    predict: Callable[..., Any] | None,
    noise: Any,
    series: Series,
    prior: OrderPrior,
    initial_order: Int[Array, " T"],
    last: Marginals,
    mode: Int[Array, " T"],
    pool: Array | None,
) -> Int[Array, "T k"]:
    """Each time's list: the likeliest of its `last` rows, and new ones that the noise model or the file suggest.

    `predict` and `noise` are a noise model's. The new rows come from each time's `pool`, if there is one.
    """
    rows, chances = last.rows[:, :-1], last.chances[:, :-1]
    k = rows.shape[1]
    if pool is not None and pool.shape[1] == k:  # A narrow band, or a short file, leaves nothing to choose.
        return jnp.where(allowed(series, pool), pool, NO_ROW)
    centres, whiteners = (predict or _near_the_reference)(noise, series, values_of(series, mode))
    likeliest = jnp.take_along_axis(rows, jax.lax.top_k(chances, min(k, 3))[1], axis=1)
    likeliest = jnp.where(likeliest == NO_ROW, initial_order[:, None], likeliest)
    offers = [
        (jnp.stack([series.times.known_row, initial_order], axis=1), jnp.ones((1, 2), jnp.float32)),
        (rows, chances),
        _by_rank(jnp.where(prior.links.sum() > 0, _continuations(series, likeliest, prior), NO_ROW)),
        _by_rank(_nearest(series, prior, centres, whiteners, k, pool)),
    ]
    return _best_of(series, offers, k)


def _near_the_reference(noise: Any, series: Series, aligned: Array) -> tuple[Array, Array]:
    return series.x[None], jnp.eye(series.x.shape[1], dtype=series.x.dtype)[None]


def _nearest(
    series: Series, prior: OrderPrior, centres: Array, whiteners: Array, k: int, pool: Array | None
) -> Int[Array, "T k"]:
    """The k rows nearest to any of each time's centres, nearest first: of all rows, or of that time's `pool`.

    The metrics are brought to one volume, so that each centre gets about an equal share. A row's distance is taken
    relative to that from its own nearest time, or a row that is far from every time would be on no list.
    """
    (N, d), missing = series.y.shape, jnp.isnan(series.y)
    rows = jnp.arange(N, dtype=jnp.int32)[None] if pool is None else pool
    log_volumes = jnp.log(jnp.sum(whiteners**2, axis=1) + 1e-37).mean(axis=1)
    whiteners = whiteners * jnp.exp(-log_volumes / 2)[:, None, None]
    points = jnp.einsum("med,nd->emn", whiteners, jnp.where(missing, 0, series.y), precision="highest")
    centres = jnp.einsum("med,mtd->emt", whiteners, centres, precision="highest")

    def add_axis(axis: Array, total: Array) -> Array:
        difference = points[axis][:, rows] - centres[axis][:, :, None]
        return total + jnp.where(missing[:, axis][rows][None], 0, difference**2)

    blank = jnp.zeros((len(whiteners), len(series.x), rows.shape[1]), points.dtype)
    squares = functools.reduce(jnp.minimum, jax.lax.fori_loop(0, d, add_axis, blank))
    # Roots, so that an explosive series still fits in float32, the one type with a fast `top_k`.
    distance = jnp.fmin(jnp.sqrt(squares), FORBIDDEN / 2).astype(jnp.float32)
    plausible = delay_chances(series, prior, rows) * N >= series.settings.implausible_delay
    distance = jnp.where(allowed(series, rows) & plausible, distance, FORBIDDEN)
    own_best = distance.min(axis=0) if pool is None else jnp.full(N, FORBIDDEN, jnp.float32).at[rows].min(distance)
    merit, places = jax.lax.top_k(jnp.where(distance < FORBIDDEN, own_best[rows] - distance, -FORBIDDEN), k)
    return jnp.where(merit > -FORBIDDEN, places if pool is None else jnp.take_along_axis(pool, places, axis=1), NO_ROW)


def _continuations(series: Series, rows: Int[Array, "T k"], prior: OrderPrior) -> Int[Array, "T c"]:
    """The rows that would continue, in the file's order, the likeliest rows of nearby times; `rows` are best first.

    This is the propagation step of PatchMatch (Barnes et al., 2009): a stretch that is right somewhere spreads.
    """
    T, N = len(rows), series.rows.live.sum(dtype=jnp.int32)
    lag, slot, offset = (jnp.array(part, jnp.int32)[None] for part in zip(*_NEIGHBOURS, strict=True))
    direction = jnp.where(prior.links @ jnp.array(series.settings.link_steps, jnp.float32) < 0, -1, 1)
    source = jnp.arange(T, dtype=jnp.int32)[:, None] - lag
    neighbour = rows[jnp.clip(source, 0, T - 1), jnp.minimum(slot, rows.shape[1] - 1)]
    position = series.rows.position[neighbour] + direction * lag + offset
    exists = (source >= 0) & (source < T) & (neighbour != NO_ROW) & (position >= 0) & (position < N)
    return jnp.where(exists, series.rows.by_position[position], NO_ROW)


def _best_of(series: Series, offers: list[tuple[Int[Array, "T _"], Float[Array, "#T _"]]], k: int) -> Int[Array, "T k"]:
    """The k distinct, allowed rows of highest merit, best first, among offers of `(rows, merits)`."""
    pool = jnp.concatenate([rows for rows, _ in offers], axis=1)
    merit = jnp.concatenate([jnp.broadcast_to(merits, rows.shape) for rows, merits in offers], axis=1)
    index = jnp.arange(pool.shape[1], dtype=jnp.int32)
    earlier = (index[:, None] < index[None])[None]
    better = (merit[:, :, None] > merit[:, None]) | ((merit[:, :, None] == merit[:, None]) & earlier)
    outdone = jnp.any((pool[:, :, None] == pool[:, None]) & better, axis=1)
    merit, places = jax.lax.top_k(jnp.where(allowed(series, pool) & ~outdone, merit, -1), k)
    return jnp.where(merit >= 0, jnp.take_along_axis(pool, places, axis=1), NO_ROW)


def _by_rank(rows: Int[Array, "T k"]) -> tuple[Int[Array, "T k"], Float[Array, "1 k"]]:
    """An offer of rows that have no marginals yet, best first. Their merits are a guess that falls with the rank."""
    return rows, 1 / (jnp.arange(rows.shape[1], dtype=jnp.float32)[None] + 2) ** 2
