"""`learned`: the order under a noise model that is learned from the two series."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import large
from jaxmatch.noise import STUDENT, NoiseModel
from jaxmatch.noise.series import NO_ROW, Series, canonical, delay_band, normalised, prepare, steps_between
from jaxmatch.posterior import em, starts, verdict
from jaxmatch.posterior.dense import assigner, best_order
from jaxmatch.posterior.messages import CAUTION
from jaxmatch.posterior.verdict import Shares
from jaxmatch.results import Estimate, status_of

_RIVAL_ROUNDS = 4


@large
def learned_matching(
    key: Array,
    x: Float[Array, "T d"],
    y: Float[Array, "N d"],
    *,
    rounding: str = "scipy",
    noise: NoiseModel | None = None,
    times: Float[Array, " T"] | None = None,
    max_delay: int | None = None,
    rounds: int = 10,
    candidates: int = 31,
) -> Estimate:
    """The order with the highest expected recovery, and its `confidence`, from nothing but the two series.

    EM learns the noise: its offset, gain, lag, dynamics, covariance, volatility and tails. It runs `rounds` rounds
    from each of several starts, and again from the best order shifted. Runs that explain the data about equally
    split the confidence, and it falls to chance if `y` is better explained without `x`.

    NaN is a missing cell, and the lengths may differ. `times` are the reference's, where its steps are uneven, and
    must increase. Each time considers `candidates` rows, at most `max_delay` places away. A `noise` model of your
    own replaces the learned one, and sees the series as they are given.
    """
    T, N = len(x), len(y)
    ok = ~jnp.isinf(x).any() & ~jnp.isinf(y).any() & (~jnp.isnan(x).all(axis=0) & ~jnp.isnan(y).all(axis=0)).any()
    ok &= True if times is None else jnp.all(jnp.diff(times) > 0) & jnp.isfinite(times).all()
    if noise is None:
        columns = canonical(x, y)
        x, y, _ = normalised(x[:, columns], y[:, columns])
    band = None if max_delay is None else delay_band(T, N, max_delay)
    labels = (jnp.arange(N) if band else jnp.lexsort(y.T)).astype(jnp.int32)
    series = prepare(x, y[labels], None if times is None or T < 2 else steps_between(times), band)
    assign, model, k = assigner(series, rounding), noise or STUDENT, min(candidates, N)

    def run(model: NoiseModel, series: Series, rounds: int, key: Array, order: Array) -> tuple[Array, Shares]:
        track = em.climb(model, series, em.begin(model, series, order, k, em.settings_of(key, CAUTION)), rounds)
        track = em.loosened(model, series, track) if noise is None and len(series.x) > N else track
        return track.score, Shares(track.rows, track.beliefs.marginals)

    def stage(orders: Array, key: Array) -> tuple[Array, tuple[Array, Shares]]:
        scores, each = jax.vmap(functools.partial(run, model, series, rounds))(
            jax.random.split(key, len(orders)), orders
        )
        best = best_order(series, jax.tree.map(lambda z: z[jnp.argmax(scores)], each), rounding)
        return jnp.concatenate([best[None], starts.shifted(best)]), (scores, each)

    *keys, rival_key = jax.random.split(key, 3)
    plain = assign(series.x, series.y)
    first = starts.first_orders(series, plain, assign, in_any_frame=band is None)
    orders = jnp.stack([*first, *first])[:3]
    orders, runs = jax.lax.scan(stage, orders, jnp.stack(keys))
    scores, each = jax.tree.map(lambda z: z.reshape(-1, *z.shape[2:]), runs)
    synchronies = jax.vmap(functools.partial(verdict.synchrony, series))(each)
    plain = jnp.where(plain == NO_ROW, NO_ROW, series.rows.twin[plain])
    found = verdict.blend(each, verdict.mode_weights(scores, synchronies, each, plain))

    own_score = jnp.float32(-jnp.inf)
    if band is None and N >= verdict.LEAST_ROWS_TO_LEARN:
        own, start = verdict.on_its_own(series, orders[0])
        own_score = run(STUDENT, own, _RIVAL_ROUNDS, rival_key, start)[0]
    faith = verdict.faith_in(series, found, scores.max(), own_score, exact=noise is not None)
    order = best_order(series, verdict.with_a_vote(found, plain, faith), rounding)
    confidence = verdict.confidence_of(series, found, order, faith)
    ok &= jnp.isfinite(scores.max()) & jnp.any(order >= 0)
    order = jnp.where(ok & (order != NO_ROW), labels[order], NO_ROW)
    return Estimate(order, status_of(ok), confidence=jnp.where(ok, confidence, 0).astype(x.dtype))
