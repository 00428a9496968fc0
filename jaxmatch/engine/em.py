"""Expectation maximisation from one start: the noise model and the beliefs about the order improve each other."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmatch._jax import AnyArray, delayed
from jaxmatch._jax.hosted import step, switch, while_loop
from jaxmatch.chain import FORBIDDEN, NO_ROW, Chain
from jaxmatch.engine.inference.candidates import renewed_lists
from jaxmatch.engine.inference.marginals import Marginals
from jaxmatch.engine.inference.messages import double_use, draw_slots, propagate
from jaxmatch.engine.inference.transitions import build_chain, last_rows
from jaxmatch.engine.noise import cvar, independent, student
from jaxmatch.engine.noise.autoregression import negative_log_density, predictions, standard_noise
from jaxmatch.engine.noise.model import NoiseModel
from jaxmatch.engine.prepare.series import Series, look_up, unmerged, values_of
from jaxmatch.engine.prior import NEVER, Hypothesis, Steps, fit_prior, jump_weights, link_weights, log_normaliser

MODELS = [NoiseModel(standard_noise, negative_log_density, m.refit, predictions) for m in (independent, cvar, student)]
INDEPENDENT, CVAR, STUDENT = range(len(MODELS))  # The values of `Hypothesis.model`.


class Start(NamedTuple):
    """An initial order, and the hypothesis under which EM runs from it."""

    order: AnyArray  # (T,) Its rows stay on the lists, so that these always hold a whole order.
    hypothesis: Hypothesis
    is_fixed: AnyArray = False  # Whether to score the order as it is, in one round, and not to improve it.
    is_due: AnyArray = True  # A traced search has a fixed number of starts, and gives the others no rounds.
    phase: AnyArray = 0.0  # Of the quasi-random draws, from 0 to 1.


class Run(NamedTuple):
    """A run of EM, after any number of rounds."""

    start: Start
    noise: Any  # The noise model's parameters.
    marginals: Marginals
    mode: AnyArray  # (T,) Each time's likeliest row, or NO_ROW. Two times may share one.
    evidence: AnyArray  # The log likelihood summed over orders, with the penalties of `e_step`.
    log_prior: AnyArray  # The mean log prior weight of the links and jumps that were drawn.
    certainty: AnyArray  # The marginals of the modes that are rows, summed, over min(T, N).

    # What the next round resumes from.
    steps: Steps  # Drawn from the beliefs.
    messages: AnyArray  # (T, k)
    duals: AnyArray  # (N,)
    rates: AnyArray  # (N + 1,)
    rounds: AnyArray
    record: AnyArray  # The best evidence so far.
    gain: AnyArray  # Of that record, in the last round.
    reach: AnyArray  # The evidence that more rounds might attain; -inf once the run has stalled.


def run_em(
    models: Sequence[NoiseModel],
    series: Series,
    run: Run,
    rival: AnyArray,
    find_pool: Callable[[Any, AnyArray], AnyArray] | None = None,
) -> Run:
    """Runs EM until it stalls, or cannot reach the `rival` evidence. Returns its best round.

    The `models` differ in their M-step alone, and the hypothesis picks one. On a long series, `find_pool` gives the
    rows that each time may list, from the noise parameters and the modes.
    """

    def one_round(runs: tuple[Run, Run]) -> tuple[Run, Run]:
        last, best = runs
        m_steps = [functools.partial(m_step, model, series, last) for model in models]
        noise, parameters = switch(last.start.hypothesis.model, m_steps)
        pool = None if find_pool is None else find_pool(noise, last.mode)
        # Any model would do. With the last, a run of the Student-t alone shares this trace.
        run = e_step(models[-1], series, last._replace(noise=noise), parameters, pool)
        return run, switch(run.evidence >= best.evidence, [lambda: best, lambda: run])

    return while_loop(lambda runs: runs[0].reach > rival, one_round, (run, run))[1]


@step(static=2, optimised=False)
def initialise(start_noise: Callable[[Series], Any], k: int, series: Series, start: Start) -> Run:
    """A run that believes in the initial order, with empty lists of length k."""
    T, N, zero = len(series.x), len(series.y), jnp.zeros((), jnp.float32)
    order = look_up(unmerged(series, start.hypothesis.uses_file_order).rows.representative, start.order)
    last_row, draws = delayed(order, NO_ROW), 1 if series.is_long else series.settings.draws
    return Run(
        start=start._replace(order=order),
        noise=jax.tree.map(lambda z: z if hasattr(z, "dtype") else jnp.asarray(z, series.x.dtype), start_noise(series)),
        marginals=Marginals(jnp.full((T, k + 1), NO_ROW, jnp.int32), jnp.zeros((T, k + 1), jnp.float32)),
        mode=order,
        evidence=zero - jnp.inf,
        log_prior=zero,
        certainty=zero,
        steps=Steps(*(jnp.tile(z, (draws, 1)) for z in (last_row, last_row == NO_ROW, order))),
        messages=jnp.zeros((T, k), jnp.float32),
        # Messages move a few nats a sweep. From zero, a row that costs hundreds would long lose to no row at all.
        duals=jnp.maximum(series.rows.outlier_cost + math.log(NEVER), 0),
        rates=jnp.full(N + 1, series.settings.message_rates[1], jnp.float32),
        rounds=jnp.zeros((), jnp.int32),
        record=zero - jnp.inf,
        gain=zero,
        reach=zero + jnp.where(start.is_due, jnp.inf, -jnp.inf),
    )


def m_step(model: NoiseModel, series: Series, run: Run) -> tuple[Any, Array]:
    """The noise parameters that fit the drawn steps, and their number."""
    compiled = _optimised_refit if model is MODELS[STUDENT] else _quick_refit  # The others are too cheap to repay it.
    return compiled(model.refit, series, run.noise, run.steps)


def _refit(refit: Callable[..., Any], series: Series, last: Any, steps: Steps) -> tuple[Any, Array]:
    before = values_of(series, jnp.where(steps.after_vacancy, NO_ROW, steps.last_row))
    noise, count = refit(last, series, before, values_of(series, steps.row))
    return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), noise, last), jnp.asarray(count, jnp.float32)


_optimised_refit, _quick_refit = step(static=1)(_refit), step(static=1, optimised=False)(_refit)


@step(static=1)
def e_step(model: NoiseModel, series: Series, run: Run, noise_parameters: Array, pool: Array | None) -> Run:
    """Refits the prior, renews the lists, propagates beliefs, and draws the next M-step's data."""
    (initial_order, hypothesis, is_fixed), settings = run.start[:3], series.settings
    series = unmerged(series, hypothesis.uses_file_order)
    smoothing = jnp.where((run.rounds == 0) & ~is_fixed, jnp.float32(settings.initial_smoothing), 0)
    prior = fit_prior(series, hypothesis, run.steps, smoothing)
    rows = renewed_lists(model.predict, run.noise, series, prior, initial_order, run.marginals, run.mode, pool)
    rows = jnp.where(is_fixed & (rows != initial_order[:, None]), NO_ROW, rows)
    chain = build_chain(model.cost, run.noise, prior, series, rows)
    beliefs = propagate(chain, _kept_messages(run, chain), run.rates, settings.sweeps, settings)

    times, k = jnp.arange(len(rows), dtype=jnp.int32), rows.shape[1]
    earlier, current = draw_slots(chain, beliefs, _quasi_random(run))
    last_row = last_rows(series, rows)[times[None], earlier]
    steps = Steps(last_row, (earlier >= k) | (last_row == NO_ROW), chain.rows[times[None], current])
    follows = link_weights(series, prior, steps.last_row, steps.row) + jump_weights(series, prior, steps.row.T).T

    # Each fitted parameter costs a nat (Akaike), and each departure from the paper's assumptions a few. Messages that
    # have not settled let a row be used twice, which inflates the evidence.
    departures = jnp.stack([hypothesis.model == STUDENT, hypothesis.uses_file_order, hypothesis.allows_outliers])
    evidence = beliefs.log_partition - log_normaliser(series, prior)
    evidence -= noise_parameters + prior.parameters + settings.hypothesis_penalty * departures.sum(dtype=jnp.float32)
    evidence -= settings.double_use_penalty * double_use(chain, beliefs.marginals)

    chances = jnp.hstack([beliefs.marginals[:, :k], beliefs.marginals[:, k:].sum(axis=1, keepdims=True)])
    mode = chain.rows[times, jnp.argmax(chances, axis=1)]
    run = run._replace(
        marginals=Marginals(chain.rows[:, : k + 1], chances),
        mode=mode,
        evidence=jnp.where(jnp.isfinite(evidence), evidence, -jnp.inf),
        log_prior=jnp.sum(jnp.where(steps.row != NO_ROW, jnp.log(follows), 0)) / len(steps.row),
        certainty=jnp.sum(jnp.where(mode == NO_ROW, 0, chances.max(axis=1))) / _pairs(series),
        steps=steps,
        messages=beliefs.messages[:, :k],
        duals=beliefs.duals,
        rates=beliefs.rates,
        rounds=run.rounds + 1,
    )
    return _with_outlook(series, run)


