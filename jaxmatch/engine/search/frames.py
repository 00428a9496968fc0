"""An unknown frame: the columns of `y` are a linear map of the reference's. The evidence decides among the guesses."""

import functools
import math

import numpy as np

from jaxmatch.engine.em import STUDENT, Start
from jaxmatch.engine.prepare.canonical import normalised
from jaxmatch.engine.prepare.missing import interpolate
from jaxmatch.engine.prepare.series import Series, values_of
from jaxmatch.engine.prior import Hypothesis
from jaxmatch.engine.search import column_maps, rotations, starts
from jaxmatch.engine.search.alignments import Alignment, Problem, best_first
from jaxmatch.engine.search.file_order import as_filed
from jaxmatch.engine.search.fits import misfit
from jaxmatch.engine.search.schedule import Leader, Stage
from jaxmatch.engine.solvers import Solvers

_COLUMN_WORK = 3_000_000  # Entries of cost matrices to spend on choices of columns.


def search_frames(problem: Problem) -> tuple[Problem, list[Alignment]]:
    """The problem in the best frame, and the searches in the likeliest ones, the best first."""
    (T, a), (N, b), settings, solvers = problem.x.shape, problem.y.shape, problem.settings, problem.solvers
    # The prior is even over the ways to pair the columns, with signs. One of them lines up any few rows.
    problem = problem._replace(log_prior=-math.log(math.perm(max(a, b), min(a, b)) * 2 ** min(a, b)))
    x, y = (normalised(z, z)[0].astype(np.float32) for z in (problem.x, problem.y))
    x, may_mix = interpolate(x)[0], min(T, N) >= settings.rows_per_column * (a + 1)

    def framed(reference: np.ndarray, rows: np.ndarray, log_prior: float = 0.0) -> Alignment:
        return problem._replace(x=reference.astype(x.dtype), y=rows.astype(x.dtype)).aligned(log_prior=log_prior)

    # The two series as they are. Only regressions read it, as its columns do not correspond.
    unpaired = framed(np.zeros((T, b)), y).series
    unpaired = unpaired._replace(times=unpaired.times._replace(x=x))
    misfit_of = functools.partial(misfit, unpaired)

    def assigned_in(frame: Alignment, rounds: int = settings.polishing_rounds) -> np.ndarray:
        return starts.polish(frame.series, solvers, starts.in_standard_units(frame.series, solvers), rounds)

    def with_frames_of(order: np.ndarray, found: list[Alignment]) -> list[Alignment]:
        """Searches the two frames that the order suggests: columns paired off, and a full map, which costs more."""
        aligned = values_of(unpaired, order)
        frames = [framed(column_maps.partners(x, aligned), y)]
        if may_mix:
            frames.append(framed(*column_maps.unmixed(x, y, aligned), -a * b))
        for frame in frames:
            both = [Start(each, Hypothesis(STUDENT)) for each in (order, assigned_in(frame))]
            found = best_first([*found, problem.run_from(frame, both, found)])
        return found

    choices = column_maps.likely_columns(problem.x, problem.y, max(_COLUMN_WORK // N**2, 3))
    frames = [framed(column_maps.picked(x, choice), y) for choice in choices]
    frames.sort(key=lambda frame: misfit_of(assigned_in(frame, 1)))
    orders = sorted(map(assigned_in, frames[: settings.screened]), key=misfit_of)[:2]
    if may_mix:
        guesses = _without_columns(unpaired, solvers, 2 * settings.screened)
        orders += sorted(guesses + [as_filed(unpaired)] * problem.uses_file_order, key=misfit_of)[:2]

    found: list[Alignment] = []
    for order in sorted(orders, key=misfit_of):
        found = with_frames_of(order, found)
    for _ in range(settings.restarts):
        best = found[0]
        found = with_frames_of(best.leader.order, found)
        if found[0].evidence < best.evidence + N**0.5:
            break
    return problem._replace(x=found[0].series.x, y=found[0].series.y, log_prior=found[0].log_prior), found


def mapped_stages(series: Series, solvers: Solvers) -> list[Stage]:
    """A start that allows for a linear map, for sensors whose axes differ although nobody said that they do."""
    (T, d), N, settings = series.x.shape, len(series.y), series.settings

    def mapped(_: Leader) -> list[Start]:
        order = min(_without_columns(series, solvers, 2), key=functools.partial(misfit, series))
        return [Start(order, Hypothesis(STUDENT))]

    # The map comes from the shapes of the two series, so both must cover about the same times.
    can_fit = d <= settings.coupled_columns and settings.rows_per_column * (d + 1) <= min(T, N) and 2 * T < 3 * N
    return [Stage(mapped)] if can_fit and not series.is_long else []


def _without_columns(series: Series, solvers: Solvers, count: int) -> list[np.ndarray]:
    """Polished orders: along the rows' curve in each direction, and from `count` ways to overlay the two clouds."""
    T, N, rounds = len(series.x), len(series.y), 2 * series.settings.polishing_rounds
    curve = rotations.along_curve(series.y)[np.arange(T) * N // T]
    u, v = rotations.whitened(series.x), rotations.whitened(series.y)
    overlaid = [solvers.assign(series, u @ R, v) for R in rotations.likely_rotations(u, v, count)]
    return [starts.polish(series, solvers, order, rounds, mixing=True) for order in (curve, curve[::-1], *overlaid)]
