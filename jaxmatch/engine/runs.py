"""What goes into a run of EM, and what is kept of it."""

from typing import Any, NamedTuple

from jaxmatch._jax import AnyArray, namespace
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.decision import Marginals, Solvers, best_order
from jaxmatch.engine.em import EMState, PoolFinder, initialise, run_em
from jaxmatch.engine.noise import cvar, independent, student
from jaxmatch.engine.noise.model import NoiseModel
from jaxmatch.engine.prior import Hypothesis
from jaxmatch.engine.series import Series, unmerged

MODELS = independent.INDEPENDENT, cvar.CVAR, student.STUDENT
INDEPENDENT, CVAR, STUDENT = range(len(MODELS))  # The values of `Hypothesis.model`.


class Start(NamedTuple):
    """An initial order, and the hypothesis under which EM climbs from it."""

    order: AnyArray
    hypothesis: Hypothesis
    wanted: AnyArray  # A traced search has a fixed number of starts, and skips those that it does not want.
    is_fixed: AnyArray  # Whether to score the order as it is, in one round, and not to climb from it.


class Run(NamedTuple):
    """A finished run. The fields are those of `EMState`."""

    hypothesis: Hypothesis
    marginals: Marginals
    noise: Any
    evidence: AnyArray  # Here with the log prior of the hypothesis.
    log_prior: AnyArray
    certainty: AnyArray


def start_from(
    order: AnyArray,
    model: AnyArray,
    uses_file_order: AnyArray = False,
    allows_outliers: AnyArray = False,
    wanted: AnyArray = True,
    is_fixed: AnyArray = False,
) -> Start:
    xp = namespace(order)
    flags = [xp.asarray(flag, bool) for flag in (uses_file_order, allows_outliers, wanted, is_fixed)]
    return Start(order.astype(xp.int32), Hypothesis(xp.asarray(model, xp.int32), *flags[:2]), *flags[2:])


def run_from(
    models: tuple[NoiseModel, ...],
    series: Series,
    start: Start,
    rival: AnyArray,
    phase: AnyArray,
    k: int = 0,
    find_pool: PoolFinder | None = None,
) -> Run:
    """EM from one start. It stops early if it cannot reach the `rival` run's evidence.

    `phase` and `k` are as in `em.initialise`, and `find_pool` as in `em.run_em`.
    """
    xp, penalty = namespace(start.order), hypothesis_penalty(series, start.hypothesis)
    state = initialise(models[0], series, start.hypothesis, start.order, phase, k)
    state = state._replace(is_fixed=start.is_fixed)
    rounds = xp.where(start.wanted, xp.where(start.is_fixed, 1, series.settings.rounds), 0)
    return finished(series, run_em(models, series, state, rival + penalty, rounds, find_pool))


def hypothesis_penalty(series: Series, hypothesis: Hypothesis) -> AnyArray:
    """Minus the log prior of a hypothesis: each departure from the paper's assumptions costs a few nats."""
    xp = namespace(series.y)
    departures = xp.stack([hypothesis.model == STUDENT, hypothesis.uses_file_order, hypothesis.allows_outliers])
    return series.settings.hypothesis_penalty * departures.sum(dtype=xp.float32)


def finished(series: Series, state: EMState) -> Run:
    xp = namespace(state.rows)
    marginals = Marginals(xp.pad(state.rows, ((0, 0), (0, 1)), constant_values=NO_ROW), state.marginals)
    evidence = state.evidence - hypothesis_penalty(series, state.hypothesis)
    return Run(state.hypothesis, marginals, state.noise, evidence, state.log_prior, state.certainty)


def order_of(series: Series, solvers: Solvers, run: Run) -> AnyArray:
    """The run's own best order, with as many pairs as there can be."""
    return best_order(unmerged(series, run.hypothesis.uses_file_order), run.marginals, solvers)
