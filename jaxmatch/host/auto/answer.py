"""From the finished runs to the fields of a `Result`."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch.chain import NO_ROW
from jaxmatch.engine import calibration, search
from jaxmatch.engine.conclusion import conclude
from jaxmatch.engine.decision import Marginals, modes
from jaxmatch.engine.fits import synchrony
from jaxmatch.engine.intervals import intervals
from jaxmatch.engine.prior import Hypothesis
from jaxmatch.engine.runs import CVAR, STUDENT
from jaxmatch.engine.selection import Rivals
from jaxmatch.engine.series import Series, inverse, unmerged
from jaxmatch.engine.settings import Settings
from jaxmatch.host.auto.problem import Alignment, Problem
from jaxmatch.host.auto.runs import Found, leading, run_starts
from jaxmatch.host.auto.solvers import sparse_solvers

MODEL_NAMES = ("assignment", "cvar", "learned")  # As `Result.model` names the engine's `MODELS`.


class Answer(NamedTuple):
    """A `Conclusion`, with what `Result` reports of the heaviest run."""

    order: np.ndarray
    confidence: np.ndarray
    interval: np.ndarray
    trusted: bool
    shifted: float
    lead: float
    hypothesis: Hypothesis
    stride: float
    A: np.ndarray | None
    sigma: float | None

    def fields(self, settings: Settings) -> dict[str, Any]:
        placed = np.flatnonzero(self.order != NO_ROW)
        return {
            **{
                name: getattr(self, name)
                for name in ("order", "confidence", "interval", "trusted", "stride", "A", "sigma")
            },
            "model": MODEL_NAMES[self.hypothesis.model],
            "may_be_shifted": self.trusted and self.shifted > settings.shift_warning,
            "window": (int(placed[0]), int(placed[-1])) if len(placed) else None,
        }


def answer(
    problem: Problem,
    whole: Series,
    found: list[Found],
    log_choices: float = 0.0,
    pilot: Answer | None = None,
) -> Answer:
    """Concludes from the runs.

    Args:
        problem: The problem.
        whole: Its series with all of the reference.
        found: The runs, the best first.
        log_choices: The log of the number of frames that the search was free to choose from.
        pilot: The answer for another chunk of the same series, whose lead over the successor problem is reused.
    """
    runs, N = [one.run for one in found], len(whole.y)
    rivals = Rivals(
        hypothesis=jax.tree.map(lambda *each: np.array(each), *(run.hypothesis for run in runs)),
        marginals=_on_all_times(found, len(whole.x)),
        evidence=np.array([run.evidence for run in runs]) - np.float32(log_choices),
        log_prior=np.array([run.log_prior for run in runs]),
        synchrony=np.array([synchrony(alignment.series, modes(run.marginals)) for alignment, run in found]),
    )
    best = rivals.evidence.max()
    successor_evidence = _successor_evidence(problem, found) if pilot is None else best - pilot.lead * N
    ending = conclude(whole, sparse_solvers(whole), rivals, successor_evidence)

    alignment, run = found[ending.heaviest]
    as_listed = unmerged(whole, run.hypothesis.uses_file_order)
    return Answer(
        order=ending.order,
        confidence=ending.confidence.astype(np.float64),
        interval=intervals(as_listed, ending.marginals, ending.order, float(ending.related) * bool(ending.trusted)),
        trusted=bool(ending.trusted),
        shifted=float(ending.shifted),
        lead=float(best - successor_evidence) / N,
        hypothesis=run.hypothesis,
        stride=float(alignment.stride),
        A=np.asarray(run.noise.dynamics, np.float64) if run.hypothesis.model == CVAR else None,
        sigma=None if run.hypothesis.model == STUDENT else float(run.noise.sigma),
    )


def stretches_in(found: Answer, N: int, settings: Settings) -> np.ndarray:
    """`Result.stretches`: the runs of successive rows whose times follow on, in the file's main direction."""
    if not found.hypothesis.uses_file_order:
        return np.zeros((0, 4), np.int64)
    time = inverse(found.order, N).astype(np.int64)
    steps = np.where((time[1:] == NO_ROW) | (time[:-1] == NO_ROW), 0, np.diff(time))
    # Lost rows leave gaps. One of twice the longest link is still far likelier than a jump to a time so near.
    near = abs(steps) <= 2 * max(settings.link_steps) * found.stride
    follows = max(near & (steps > 0), near & (steps < 0), key=np.count_nonzero)
    edges = np.diff(follows.astype(int), prepend=0, append=0)
    first, last = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
    return np.column_stack([first, last, time[first], time[last]])


def _successor_evidence(problem: Problem, found: list[Found]) -> np.float32:
    """The evidence that `y` follows only itself, or -inf where that cannot matter."""
    series, leader = found[0].alignment.series, leading(found)
    stage = search.successor_stage(series)
    if not search.can_learn(series) or not stage.is_due(leader):
        return np.float32(-np.inf)
    successors = Alignment(calibration.successor_problem(series), np.arange(len(series.y)))
    both = run_starts(problem, [(successors, start) for start in stage.starts(leader)], found[:1], least=len(series.x))
    return next(one.run.evidence for one in both if one is not found[0])


def _on_all_times(found: list[Found], T: int) -> Marginals:
    """The runs' marginals, stacked. Outside its alignment, a run is sure that there is no row."""
    k = max(one.run.marginals.rows.shape[1] for one in found)
    rows, chances = np.full((len(found), T, k), NO_ROW, np.int32), np.zeros((len(found), T, k), np.float32)
    chances[..., -1] = 1
    for number, (alignment, run) in enumerate(found):
        at = number, alignment.times, slice(k - run.marginals.rows.shape[1], k)
        rows[at], chances[at] = run.marginals
    return Marginals(rows, chances)