def _kept_messages(run: Run, chain: Chain) -> Array:
    """A row that stays on a list keeps its message, and a new one starts from its dual variable."""
    stays = run.marginals.rows[:, :-1, None] == chain.rows[:, None]
    kept = jnp.max(jnp.where(stays, run.messages[:, :, None], -FORBIDDEN), axis=1)
    messages = jnp.where(kept > -FORBIDDEN, kept, run.duals[chain.rows])
    return jnp.where(chain.rows == NO_ROW, 0, messages)


def _with_outlook(series: Series, run: Run) -> Run:
    """Sets the evidence that the run may yet reach: a few rounds at its present pace, and one standard error."""
    settings, pairs = series.settings, _pairs(series)
    # At first the evidence can fall while the lists and messages are still on the move, so any change is progress.
    gain = jnp.where((run.evidence > run.record) | (run.rounds <= 3), abs(run.evidence - run.record), 0)
    # The draws make the evidence jitter, so the pace is a mean over two rounds, unless the series is long or certain.
    is_steady = series.is_long | (run.certainty > 1 - settings.marginal_tolerance)
    pace = jnp.where(is_steady | (run.rounds == 2), gain, (gain + run.gain) / 2)
    pace = jnp.where(run.rounds == 1, pairs, pace)
    record = jnp.maximum(run.record, run.evidence)
    goes_on = (pace > settings.stall * pairs) & (run.rounds < settings.rounds) & ~run.start.is_fixed
    reach = jnp.where(goes_on, record + settings.lookahead * pace + jnp.sqrt(pairs), -jnp.inf)
    return run._replace(record=record, gain=gain, reach=jnp.where(goes_on & (run.rounds == 1), jnp.inf, reach))


def _pairs(series: Series) -> Array:
    return jnp.minimum(series.times.live.sum(dtype=jnp.float32), series.rows.live.sum(dtype=jnp.float32))


def _quasi_random(run: Run) -> Array:
    """Two uniform numbers for each draw and time, from a Weyl sequence. Padding does not change them."""
    draws, T = run.steps.row.shape
    irrationals = jnp.sqrt(jnp.array([2, 3], jnp.float32))[:, None, None]
    counter = jnp.arange(T, dtype=jnp.float32)[None] % 997 + 1009 * run.rounds.astype(jnp.float32)
    strata = jnp.arange(draws, dtype=jnp.float32)[None, :, None] * jnp.stack([1 / draws, 0.382])[:, None, None]
    return (irrationals * counter[None] + strata + run.start.phase) % 1
