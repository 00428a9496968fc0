"""From the finished runs to the fields of a `Result`."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmatch.chain import NO_ROW
from jaxmatch.engine.em import Run
from jaxmatch.engine.inference.marginals import Marginals
from jaxmatch.engine.prepare.series import inverse, unmerged
from jaxmatch.engine.prior import Hypothesis
from jaxmatch.engine.search.alignments import Alignment, Problem
from jaxmatch.engine.search.fits import synchrony
from jaxmatch.engine.selection.conclusion import conclude
from jaxmatch.engine.selection.intervals import intervals
from jaxmatch.engine.selection.stretches import stretches_in
from jaxmatch.engine.selection.successors import successor_evidence
from jaxmatch.engine.selection.weights import Rivals
from jaxmatch.engine.settings import Settings

MODEL_NAMES = ("assignment", "cvar", "learned")  # As `Result.model` names the engine's `MODELS`.
_FEWEST_LISTED = 4  # Shorter runs of rows come about by chance.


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
    evidence: float | None
    noise: Any
    A: np.ndarray | None = None
    sigma: float | None = None


def answer(problem: Problem, searched: list[Alignment], pilot: Answer | None = None) -> Answer:
    """Concludes from the runs on the alignments that were `searched`, of which the first is the best.

    A `pilot` is the answer for another chunk of the same series, whose lead over the successor problem is reused.
    """
    found, (T, N) = [(each, run) for each in searched for run in each.runs], (len(problem.x), len(problem.y))
    rivals = Rivals(
        hypothesis=jax.tree.map(lambda *each: np.array(each), *(run.start.hypothesis for _, run in found)),
        marginals=_on_all_times(found, T),
        evidence=np.array([run.evidence + each.log_prior for each, run in found], np.float32),
        log_prior=np.array([run.log_prior for _, run in found]),
        certainty=np.array([run.certainty for _, run in found]),
        synchrony=np.array([synchrony(each.series, run.mode) for each, run in found]),
    )
    best, whole = searched[0], next(each.series for each in searched if len(each.times) == T)
    if pilot is None:
        successors = successor_evidence(best.series, problem.solvers, best.leader)
    else:
        successors = rivals.evidence.max() - pilot.lead * N
    ending = conclude(whole, problem.solvers, rivals, successors)

    alignment, run = found[ending.heaviest]
    hypothesis = run.start.hypothesis
    as_listed = unmerged(whole, hypothesis.uses_file_order)
    return Answer(
        order=ending.order,
        confidence=ending.confidence.astype(np.float64),
        interval=intervals(as_listed, ending.marginals, ending.order, float(ending.related) * bool(ending.trusted)),
        trusted=bool(ending.trusted),
        shifted=float(ending.shifted),
        lead=float(rivals.evidence.max() - successors) / N,
        hypothesis=hypothesis,
        stride=float(alignment.stride),
        evidence=float(rivals.evidence[ending.heaviest]),
        noise=run.noise._replace(scale=run.noise.scale[: len(alignment.times)]),
    )


def result_fields(found: Answer, N: int, settings: Settings) -> dict[str, Any]:
    """The fields of a `Result`, for a file of N rows."""
    placed, time = np.flatnonzero(found.order != NO_ROW), inverse(found.order, N).astype(np.int64)
    # Lost rows leave gaps, and one of twice the longest link is still likelier than a jump.
    rows = stretches_in(time, 2 * max(settings.link_steps) * found.stride, _FEWEST_LISTED)
    return {name: z for name, z in found._asdict().items() if name not in ("shifted", "lead", "hypothesis")} | {
        "model": MODEL_NAMES[found.hypothesis.model],
        "may_be_shifted": found.trusted and found.shifted > settings.shift_warning,
        "window": (int(placed[0]), int(placed[-1])) if len(placed) else None,
        "stretches": np.hstack([rows, time[rows]])[: len(rows) * bool(found.hypothesis.uses_file_order)],
    }


def _on_all_times(found: list[tuple[Alignment, Run]], T: int) -> Marginals:
    """The runs' marginals, stacked. Outside its alignment, a run is sure that there is no row."""
    k = max(run.marginals.rows.shape[1] for _, run in found)
    rows, chances = np.full((len(found), T, k), NO_ROW, np.int32), np.zeros((len(found), T, k), np.float32)
    chances[..., -1] = 1
    for number, (alignment, run) in enumerate(found):
        at = number, alignment.times, slice(k - run.marginals.rows.shape[1], k)
        rows[at], chances[at] = run.marginals
    return Marginals(rows, chances)
