"""The one EM loop: a noise model and the beliefs about the order improve each other, round by round."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmatch._jax import AnyArray, delayed, namespace
from jaxmatch._jax.hosted import step
from jaxmatch.noise import NoiseModel
from jaxmatch.noise.series import NO_ROW, Series, values_of
from jaxmatch.posterior.candidates import allowed, nearest, relist
from jaxmatch.posterior.chain import FORBIDDEN, Chain
from jaxmatch.posterior.messages import FIRST_RATE, Beliefs, draw_steps, pass_messages

_NEVER = 1e-12  # The chance of a lost or a foreign row where there should be none.
_MOST_TURNOVER = 0.4
# Unsettled messages let a row be used twice, which flatters the evidence by up to this many nats.
_DOUBLE_USE = 30.0
_DELAY_BINS = 64
_SLIDING = 3.0  # Fitted to four real pairs that lost a fifth of their rows; `experiments misaligned` checks others.
_STEPS_TO_FIT, _MOST_DRAWS = 1500, 4  # An M-step sees about so many steps, so a long series needs one draw of each.


class Settings(NamedTuple):
    """How a track runs. All are traced, so one program serves every track."""

    key: AnyArray  # The bits of a key.
    caution: AnyArray  # For `pass_messages`.
    sweeps: AnyArray
    turnover: AnyArray  # How many times have lost their row to a foreign one. At 0 it stays 0.
    delay_cost: AnyArray  # Of `order[t] - t`, across the band.
    temperature: AnyArray  # Divides all costs.


class Track(NamedTuple):
    """One run of EM, after any number of rounds."""

    params: Any
    parameters: Float[Array, ""]  # How many of them were fitted.
    settings: Settings
    anchor: Int[Array, " T"]  # The order that it started from.
    steps: Int[Array, "2 draws T"]  # Draws of the rows at times t-1 and t, for the next M-step.
    favourite: Int[Array, " T"]  # Each time's likeliest row. Two times may share one.
    rows: Int[Array, "T k"]
    beliefs: Beliefs
    score: Float[Array, ""]  # The log evidence, less a nat for each fitted parameter (Akaike).
    certainty: Float[Array, ""]  # The mean belief in the favourites.


def settings_of(key: Array | int, caution: float, sweeps: int = 10, turnover: float = 0) -> Settings:
    bits = np.array([0, key], np.uint32) if isinstance(key, int) else jax.random.bits(key, (2,), jnp.uint32)
    no_delays = np.zeros(_DELAY_BINS, np.float32)
    return Settings(bits, np.float32(caution), np.float32(sweeps), np.float32(turnover), no_delays, np.float32(1))


def begin(model: NoiseModel, series: Series, order: AnyArray, k: int, settings: Settings) -> Track:
    """A track that believes in `order`, with lists of k rows."""
    xp, T, N = namespace(order), len(series.x), len(series.y)
    order = xp.where(order == NO_ROW, NO_ROW, series.rows.twin[order]).astype(xp.int32)
    steps = xp.tile(xp.stack([delayed(order, NO_ROW), order])[:, None], (1, _draws(T), 1))
    rows, zero = xp.full((T, k), NO_ROW), xp.zeros((), xp.float32)
    if k == N:
        rows = xp.where(allowed(series, xp.arange(N)[None]), xp.arange(N)[None], NO_ROW)
    rows = xp.pad(rows, ((0, 0), (0, 1)), constant_values=NO_ROW).astype(xp.int32)
    # Messages move a few nats a sweep. From zero, a row that costs hundreds would long lose to no row at all.
    prices = xp.maximum(series.rows.foreign_cost + math.log(_NEVER), 0).astype(xp.float32)
    blank, rates = xp.zeros((T, k + 1), xp.float32), xp.full(N + 1, FIRST_RATE, xp.float32)
    lowest = xp.asarray(-xp.inf, xp.float32)
    beliefs = Beliefs(blank, xp.where(rows == NO_ROW, 0, prices[rows]), prices, blank, lowest, rates)
    return Track(model.start(series), zero, settings, order, steps, order, rows, beliefs, lowest, zero)


def refitted(model: NoiseModel, series: Series, track: Track, pool_of: Callable[..., Any] | None = None) -> Track:
    """The M-step, and new lists. `pool_of(centres, whiteners)` narrows the search of a long series."""
    params, parameters, aligned = _refit(model.refit, track.params, series, track.steps, track.favourite)
    rows, messages, k = track.rows, track.beliefs.messages, track.rows.shape[1] - 1
    if k < len(series.y):
        centres, whiteners = (model.predict or _near_the_reference)(params, series, aligned)
        found = nearest(series, centres, whiteners, k, pool_of and pool_of(centres, whiteners))
        rows, messages = relist(rows, track.beliefs, track.anchor, found)
    beliefs = track.beliefs._replace(messages=messages)
    return track._replace(params=params, parameters=parameters, rows=rows, beliefs=beliefs)


def advance(model: NoiseModel, series: Series, track: Track, pool_of: Callable[..., Any] | None = None) -> Track:
    """One round: refit, list, cost and infer."""
    return inferred(model, series, refitted(model, series, track, pool_of))


def inferred(model: NoiseModel, series: Series, track: Track) -> Track:
    """The E-step."""
    chain, last = chain_of(model.cost, track.params, series, track.rows, track.settings), track.beliefs
    return track._replace(**_infer(series, chain, last.messages, last.rates, track.settings, track.parameters))


def loosened(model: NoiseModel, series: Series, track: Track) -> Track:
    """Flattens the beliefs of a learned model as far as times are vacant. The score stays.

    A stretch of rows can then slide into a gap. The model errs alike all along it, and so is too sure where it lies.
    """
    live, vacancy = series.times.live, series.times.vacancy
    heat = (1 + _SLIDING * (vacancy * (1 - vacancy)).sum() / live.sum(dtype=vacancy.dtype)).astype(np.float32)
    settings = track.settings._replace(temperature=heat, sweeps=2 * track.settings.sweeps)
    hot = track._replace(settings=settings, beliefs=track.beliefs._replace(messages=track.beliefs.messages / heat))
    return track._replace(beliefs=inferred(model, series, hot).beliefs)


def climb(model: NoiseModel, series: Series, track: Track, rounds: int) -> Track:
    """The best of that many rounds."""

    def one_round(_: Array, state: tuple[Track, Track]) -> tuple[Track, Track]:
        track = advance(model, series, state[0])
        return track, jax.tree.map(functools.partial(jnp.where, state[1].score > track.score), state[1], track)

    shapes = jax.eval_shape(lambda: _refit(model.refit, track.params, series, track.steps, track.favourite)[0])
    track = track._replace(params=jax.tree.map(lambda z, like: jnp.asarray(z, like.dtype), track.params, shapes))
    return jax.lax.fori_loop(0, rounds, one_round, (track, track))[1]


@step("cost")
def chain_of(cost: Callable[..., Array], params: Any, series: Series, rows: Array, settings: Settings) -> Chain:
    """The posterior over these lists, in float32 whatever the series' type."""
    values, earlier, k = values_of(series, rows), delayed(rows, NO_ROW), rows.shape[1]
    table = cost(params, series, delayed(values, jnp.nan), values).astype(jnp.float32)
    table += settings.delay_cost[_delay_bins(series, rows)][:, None]
    copies = series.rows.copies.astype(jnp.float32)
    repeated = earlier[:, :, None] == jnp.where(copies[rows] > 1, NO_ROW, rows)[:, None]
    repeated &= (earlier != NO_ROW)[:, :, None]
    table = jnp.where(repeated | ~allowed(series, rows)[:, None] | ~(table < FORBIDDEN), FORBIDDEN, table)
    vacancy, foreign = _priors(series, settings.turnover)
    lost_cost = jnp.where(series.times.live, jnp.log1p(-vacancy) - jnp.log(vacancy), 0)
    table = jnp.where((jnp.arange(k) == k - 1)[None, None], lost_cost[:, None, None], table)
    spare_cost = series.rows.foreign_cost.astype(jnp.float32) - jnp.log(foreign)
    return Chain(rows, table / settings.temperature, spare_cost / settings.temperature, copies)


