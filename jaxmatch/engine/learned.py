"""`learned`: the whole search as one pure function."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmatch._jax import large
from jaxmatch._jax.hosted import select
from jaxmatch.chain import NO_ROW
from jaxmatch.engine import calibration, em, search
from jaxmatch.engine.canonical import column_order, normalised, row_order
from jaxmatch.engine.conclusion import conclude
from jaxmatch.engine.decision import Solvers, modes
from jaxmatch.engine.dense import dense_solvers
from jaxmatch.engine.fits import synchrony
from jaxmatch.engine.noise.model import NoiseModel
from jaxmatch.engine.runs import MODELS, STUDENT, Run, Start, finished, run_from, start_from
from jaxmatch.engine.search import Leader, Stage
from jaxmatch.engine.selection import Rivals
from jaxmatch.engine.series import Series, delay_band, known_rows_fit, look_up, prepare, steps_between
from jaxmatch.engine.settings import DEFAULTS
from jaxmatch.results import Estimate, status_of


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
    known: Int[Array, " N"] | None = None,
    shuffle: str = "uniform",
    rounds: int = DEFAULTS.rounds,
    candidates: int = DEFAULTS.candidates,
) -> Estimate:
    r"""The order with the highest expected recovery, and its confidence, from nothing but the two series.

    .. math:: \operatorname*{arg\,max}_{\text{order}} \sum_t \sum_h w_h \, p(\text{order}[t] \mid x, y, h)

    Each :math:`h` is a run of EM, which learns the noise from one start, and :math:`w_h` is its weight. The starts,
    the models and the weights are those of ``match(x, y)``, which also searches windows and frames.

    Args:
        key: A random key.
        x: The reference, shape `(T, d)`. NaN is a missing cell.
        y: The shuffled series, shape `(N, d)`. NaN is a missing cell.
        rounding: How assignments are solved; see `solve_assignment`.
        noise: A model of your own, in place of the built-in ones. It sees the series in their own units.
        times: The reference's times, shape `(T,)`, where its steps are uneven. They must increase.
        max_delay: How many places a row may be from its time, or None for any.
        known: Each row's position in `x`, or -1 where it is not known, shape `(N,)`.
        shuffle: "uniform" ignores the order of the rows of `y`, and "partial" learns how much of it is left.
        rounds: The most rounds of EM from each start.
        candidates: How many rows each time considers; twice as many on a series of at most 128 rows.

    Returns:
        An `Estimate` with the `order` and its `confidence`. Its status is `FAILED` if a value is infinite, no column
        has values in both series, `times` do not increase, or `known` repeats a time or lies out of range.

    Raises:
        ValueError: If `shuffle` is neither "uniform" nor "partial".

    Example:
        >>> x, y = jnp.array([[0.0], [1.0], [5.0]]), jnp.array([[5.1], [0.1], [0.9]])
        >>> learned_matching(jax.random.key(0), x, y).order.tolist()
        [1, 2, 0]
    """
    if shuffle not in ("uniform", "partial"):
        raise ValueError(f"shuffle must be 'uniform' or 'partial', not {shuffle!r}")
    T, N, file_order = len(x), len(y), shuffle == "partial"
    band = None if max_delay is None else delay_band(T, N, max_delay)
    ok = ~jnp.isinf(x).any() & ~jnp.isinf(y).any() & (~jnp.isnan(x).all(axis=0) & ~jnp.isnan(y).all(axis=0)).any()
    ok &= True if times is None else jnp.all(jnp.diff(times) > 0) & jnp.isfinite(times).all()
    ok &= True if known is None else known_rows_fit(known, T, band)

    if noise is None:
        columns = column_order(x, y)
        x, y, _ = normalised(x[:, columns], y[:, columns])
    position = row_order(y, known, banded=band is not None)
    series = prepare(
        x,
        y[position],
        dataclasses.replace(DEFAULTS, rounds=rounds, candidates=candidates),
        gap=None if times is None or T < 2 else steps_between(times),
        band=band,
        position=position,
        known=None if known is None else known[position],
    )
    solvers = dense_solvers(series, rounding)
    plain = solvers.assign(series.x, series.y)

    stages = search.uniform_stages(series, solvers, plain)
    stages += [search.file_order_stage(series, solvers)] if file_order else []
    stages += search.restart_stages(series, solvers, file_order)
    runs, successor_evidence = _search(key, MODELS if noise is None else (noise,), series, solvers, stages)

    synchronies = jax.lax.map(functools.partial(synchrony, series), modes(runs.marginals))
    rivals = Rivals(runs.hypothesis, runs.marginals, runs.evidence, runs.log_prior, synchronies)
    found = conclude(series, solvers, rivals, successor_evidence)
    ok &= jnp.isfinite(runs.evidence.max()) & jnp.any(found.order != NO_ROW)
    order = jnp.where(ok, look_up(position, found.order), NO_ROW)
    return Estimate(order, status_of(ok), confidence=jnp.where(ok, found.confidence, 0).astype(x.dtype))


def _search(
    key: Array, models: tuple[NoiseModel, ...], series: Series, solvers: Solvers, stages: list[Stage]
) -> tuple[Run, Array]:
    """The runs of all the stages, stacked, and the evidence that `y` follows only itself."""
    if not search.can_learn(series):
        return _run_stages(key, models, series, solvers, stages, series)[1], jnp.float32(-jnp.inf)

    successors, last_stage = calibration.successor_problem(series), search.successor_stage(series)
    if len(series.x) == len(series.y) and models == MODELS:
        # The two problems have one shape, so one loop serves both. EM is then compiled once, and not twice.
        runs = _run_stages(key, models, series, solvers, [*stages, last_stage], successors)[1]
        return jax.tree.map(lambda z: z[:-1], runs), runs.evidence[-1]

    leader, runs = _run_stages(key, models, series, solvers, stages, series)
    (start,), phase = last_stage.starts(leader), jax.random.uniform(key, dtype=jnp.float32)
    start = start._replace(wanted=last_stage.is_due(leader))
    return runs, _run(MODELS[STUDENT:], successors, start, leader.run.evidence, phase).evidence


def _run_stages(
    key: Array, models: tuple[NoiseModel, ...], series: Series, solvers: Solvers, stages: list[Stage], last: Series
) -> tuple[Leader, Run]:
    """Works through the stages in one loop, with the last one on the problem `last`. Returns the leader and all runs.

    A loop needs one shape, so each stage has as many starts as the widest. Those that are not wanted, or not due, run
    for no rounds and have an evidence of -inf.
    """
    unwanted = start_from(jnp.full(len(series.x), NO_ROW), STUDENT, wanted=False)
    no_run = finished(series, em.initialise(models[0], series, unwanted.hypothesis, unwanted.order))
    no_leader = Leader(no_run, unwanted.order, jnp.bool(False), jnp.float32(0))
    # Stages that share a function share a branch of the program. The last branch makes no starts.
    makers: dict[Any, Any] = {stage.starts: jax.jit(stage.starts) for stage in stages}
    counts = np.array([len(makers[stage.starts].eval_shape(no_leader)) for stage in stages])

    def padded_starts(maker: Callable[[Leader], list[Start]], leader: Leader) -> Start:
        starts = maker(leader)
        return jax.tree.map(lambda *each: jnp.stack(each), *starts, *[unwanted] * (counts.max() - len(starts)))

    branches = [functools.partial(padded_starts, maker) for maker in makers.values()]
    branches.append(functools.partial(padded_starts, lambda _: []))
    branch_of_stage = jnp.array([list(makers).index(stage.starts) for stage in stages])

    def one_stage(leader: Leader, now: tuple[Array, Array]) -> tuple[Leader, Run]:
        (number, phases), rival = now, leader.run.evidence
        is_due = jnp.stack([stage.is_due(leader) for stage in stages])[number]
        starts = jax.lax.switch(jnp.where(is_due, branch_of_stage[number], len(makers)), branches, leader)
        problem = select(number == len(stages) - 1, last, series)
        runs = jax.lax.map(lambda each: _run(models, problem, each[0], rival, each[1]), (starts, phases))
        best = jax.tree.map(lambda z: z[jnp.argmax(runs.evidence)], runs)
        best = select(best.evidence > rival, best, leader.run)
        return search.leader_of(series, solvers, best, best.evidence - rival), runs

    phases = jax.random.uniform(key, (len(stages), counts.max()), jnp.float32)
    leader, runs = jax.lax.scan(one_stage, no_leader, (jnp.arange(len(stages), dtype=jnp.int32), phases))
    real = np.nonzero(np.arange(counts.max()) < counts[:, None])
    return leader, jax.tree.map(lambda z: z[real], runs)


def _run(models: tuple[NoiseModel, ...], series: Series, start: Start, rival: Array, phase: Array) -> Run:
    """EM from one start. A single model, such as the caller's own, takes the place of the Student-t."""
    hypothesis = start.hypothesis if len(models) > 1 else start.hypothesis._replace(model=jnp.int32(STUDENT))
    return run_from(models, series, start._replace(hypothesis=hypothesis), rival, phase)
