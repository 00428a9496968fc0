"""Which starts are run, and when. EM is local, so the search has stages, and each builds on the best run so far."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch._jax import AnyArray, namespace
from jaxmatch._jax.hosted import scan, switch
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.em import CVAR, INDEPENDENT, STUDENT, Run, Start
from jaxmatch.engine.prepare.series import Series, unmerged
from jaxmatch.engine.prior import Hypothesis
from jaxmatch.engine.search import file_order, starts
from jaxmatch.engine.search.adequacy import is_explained
from jaxmatch.engine.selection.decision import best_order
from jaxmatch.engine.solvers import Solvers


class Leader(NamedTuple):
    """What the next stage needs to know of the run of highest evidence."""

    order: AnyArray
    hypothesis: Hypothesis
    evidence: AnyArray
    certainty: AnyArray
    is_explained: AnyArray  # See `adequacy`.
    gain: AnyArray  # By how much the last stage raised the evidence.


class Stage(NamedTuple):
    """One or two starts, which are run if the stage is due."""

    starts: Callable[[Leader], list[Start]]
    is_due: Callable[[Leader], AnyArray] = lambda leader: ~leader.is_explained
    problem: Series | None = None  # Another of the same shape to run on. Only the last stage may have one.


def no_leader(series: Series) -> Leader:
    """Before the first run."""
    order, zero = namespace(series.y).full(len(series.x), NO_ROW, np.int32), np.float32(0)
    return Leader(order, Hypothesis(np.int32(INDEPENDENT), np.False_, np.False_), zero - np.inf, zero, np.False_, zero)


def first_stages(series: Series, solvers: Solvers, uses_file_order: bool, *extra: Stage) -> list[Stage]:
    """The Gaussian models from assignment; the Student-t if they leave doubt; then the file's order, if it may be used.

    The `extra` stages follow the Student-t's.
    """

    def gaussian(_: Leader) -> list[Start]:
        plain = solvers.assign(series, series.x, series.y)
        return [Start(plain, Hypothesis(CVAR)), Start(plain, Hypothesis(INDEPENDENT))]

    def student(leader: Leader) -> list[Start]:
        standard = starts.in_standard_units(series, solvers)
        return [Start(order, Hypothesis(STUDENT)) for order in (leader.order, standard)]

    def unless_placed(stage: Stage) -> Stage:
        def is_due(leader: Leader) -> AnyArray:
            is_placed = leader.hypothesis.uses_file_order & (leader.certainty > series.settings.settled)
            return stage.is_due(leader) & ~is_placed

        return stage._replace(is_due=is_due)

    uniform = [Stage(gaussian), Stage(student), *extra] if series.can_learn else [Stage(gaussian)]
    ordered = file_order_stages(series, solvers) if uses_file_order else []
    # On a long series, placing the file's stretches is far quicker than assigning its rows, and is often enough.
    return [*ordered[:1], *map(unless_placed, uniform + ordered)] if series.is_long else uniform + ordered


def file_order_stages(series: Series, solvers: Solvers) -> list[Stage]:
    """From the file's stretches; and if a uniform shuffle is rejected, from the leader and from the file as it is."""
    in_order = Hypothesis(STUDENT if series.can_learn else INDEPENDENT, uses_file_order=True)
    is_ordered = file_order.order_test(series)
    # Stretches of a rough series can escape the test, so where it is cheap they are placed regardless.
    is_tried = ~file_order.is_sorted_by_value(series) & (not series.is_long)

    def with_links(leader: Leader) -> list[Start]:
        onward = leader.hypothesis._replace(uses_file_order=True)
        return [
            Start(file_order.by_correlation(series, solvers), in_order, is_due=~leader.is_explained),
            Start(leader.order, onward, is_due=is_ordered(leader.order) & (leader.evidence > -np.inf)),
        ]

    def as_filed(_: Leader) -> list[Start]:
        left_alone = Start(file_order.as_filed(series), in_order, is_fixed=True)
        return [left_alone, Start(file_order.slightly_late(series, solvers), in_order)]

    def at_best_lag(_: Leader) -> list[Start]:
        order = file_order.at_best_lag(series)
        is_new = (order != file_order.as_filed(series)).any()
        return [Start(order, in_order, is_fixed, is_due=is_new) for is_fixed in (True, False)]

    return [
        Stage(with_links, lambda leader: is_ordered(leader.order) | (is_tried & ~leader.is_explained)),
        Stage(as_filed, lambda leader: is_ordered(leader.order) & ~leader.is_explained),
        Stage(at_best_lag, lambda leader: is_ordered(leader.order) & ~leader.is_explained),
    ]