def foreign_rows(series: Series, marginals: AnyArray) -> AnyArray:
    """How many more times are believed to have no row than the lengths force."""
    return ((marginals[:, -1] - series.times.vacancy) * series.times.live).sum()


@step()
def with_delays_learned(series: Series, track: Track) -> Track:
    """Makes the delays cheap that the beliefs make common. Scores before and after cannot be compared."""
    weights = track.beliefs.marginals * (track.rows != NO_ROW)
    counts = jnp.zeros(_DELAY_BINS, jnp.float32).at[_delay_bins(series, track.rows)].add(weights) + 0.5
    shares = (
        counts / counts.sum() * jnp.minimum(_DELAY_BINS / (series.band[1] - series.band[0] + 1), 1).astype(jnp.float32)
    )
    # Under the once-only rule, these are the weights whose marginals are the shares (Bethe).
    costs = -jnp.log(shares * (1 - shares) + 1e-9)
    return track._replace(settings=track.settings._replace(delay_cost=costs - jnp.sum(costs * counts) / counts.sum()))


@step("refit")
def _refit(refit: Callable[..., Any], params: Any, series: Series, steps: Array, favourite: Array) -> tuple[Any, ...]:
    params, count = refit(params, series, *values_of(series, steps))
    return params, jnp.asarray(count, jnp.float32), values_of(series, favourite)


