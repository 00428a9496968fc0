"""Expectation maximisation from one start: the noise model and the beliefs about the order improve each other."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmatch._jax import AnyArray, delayed, namespace
from jaxmatch._jax.hosted import select, step, switch, while_loop
from jaxmatch.chain import FORBIDDEN, NO_ROW, Chain
from jaxmatch.engine import candidates
from jaxmatch.engine.messages import double_use, draw_slots, propagate
from jaxmatch.engine.noise.model import NoiseModel
from jaxmatch.engine.prior import (
    NEVER,
    Hypothesis,
    OrderPrior,
    Steps,
    fit_prior,
    jump_weights,
    link_weights,
    log_normaliser,
    surplus_rows,
)
from jaxmatch.engine.series import Series, look_up, unmerged, values_of
from jaxmatch.engine.transitions import build_chain, last_rows, slots_for

# From the noise parameters and the aligned series, the rows that each time of a long series may list.
PoolFinder = Callable[[Any, AnyArray], AnyArray]


class EMState(NamedTuple):
    """A run of EM, after any number of rounds."""

    hypothesis: Hypothesis
    initial_order: AnyArray  # (T,) Its rows stay on the lists, so that these always hold a whole order.
    phase: AnyArray  # Of the quasi-random draws.
    rounds: AnyArray
    is_fixed: AnyArray  # Whether the lists hold the initial order alone.
    noise: Any  # The noise model's parameters.
    steps: Steps  # Drawn from the beliefs, for the next M-step.
    mode: AnyArray  # (T,) Each time's likeliest row, or NO_ROW. Two times may share one.
    rows: AnyArray  # (T, k) The candidate lists.
    marginals: AnyArray  # (T, k + 1) Of those rows, and last of a vacancy.
    messages: AnyArray  # (T, k)
    duals: AnyArray  # (N,)
    rates: AnyArray  # (N + 1,)
    evidence: AnyArray  # The log likelihood summed over orders, less a nat for each fitted parameter (Akaike).
    log_prior: AnyArray  # The mean log prior weight of the links and jumps that were drawn.
    certainty: AnyArray  # The marginals of the modes that are rows, summed, over min(T, N).


def initialise(
    model: NoiseModel, series: Series, hypothesis: Hypothesis, order: AnyArray, phase: AnyArray = 0.0, k: int = 0
) -> EMState:
    """A state that believes in `order`, with empty lists of length k: by default, `candidates.list_length`.

    `phase`, from 0 to 1, sets the draws of its M-steps.
    """
    xp, T, N, settings = namespace(order), len(series.x), len(series.y), series.settings
    k = k or candidates.list_length(series)
    order = look_up(unmerged(series, hypothesis.uses_file_order).rows.representative, order).astype(xp.int32)
    draws = min(max(settings.steps_to_fit // T, 1), settings.draws)
    row, last_row = (xp.tile(z, (draws, 1)) for z in (order, delayed(order, NO_ROW)))
    zero = xp.zeros((), xp.float32)
    return EMState(
        hypothesis=hypothesis,
        initial_order=order,
        phase=xp.asarray(phase, xp.float32),
        rounds=xp.zeros((), xp.int32),
        is_fixed=xp.zeros((), bool),
        noise=jax.tree.map(lambda z: z if hasattr(z, "dtype") else xp.asarray(z, series.x.dtype), model.start(series)),
        steps=Steps(last_row, last_row == NO_ROW, row),
        mode=order,
        rows=xp.full((T, k), NO_ROW, xp.int32),
        marginals=xp.zeros((T, k + 1), xp.float32),
        messages=xp.zeros((T, k), xp.float32),
        # Messages move a few nats a sweep. From zero, a row that costs hundreds would long lose to no row at all.
        duals=xp.maximum(series.rows.outlier_cost + math.log(NEVER), 0),
        rates=xp.full(N + 1, settings.message_rates[1], xp.float32),
        evidence=xp.asarray(-xp.inf, xp.float32),
        log_prior=zero,
        certainty=zero,
    )


class _Progress(NamedTuple):
    state: EMState
    best: EMState
    gain: AnyArray  # Of the best evidence, in the last round.
    pace: AnyArray  # The gain that the next round can be expected to bring.


def run_em(
    models: tuple[NoiseModel, ...],
    series: Series,
    state: EMState,
    rival: AnyArray,
    most_rounds: AnyArray,
    find_pool: PoolFinder | None = None,
) -> EMState:
    """Runs EM until it stalls, or lags the `rival` evidence by more than it can make up. Returns its best state.

    The `models` differ in their M-step alone, and `state.hypothesis` picks one.
    """
    xp, settings = namespace(state.mode), series.settings
    size = xp.minimum(series.times.live.sum(), series.rows.live.sum()).astype(xp.float32)

    def is_promising(progress: _Progress) -> AnyArray:
        climbing = progress.pace > settings.stall * size + 0.3
        in_reach = rival < progress.best.evidence + settings.lookahead * progress.pace + xp.sqrt(size)
        rounds = progress.state.rounds
        return (rounds < most_rounds) & ((rounds == 0) | (climbing & in_reach))

    def one_round(progress: _Progress) -> _Progress:
        last = progress.state
        refits = [functools.partial(m_step, model.refit, series, last) for model in models]
        noise, parameters, aligned = switch(last.hypothesis.model, refits)
        pool = None if find_pool is None else find_pool(noise, aligned)
        state = e_step(models[0].cost, models[0].predict, series, last._replace(noise=noise), parameters, pool)

        # At first the evidence can fall while the lists and messages are still on the move, so any change is progress.
        gain = xp.abs(state.evidence - xp.where(last.rounds > 0, progress.best.evidence, state.evidence))
        gain = xp.where((state.evidence > progress.best.evidence) | (last.rounds < 3), gain, 0)
        # The draws make the evidence jitter, so the pace is a mean over two rounds unless the beliefs are certain.
        pace = xp.where((state.certainty >= settings.certain) | (last.rounds == 1), gain, (gain + progress.gain) / 2)
        best = select(state.evidence >= progress.best.evidence, state, progress.best)
        return _Progress(state, best, gain, xp.where(last.rounds == 0, size, pace))

    return while_loop(is_promising, one_round, _Progress(state, state, size, size)).best


@step(static=1, small=2**14)
def m_step(refit: Callable[..., Any], series: Series, state: EMState) -> tuple[Any, Array, Array]:
    """The noise parameters that fit the drawn steps, their number, and the series as the modes align it."""
    steps = state.steps
    before = values_of(series, jnp.where(steps.after_vacancy, NO_ROW, steps.last_row))
    noise, count = refit(state.noise, series, before, values_of(series, steps.row))
    noise = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), noise, state.noise)
    return noise, jnp.asarray(count, jnp.float32), values_of(series, state.mode)


@step(static=2)
def e_step(
    cost: Callable[..., Array],
    predict: Callable[..., Any] | None,
    series: Series,
    state: EMState,
    noise_parameters: Array,
    pool: Array | None,
) -> EMState:
    """Refits the prior, renews the lists, propagates beliefs, and draws the next M-step's data."""
    hypothesis, settings, live = state.hypothesis, series.settings, series.times.live
    series = unmerged(series, hypothesis.uses_file_order)
    smoothing = jnp.where((state.rounds == 0) & ~state.is_fixed, jnp.float32(settings.initial_smoothing), 0)
    prior = fit_prior(series, hypothesis, state.steps, smoothing)
    rows = renewed_lists(predict, series, state, prior, pool)
    chain = build_chain(cost, state.noise, prior, series, rows)
    messages = _kept_messages(state, chain)
    beliefs = propagate(chain, messages, state.rates, settings.fractional_exponent, settings.sweeps, settings)

    k = rows.shape[1]
    marginals = jnp.concatenate([beliefs.marginals[:, :k], beliefs.marginals[:, k:].sum(axis=1, keepdims=True)], axis=1)
    times = jnp.arange(len(rows), dtype=jnp.int32)
    earlier, current = draw_slots(chain, beliefs, _quasi_random(state))
    last_row = last_rows(rows, slots_for(k, settings))[times[None], earlier]
    steps = Steps(last_row, (earlier >= k) | (times == 0)[None], chain.rows[times[None], current])

    # Messages that have not settled let a row be used twice, which flatters the evidence.
    evidence = beliefs.log_partition - settings.double_use_penalty * double_use(chain, beliefs.marginals)
    evidence += settings.outlier_penalty * surplus_rows(series) - log_normaliser(series, prior)
    evidence -= noise_parameters + prior.parameters
    follows = link_weights(series, prior, steps.last_row, steps.row) + jump_weights(series, prior, steps.row.T).T
    mode = chain.rows[times, jnp.argmax(marginals, axis=1)]
    pairs = jnp.minimum(live.sum(dtype=jnp.float32), series.rows.live.sum(dtype=jnp.float32))
    return state._replace(
        rounds=state.rounds + 1,
        steps=steps,
        mode=mode,
        rows=rows,
        marginals=marginals,
        messages=beliefs.messages[:, :k],
        duals=beliefs.duals,
        rates=beliefs.rates,
        evidence=jnp.where(jnp.isfinite(evidence), evidence, -jnp.inf),
        log_prior=jnp.sum(jnp.where(steps.row != NO_ROW, jnp.log(follows), 0)) / len(steps.row),
        certainty=jnp.sum(jnp.where(mode == NO_ROW, 0, marginals.max(axis=1))) / pairs,
    )


