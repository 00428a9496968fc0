"""From the finished runs to an order and its confidence."""

from typing import NamedTuple

import numpy as np

from jaxmatch._jax import AnyArray, namespace
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.em import STUDENT
from jaxmatch.engine.inference.marginals import Marginals
from jaxmatch.engine.prepare.series import Series, look_up, unmerged
from jaxmatch.engine.prior import Hypothesis
from jaxmatch.engine.selection import calibration
from jaxmatch.engine.selection.decision import best_order
from jaxmatch.engine.selection.stretches import tested
from jaxmatch.engine.selection.weights import Rivals, are_shifted, average, certainties, run_weights
from jaxmatch.engine.solvers import Solvers


class Conclusion(NamedTuple):
    """The answer, in the numbering of the rows of the `Series`."""

    order: AnyArray
    confidence: AnyArray
    marginals: Marginals  # Averaged over the runs, and not yet calibrated.
    features: AnyArray  # From which the confidence was calibrated.
    related: AnyArray  # The share of the marginals' claim that calibration leaves.
    trusted: AnyArray
    heaviest: AnyArray  # The number of the run of greatest weight.
    shifted: AnyArray  # The weight of the runs that are shifted from the order.


def conclude(series: Series, solvers: Solvers, rivals: Rivals, successor_evidence: AnyArray) -> Conclusion:
    """Weighs the runs, averages their marginals, rounds them, tests the stretches, and calibrates."""
    xp, settings, representative = namespace(series.y), series.settings, series.rows.representative
    weights = run_weights(rivals, len(series.y), settings)
    heaviest = xp.argmax(weights)
    hypothesis = Hypothesis(*(field[heaviest] for field in rivals.hypothesis))
    # Runs that use the file's order tell identical rows apart, and the others do not.
    merged = Marginals(look_up(representative, rivals.marginals.rows), rivals.marginals.chances)
    rows = xp.where(hypothesis.uses_file_order, rivals.marginals.rows, merged.rows)
    marginals = average(Marginals(rows, merged.chances), weights.astype(xp.float32))

    order = best_order(unmerged(series, hypothesis.uses_file_order), marginals, solvers, hypothesis.allows_outliers)
    chances = calibration.chance_of_values(series.y, marginals, order)
    shortfall, is_rough = xp.zeros_like(chances), rivals.hypothesis.model[rivals.evidence.argmax()] == STUDENT
    if xp is np and hypothesis.uses_file_order and is_rough:
        shortfall, fits_nowhere = tested(series, order, chances)
        order, chances = np.where(fits_nowhere, NO_ROW, order), np.where(fits_nowhere, 1 - chances, chances)

    # In nats, over two accounts of `y` that make no use of `x`: independent rows, and the successor problem.
    evidence = rivals.evidence.max() + xp.where(hypothesis.uses_file_order, 0, calibration.cost_of_known_times(series))
    leads = evidence + series.rows.outlier_cost.sum(), evidence - successor_evidence
    # Diffuse marginals are a sign of a false match under a rough model. Under a Gaussian one they are calibrated.
    certainty = xp.where(is_rough, xp.sum(weights * certainties(rivals, settings)), 1)
    features = calibration.row_features(series, chances, shortfall, xp.minimum(*leads), certainty)
    confidence = calibration.confidence(series, features, leads[0] + rivals.evidence[heaviest] - rivals.evidence.max())
    is_inferred = (order != NO_ROW) & (series.times.known_row == NO_ROW)
    claimed, expected = (xp.sum(xp.where(is_inferred, z, 0)) + 1e-6 for z in (confidence, chances))
    shifted = xp.sum(xp.where(are_shifted(merged, look_up(representative, order), settings), weights, 0))
    trusted = claimed >= settings.trusted * is_inferred.sum(dtype=xp.float32)
    related = xp.minimum(claimed / expected, 1)
    return Conclusion(order, confidence, marginals, features, related, trusted, heaviest, shifted)