def _near_the_reference(params: Any, series: Series, aligned: Array) -> tuple[Array, Array]:
    return series.x[None], jnp.eye(series.x.shape[1], dtype=series.x.dtype)[None]


@step()
def _infer(
    series: Series, chain: Chain, messages: Array, rates: Array, settings: Settings, parameters: Array
) -> dict[str, Any]:
    (T, _), live, N = chain.rows.shape, series.times.live, len(chain.copies)
    beliefs = pass_messages(chain, settings.sweeps, messages, settings.caution, rates)
    marginals, count = beliefs.marginals, live.sum(dtype=jnp.float32)
    key, draw_key = jax.random.split(jax.random.wrap_key_data(settings.key, impl="threefry2x32"))
    # Time is the first axis of the draw, so that padding does not change it.
    uniforms = jnp.moveaxis(jax.random.uniform(draw_key, (T, 2, _MOST_DRAWS), jnp.float32), 0, 2)[:, : _draws(T)]

    use = jnp.zeros(N + 1, jnp.float32).at[chain.rows].add(marginals)[:N]
    overuse = _DOUBLE_USE * jnp.sum(jnp.maximum(use - chain.copies, 0) ** 2 / jnp.maximum(chain.copies, 1))
    vacancy, foreign = _priors(series, settings.turnover)
    score = beliefs.log_evidence + jnp.sum(live * jnp.log1p(-vacancy)) - foreign - overuse - parameters
    lost = foreign_rows(series, marginals).astype(jnp.float32)
    turnover = jnp.where(settings.turnover > 0, jnp.clip(lost, 1e-3, _MOST_TURNOVER * count), 0)
    return {
        "settings": settings._replace(key=jax.random.key_data(key), turnover=turnover),
        "steps": draw_steps(chain, beliefs, uniforms),
        "favourite": chain.rows[jnp.arange(T), jnp.argmax(marginals, axis=1)],
        "beliefs": beliefs,
        "score": jnp.where(jnp.isfinite(score), score, -jnp.inf),
        "certainty": jnp.sum(marginals.max(axis=1) * live) / count,
    }


def _priors(series: Series, turnover: Array) -> tuple[Array, Array]:
    """Each time's chance of having no row, and the expected number of foreign rows."""
    times = series.times
    count = times.live.sum(dtype=jnp.float32)
    # Where the reference is blank, nothing can show that a row is foreign.
    extra = jnp.where(jnp.all(times.doubt > 0, axis=1), 0, turnover) + _NEVER
    surplus = jnp.maximum(series.rows.copies.sum(dtype=jnp.float32) - count, 0)
    return jnp.minimum(times.vacancy.astype(jnp.float32) + extra / count, 1 - 0.5 / count), surplus + turnover + _NEVER


def _draws(T: int) -> int:
    return min(max(_STEPS_TO_FIT // T, 1), _MOST_DRAWS)


def _delay_bins(series: Series, rows: Array) -> Array:
    width = series.band[1] - series.band[0] + 1
    place = rows - jnp.arange(len(rows), dtype=jnp.int32)[:, None] - series.band[0]
    return jnp.clip(place * _DELAY_BINS // jnp.maximum(width, _DELAY_BINS), 0, _DELAY_BINS - 1)
