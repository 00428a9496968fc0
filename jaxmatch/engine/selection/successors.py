"""The null hypothesis that `y` depends only on its own past. Any two smooth series seem related without it."""

import numpy as np

from jaxmatch._jax import AnyArray, namespace
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.em import STUDENT, Start
from jaxmatch.engine.prepare.series import UNBOUNDED, Series, inverse, padded, prepare
from jaxmatch.engine.prior import Hypothesis
from jaxmatch.engine.search.schedule import Leader, Stage
from jaxmatch.engine.solvers import Solvers


def successor_evidence(series: Series, solvers: Solvers, leader: Leader) -> AnyArray:
    """The evidence of EM on the successor problem, from the leader's order; -inf where that cannot matter."""
    if not series.can_learn:
        return np.float32(-np.inf)
    stage = successor_stage(series)
    runs = solvers.run(stage.problem or series, stage.starts(leader), leader.evidence)
    return runs[0].evidence if runs else np.float32(-np.inf)


def successor_stage(series: Series) -> Stage:
    """Each row starts out followed by the one that the leader puts next."""
    xp, N, problem = namespace(series.y), len(series.y), _successor_problem(series)

    def starts(leader: Leader) -> list[Start]:
        path = xp.argsort(inverse(leader.order, N), stable=True).astype(xp.int32)
        order = xp.pad(xp.roll(path, -1)[inverse(path, N)], (0, len(problem.x) - N), constant_values=NO_ROW)
        return [Start(order, Hypothesis(STUDENT, leader.hypothesis.uses_file_order), is_due=~leader.is_explained)]

    return Stage(starts, problem=problem)


def _successor_problem(series: Series) -> Series:
    """A matching problem in which each row picks the row that comes after it.

    It takes the length of a longer reference, and spells out even steps, so that both share their compiled programs.
    """
    xp, N, rows = namespace(series.y), len(series.y), series.rows
    own = prepare(series.y, series.y, series.settings, gap=None if series.times.gap is None else xp.ones(N, xp.int32))
    # The rows are not in time order, so only their levels may predict, and not the steps between them.
    levels = xp.concatenate([own.times.regressors[..., :1], xp.zeros_like(own.times.regressors[..., 1:])], axis=2)
    times = own.times._replace(regressors=levels, place=rows.position, excluded_row=rows.representative)
    reach = xp.minimum(series.band[1] - series.band[0] + 1, UNBOUNDED)
    own = own._replace(times=times, rows=rows._replace(is_known=xp.zeros(N, bool)), band=xp.stack([-reach, reach]))
    return padded(own._replace(settings=series.settings), max(len(series.x), N), N)
