"""Which starts are run, and when. `auto` and `learned` both work through these lists of stages."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from jaxmatch._jax import AnyArray, namespace
from jaxmatch._jax.hosted import cond, each
from jaxmatch.engine import calibration, starts, stretches
from jaxmatch.engine.adequacy import is_explained
from jaxmatch.engine.decision import Solvers
from jaxmatch.engine.fits import misfit
from jaxmatch.engine.noise.autoregression import NoiseParameters
from jaxmatch.engine.runs import CVAR, INDEPENDENT, STUDENT, Run, Start, order_of, start_from
from jaxmatch.engine.series import Series


class Leader(NamedTuple):
    """The best run so far, with what the next stage needs to know of it."""

    run: Run
    order: AnyArray
    is_explained: AnyArray  # See `adequacy`.
    gain: AnyArray  # By how much the last stage raised the best evidence.


class Stage(NamedTuple):
    """Starts that are run side by side, if the stage is due."""

    starts: Callable[[Leader], list[Start]]
    is_due: Callable[[Leader], AnyArray]


def leader_of(series: Series, solvers: Solvers, run: Run, gain: AnyArray) -> Leader:
    return Leader(run, order_of(series, solvers, run), is_explained(series, run), gain)


def uniform_stages(series: Series, solvers: Solvers, plain: AnyArray) -> list[Stage]:
    """The Gaussian models from `plain`, which is assignment's order, and then the Student-t if they leave doubt."""
    stages = [Stage(lambda _: gaussian_starts(plain), lambda _: True)]
    if can_learn(series):
        stages.append(Stage(lambda _: student_starts(series, solvers, plain), _is_unexplained))
    return stages


def file_order_stage(series: Series, solvers: Solvers) -> Stage:
    """Runs under the prior that learns the file's order, if a uniform shuffle can be rejected."""

    def from_leader_and_file(leader: Leader) -> list[Start]:
        onward = start_from(leader.order, leader.run.hypothesis.model, uses_file_order=True)
        return [onward, *(start._replace(wanted=~leader.is_explained) for start in file_order_starts(series, solvers))]

    may_tell, keeps_some = ~stretches.is_sorted_by_value(series), stretches.keeps_some_order(series)
    return Stage(
        from_leader_and_file, lambda leader: may_tell & (keeps_some | stretches.has_links(series, leader.order))
    )


def restart_stages(series: Series, solvers: Solvers, file_order: bool) -> list[Stage]:
    """Restarts from the leader, for as long as that finds a clearly better one; and then with outliers."""
    settings = series.settings
    if not can_learn(series):
        return []

    def has_improved(leader: Leader) -> AnyArray:
        return leader.gain > settings.restart_gain * min(len(series.x), len(series.y))

    def may_have_outliers(leader: Leader) -> AnyArray:
        return (leader.run.certainty > 1 / 2) & ~leader.is_explained

    again = functools.partial(restarts, series, solvers, file_order)
    stages = [Stage(again, has_improved if number else _is_unexplained) for number in range(settings.restart_stages)]
    if settings.trimmed_share:
        stages.append(Stage(functools.partial(outlier_starts, series), may_have_outliers))
    return stages


def successor_stage(series: Series) -> Stage:
    """The run that a match must beat. It is a run on `calibration.successor_problem`, and not on `series`."""

    def successors(leader: Leader) -> list[Start]:
        order = calibration.successors_in(leader.order, len(series.y))
        return [start_from(order, STUDENT, leader.run.hypothesis.uses_file_order)]

    return Stage(successors, _is_unexplained)


def gaussian_starts(plain: AnyArray) -> list[Start]:
    return [start_from(plain, CVAR), start_from(plain, INDEPENDENT)]


def student_starts(series: Series, solvers: Solvers, plain: AnyArray) -> list[Start]:
    """Assignment in a learned metric: from the plain order, from standard units, and after a linear map.

    Each is the only one to work on some real pairs.
    """
    xp, settings, (T, d), N = namespace(plain), series.settings, series.x.shape, len(series.y)
    standard, rounds = starts.in_standard_units(series, solvers), settings.polishing_rounds
    if max(T, N) > 2 * settings.long_series:
        return [start_from(starts.polish(series, solvers, standard, 1), STUDENT)]
    orders = list(each(lambda order: starts.polish(series, solvers, order, rounds), xp.stack([plain, standard])))
    # The map comes from the shapes of the two series, so both must cover about the same times.
    if d <= settings.frame_columns and settings.rows_per_column * (d + 1) <= min(T, N) and 2 * T < 3 * N:
        mapped = starts.in_other_frames(series, solvers, settings.rotations, 2)[0]
        orders.append(starts.polish(series, solvers, mapped, rounds + 1, mixing=True))
    return [start_from(order, STUDENT) for order in orders]


def file_order_starts(series: Series, solvers: Solvers) -> list[Start]:
    """The file as it is; its rows a little late; and its stretches placed by their steps."""
    orders = [stretches.as_filed(series), stretches.slightly_late(series, solvers)]
    if not is_long(series):
        orders.append(stretches.by_steps(series, solvers))
    model = STUDENT if can_learn(series) else INDEPENDENT
    left_alone = start_from(orders[0], model, uses_file_order=True, is_fixed=True)
    return [left_alone, *(start_from(order, model, uses_file_order=True) for order in orders)]


def restarts(series: Series, solvers: Solvers, file_order: bool, leader: Leader) -> list[Start]:
    """Orders that no swap of rows leads to from the leader's, and that a smooth series may fit as well."""
    xp, settings = namespace(series.y), series.settings
    best, order = leader.run, leader.order
    model, uses_file_order, _ = best.hypothesis
    restart = functools.partial(start_from, model=model, uses_file_order=uses_file_order)

    moves = [restart(xp.roll(order, shift)) for shift in (1, -1)]
    forwards, backwards = each(functools.partial(misfit, series), xp.stack([order, order[::-1]]))
    moves.append(restart(order[::-1], wanted=backwards < forwards + settings.reversal_margin))
    moves.append(restart(order, model=STUDENT, wanted=best.certainty < settings.certain))
    if file_order:  # EM may undo a shift piece by piece, and so lose the rival that the confidence needs.
        moves += [restart(xp.roll(order, shift), wanted=uses_file_order, is_fixed=True) for shift in (1, -1)]
    if file_order and not is_long(series) and isinstance(best.noise, NoiseParameters):
        placed_again = cond(uses_file_order, lambda: stretches.by_steps(series, solvers, best.noise), lambda: order)
        moves.append(restart(placed_again, wanted=uses_file_order))
    return moves


def outlier_starts(series: Series, leader: Leader) -> list[Start]:
    """Heavy tails can absorb foreign rows, so these start without the pairs that fit worst, unless links hold them."""
    uses_file_order = leader.run.hypothesis.uses_file_order
    trimmed = starts.without_worst(series, leader.order, series.settings.trimmed_share)
    order = namespace(trimmed).where(uses_file_order, leader.order, trimmed)
    return [start_from(order, model, uses_file_order, allows_outliers=True) for model in (CVAR, STUDENT)]


def can_learn(series: Series) -> bool:
    """Whether there are rows enough for the Student-t model."""
    return min(len(series.x), len(series.y)) >= series.settings.fewest_rows_to_learn


def is_long(series: Series) -> bool:
    """Whether a matrix of all times and rows would be too costly."""
    return max(len(series.x), len(series.y)) > series.settings.long_series


def _is_unexplained(leader: Leader) -> AnyArray:
    return ~leader.is_explained