def explosive_stages(series: Series, solvers: Solvers) -> list[Stage]:
    """Only the paper's model fits such a series. Its noise grows as it does, so just the sizes of rows correspond."""
    order = solvers.assign(series, *(np.log1p(np.nansum(abs(z), axis=1, keepdims=True)) for z in (series.x, series.y)))
    return [Stage(lambda _: [Start(order, Hypothesis(CVAR), is_fixed) for is_fixed in (True, False)])]


def restart_stages(series: Series, uses_file_order: bool) -> list[Stage]:
    """Starts that no swap of rows leads to from the leader's order, and that a smooth series may fit as well."""
    xp, settings = namespace(series.y), series.settings

    def shifted(leader: Leader, is_fixed: bool = False) -> list[Start]:
        return [Start(xp.roll(leader.order, shift), leader.hypothesis, is_fixed) for shift in (1, -1)]

    def trimmed(leader: Leader) -> AnyArray:
        """Heavy tails can absorb misplaced and foreign rows, so the worst pairs are undone, unless links hold them."""
        return xp.where(leader.hypothesis.uses_file_order, leader.order, starts.without_worst(series, leader.order))

    def as_student(leader: Leader) -> list[Start]:
        return [Start(trimmed(leader), leader.hypothesis._replace(model=STUDENT))]

    def with_outliers(leader: Leader) -> list[Start]:
        order, hypothesis = trimmed(leader), leader.hypothesis._replace(allows_outliers=True)
        return [Start(order, hypothesis._replace(model=model)) for model in (CVAR, STUDENT)]

    shifted_again = Stage(shifted, lambda leader: leader.gain > min(len(series.x), len(series.y)) ** 0.5)
    # With links EM may undo a shift piece by piece, and so lose the rival that the confidence needs.
    shifted_whole = Stage(lambda leader: shifted(leader, True), lambda leader: leader.hypothesis.uses_file_order)
    stages = [
        Stage(as_student),
        Stage(shifted),
        *[shifted_again] * (settings.restarts - 1),
        *[shifted_whole] * uses_file_order,
        Stage(with_outliers, lambda leader: ~leader.is_explained & (leader.certainty > 1 / 2)),
    ]
    return stages if series.can_learn else []


def run_stages(
    series: Series, solvers: Solvers, stages: list[Stage], leader: Leader, rival: float = -np.inf
) -> tuple[Leader, Any]:
    """Works through the stages in one loop, so that a traced search compiles EM once.

    Returns the last leader, and the runs as the outputs of a `scan`. A run stops early if it cannot reach the leader's
    evidence, or that of a `rival` from another search.
    """
    xp, skipped = namespace(series.y), Start(leader.order, leader.hypothesis, np.False_, np.False_, np.float32(0))

    def starts_of(stage: Stage, leader: Leader) -> list[Start]:
        def pair() -> list[Start]:
            """A loop needs one shape and one type."""
            given = [*stage.starts(leader), skipped][:2]
            return jax.tree.map(lambda z, like: xp.asarray(z, like.dtype), given, [skipped] * 2)

        return switch(stage.is_due(leader), [lambda: [skipped] * 2, pair])

    def leader_of(run: Run, last: Leader) -> Leader:
        hypothesis = run.start.hypothesis
        order = best_order(unmerged(series, hypothesis.uses_file_order), run.marginals, solvers)
        gain = run.evidence - last.evidence
        return Leader(order, hypothesis, run.evidence, run.certainty, is_explained(series, run), gain)

    def one_stage(leader: Leader, number: AnyArray) -> tuple[Leader, list[Run]]:
        pair = switch(number, [functools.partial(starts_of, stage, leader) for stage in stages])
        pair = [start._replace(phase=number.astype(np.float32) * 2**0.5 % 1) for start in pair]
        problem = switch(number == len(stages) - 1, [lambda: series, lambda: stages[-1].problem or series])
        runs = solvers.run(problem, pair, xp.maximum(leader.evidence, rival))
        leader = leader._replace(gain=np.float32(0))
        if not runs:  # The host leaves out the starts that are not due.
            return leader, runs
        best = switch(runs[-1].evidence > runs[0].evidence, [lambda: runs[0], lambda: runs[-1]])
        return switch(best.evidence > leader.evidence, [lambda: leader, lambda: leader_of(best, leader)]), runs

    return scan(one_stage, leader, xp.arange(len(stages)))
