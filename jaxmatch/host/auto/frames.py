"""An unknown frame: the columns of `y` are a linear map of the reference's. The evidence picks among guesses."""

import dataclasses
import functools

import numpy as np

from jaxmatch.engine import columns, starts, stretches
from jaxmatch.engine.canonical import normalised
from jaxmatch.engine.fits import misfit
from jaxmatch.engine.missing import interpolate
from jaxmatch.engine.runs import STUDENT, Start, order_of, start_from
from jaxmatch.engine.series import values_of
from jaxmatch.host.auto.problem import Alignment, Problem
from jaxmatch.host.auto.runs import Found, run_starts
from jaxmatch.host.auto.solvers import sparse_solvers
from jaxmatch.host.rounding import assign

_COLUMN_WORK = 3_000_000  # Entries of cost matrices to spend on choices of columns.
_ROTATIONS_TRIED, _ROTATIONS_KEPT, _POLISHED, _RUN = 256, 12, 4, 2  # Fewer guesses pass each test.


def search_frames(problem: Problem) -> tuple[Problem, list[Found]]:
    """Runs in the likeliest frames, and the problem in the frame of the best."""
    (T, a), (N, b), settings = problem.x.shape, problem.y.shape, problem.settings
    choices = columns.likely_columns(problem.x, problem.y, assign, max(_COLUMN_WORK // N**2, 3))
    x, y = (normalised(z, z)[0].astype(np.float32) for z in (problem.x, problem.y))
    x, may_mix = interpolate(x)[0], min(T, N) >= settings.rows_per_column * (a + 1)

    def aligned_as(reference: np.ndarray, rows: np.ndarray, log_prior: float = 0.0) -> Alignment:
        return dataclasses.replace(
            problem, x=reference.astype(x.dtype), y=rows.astype(x.dtype), log_prior=log_prior
        ).whole()

    # The two series as they are. Only regressions read it, as its columns do not correspond.
    unpaired = aligned_as(np.zeros((T, b)), y).series
    unpaired = unpaired._replace(times=unpaired.times._replace(x=x))
    misfit_of, solvers = functools.partial(misfit, unpaired), sparse_solvers(unpaired)

    def by_columns(choice: np.ndarray, rounds: int) -> np.ndarray:
        series = aligned_as(columns.picked(x, choice), y).series
        return starts.polish(series, solvers, starts.in_standard_units(series, solvers), rounds)

    def starts_from(order: np.ndarray) -> list[tuple[Alignment, Start]]:
        """In the two frames that the order suggests: with columns paired off, and with a full map, which costs more."""
        aligned = values_of(unpaired, order)
        frames = [aligned_as(columns.partners(x, aligned, assign), y)]
        if may_mix:
            frames.append(aligned_as(*columns.unmixed(x, y, aligned), -a * b))
        rounds, moves = settings.polishing_rounds, []
        for frame in frames:
            fresh = starts.polish(frame.series, solvers, starts.in_standard_units(frame.series, solvers), rounds)
            moves += [(frame, start_from(one, STUDENT)) for one in (order, fresh)]
        return moves

    likeliest = sorted(choices, key=lambda choice: misfit_of(by_columns(choice, 1)))[:_POLISHED]
    orders = sorted((by_columns(choice, settings.polishing_rounds + 1) for choice in likeliest), key=misfit_of)[:_RUN]
    if may_mix:
        turned = starts.in_other_frames(unpaired, solvers, _ROTATIONS_TRIED, _ROTATIONS_KEPT)[:_POLISHED]
        polished = [starts.polish(unpaired, solvers, one, 2 * settings.polishing_rounds, mixing=True) for one in turned]
        if problem.file_order:
            polished.append(stretches.as_filed(unpaired))
        orders += sorted(polished, key=misfit_of)[:_RUN]

    found = run_starts(problem, [start for order in orders for start in starts_from(order)], [])
    for _ in range(settings.restart_stages):
        leader = found[0]
        if leader.run.certainty > settings.certain:
            break
        found = run_starts(problem, starts_from(order_of(leader.alignment.series, solvers, leader.run)), found)
        if found[0].run.evidence < leader.run.evidence + settings.restart_gain * N:
            break
    best = found[0].alignment
    return dataclasses.replace(problem, x=best.series.x, y=best.series.y, log_prior=best.log_prior), found