def renewed_lists(
    predict: Callable[..., Any] | None, series: Series, state: EMState, prior: OrderPrior, pool: Array | None
) -> Array:
    """Each time's list: the likeliest of its rows so far, and new ones that the noise model or the file suggest."""
    k = state.rows.shape[1]
    centres, whiteners = (predict or _near_the_reference)(state.noise, series, values_of(series, state.mode))
    _, ranking = jax.lax.top_k(state.marginals[:, :k], min(k, 3))
    likeliest = jnp.take_along_axis(state.rows, ranking, axis=1)
    likeliest = jnp.where(state.rounds == 0, state.initial_order[:, None], likeliest)
    continuing = jnp.where(state.hypothesis.uses_file_order, candidates.continuations(series, likeliest, prior), NO_ROW)
    offers = [
        (jnp.stack([series.times.known_row, state.initial_order], axis=1), jnp.ones((1, 2), jnp.float32)),
        (state.rows, state.marginals[:, :k]),
        candidates.by_rank(continuing),
        candidates.by_rank(candidates.nearest(series, prior, centres, whiteners, k, pool)),
    ]
    rows = candidates.best_of(series, offers, k)
    return jnp.where(state.is_fixed & (rows != state.initial_order[:, None]), NO_ROW, rows)


def _kept_messages(state: EMState, chain: Chain) -> Array:
    """A row that stays on a list keeps its message, and a new one starts from its dual variable."""
    stays = state.rows[:, :, None] == chain.rows[:, None]
    kept = jnp.max(jnp.where(stays, state.messages[:, :, None], -FORBIDDEN), axis=1)
    messages = jnp.where(kept > -FORBIDDEN, kept, state.duals[chain.rows])
    return jnp.where(chain.rows == NO_ROW, 0, messages)


def _near_the_reference(noise: Any, series: Series, aligned: Array) -> tuple[Array, Array]:
    return series.x[None], jnp.eye(series.x.shape[1], dtype=series.x.dtype)[None]


def _quasi_random(state: EMState) -> Array:
    """Two uniform numbers for each draw and time, from a Weyl sequence. Padding does not change them."""
    draws, T = state.steps.row.shape
    irrationals = jnp.sqrt(jnp.array([2, 3], jnp.float32))[:, None, None]
    counter = jnp.arange(T, dtype=jnp.float32)[None] % 997 + 1009 * state.rounds.astype(jnp.float32)
    strata = jnp.arange(draws, dtype=jnp.float32)[None, :, None] * jnp.stack([1 / draws, 0.382])[:, None, None]
    return (irrationals * counter[None] + strata + state.phase) % 1
