"""The entry point: brings the series to a canonical form, searches, and puts the answer in the caller's terms."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from jaxmatch.chain import NO_ROW
from jaxmatch.engine.em import CVAR, STUDENT, Start
from jaxmatch.engine.noise.autoregression import summary
from jaxmatch.engine.prepare.canonical import column_order, growth, normalised, row_order
from jaxmatch.engine.prepare.series import delay_band, look_up
from jaxmatch.engine.search import column_maps, file_order, starts
from jaxmatch.engine.search.alignments import Alignment, Problem
from jaxmatch.engine.search.frames import mapped_stages, search_frames
from jaxmatch.engine.search.links import with_links_placed
from jaxmatch.engine.search.schedule import explosive_stages, file_order_stages, first_stages, restart_stages
from jaxmatch.engine.search.windows import with_windows
from jaxmatch.engine.settings import DEFAULTS, Settings
from jaxmatch.engine.solvers import Solvers
from jaxmatch.host.auto import chunks
from jaxmatch.host.auto.answer import Answer, answer, result_fields
from jaxmatch.host.auto.solvers import sparse_solvers
from jaxmatch.host.inputs import shared_columns
from jaxmatch.host.precision import in_precision

_GROWING, _EXPLOSIVE = 2, 4  # Factors by which the steps grow from each quarter of the reference to the next.


class Given(NamedTuple):
    """What the caller knows besides the two series. The fields follow the arguments of `match`."""

    A: np.ndarray | None = None
    sigma: float | None = None
    times: np.ndarray | None = None
    same_frame: bool = True
    known: np.ndarray | None = None
    file_order: bool = True  # Whether the order of the rows may be used.
    settings: Settings = DEFAULTS


def auto(x: np.ndarray, y: np.ndarray, given: Given, max_delay: int | None, progress: bool) -> dict[str, Any]:
    """The fields of a `Result`, for float64 series in which NaN is a missing cell."""
    in_chunks = given.same_frame and chunks.are_needed(len(x), len(y), y.shape[1], max_delay)
    bar = tqdm(desc="Learning the noise", unit=" runs", delay=2, leave=False, disable=in_chunks or not progress)
    known = np.full(len(y), NO_ROW) if given.known is None else given.known

    def solve(times: slice, rows: slice, pilot: Answer | None) -> Answer:
        u, v = x[times], y[rows]
        inside = (times.start <= known[rows]) & (known[rows] < times.start + len(u))
        part = given._replace(
            times=None if given.times is None else given.times[times],
            known=np.where(inside, known[rows] - times.start, NO_ROW),
        )
        band = None if max_delay is None else delay_band(len(u), len(v), max_delay)
        with np.errstate(all="ignore"):
            return _solve(u, v, part, band, pilot, sparse_solvers(bar.update))

    # Statistics of columns with gaps warn of empty slices; the NaNs that they return are handled.
    with bar, warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if in_chunks and max_delay is not None:
            found = chunks.in_chunks(solve, x, y, known, max_delay, progress)
        else:
            found = solve(slice(0, None), slice(0, None), None)
        fields = result_fields(found, len(y), given.settings)
        if not given.same_frame:
            aligned = np.where(found.order[:, None] == NO_ROW, np.nan, y[found.order])
            fields["map"], fields["offset"] = column_maps.linear_map(x, aligned)
    return fields


def _solve(
    x: np.ndarray, y: np.ndarray, given: Given, band: tuple[int, int] | None, pilot: Answer | None, solvers: Solvers
) -> Answer:
    """Brings the problem to a form that does not depend on units or on the order of rows and columns, and back."""
    ours, theirs = _useful_columns(x, y, given)
    position = row_order(y[:, theirs], given.known, banded=band is not None)
    u, v, scale = x[:, ours], y[position][:, theirs], 1.0
    # Centring a series that grows would round its start away, and so would float32.
    factor = growth(u) if given.same_frame else 0
    dtype = np.float64 if factor > _GROWING else np.float32
    if given.same_frame and factor <= _GROWING:
        u, v, scale = normalised(u, v)
        u, v = u.astype(dtype), v.astype(dtype)
    problem = Problem(
        u,
        v,
        given.settings,
        position,
        known=np.asarray(given.known)[position],
        band=band,
        stamps=given.times,
        A=None if given.A is None else given.A[np.ix_(ours, ours)].astype(dtype),
        sigma=None if given.sigma is None else np.asarray(given.sigma / scale, dtype),
        uses_file_order=given.file_order,
        solvers=solvers,
    )
    with in_precision(dtype is np.float64):
        found = _searched(problem, given.same_frame, factor > _EXPLOSIVE, pilot)

    sigma = None if found.hypothesis.model == STUDENT else float(found.noise.sigma) * float(scale)
    found = found._replace(order=look_up(position, found.order).astype(np.int64), sigma=sigma)
    if not given.same_frame or found.evidence is None:  # These, and A, would be those of the frame that was searched.
        return found._replace(evidence=None, noise=None)
    noise = summary(found.noise, ours, x.shape[1], scale)
    A = noise["dynamics"].astype(np.float64) if found.hypothesis.model == CVAR else None
    return found._replace(evidence=float(found.evidence - np.sum(~np.isnan(v)) * np.log(scale)), noise=noise, A=A)


def _searched(problem: Problem, same_frame: bool, is_explosive: bool, pilot: Answer | None) -> Answer:
    """The engine's stages, with the frames before them and the windows of a longer reference before the restarts."""
    solvers, other_frames = problem.solvers, list[Alignment]()
    if same_frame:
        whole = problem.aligned()
        if is_explosive:
            return answer(problem, [problem.search(whole, explosive_stages(whole.series, solvers))])
        if pilot is not None:  # Another chunk of these series has been searched, and its hypothesis will do.
            first = file_order.slightly_late if pilot.hypothesis.uses_file_order else starts.in_standard_units
            whole = problem.run_from(whole, [Start(first(whole.series, solvers), pilot.hypothesis)])
            return answer(problem, [whole], pilot=pilot)
        stages = first_stages(whole.series, solvers, problem.uses_file_order, *mapped_stages(whole.series, solvers))
    else:
        problem, (whole, *other_frames) = search_frames(problem)
        stages = file_order_stages(whole.series, solvers) if problem.uses_file_order else []
    best, *others = with_windows(problem, problem.search(whole, stages))
    best = problem.search(with_links_placed(problem, best), restart_stages(best.series, problem.uses_file_order))
    return answer(problem, [best, *others, *other_frames])


def _useful_columns(x: np.ndarray, y: np.ndarray, given: Given) -> list[np.ndarray]:
    """Those of each series that vary, in an order that depends on their values alone. A given A needs them all."""
    varying = [np.nanmax(z, axis=0) > np.nanmin(z, axis=0) for z in (x, y)]
    if not given.same_frame:
        ours, theirs = (np.flatnonzero(mask) if mask.any() else np.arange(1) for mask in varying)
        return [ours[column_order(x[:, ours])], theirs[column_order(np.sort(y[:, theirs], axis=0))]]
    useful = varying[0] & varying[1]
    at = np.flatnonzero(useful if given.A is None and useful.any() else shared_columns(x, y))
    at = at if len(at) else np.arange(1)
    return [at[column_order(x[:, at], y[:, at])]] * 2
