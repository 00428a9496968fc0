"""Does shuffling the timestamps protect a series?"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from jaxmatch.alternating import Solver
from jaxmatch.host.match import match
from jaxmatch.host.methods import find_method
from jaxmatch.host.options import real_number, whole_number
from jaxmatch.host.series import as_pair
from jaxmatch.tasks.scores import put_back

NOISE_LEVELS = (0.1, 0.25, 0.5, 1.0)


@dataclasses.dataclass(frozen=True, eq=False)
class Audit:
    """How much of a shuffled series one attack put back. A low figure is no proof of privacy.

    Attributes:
        rows: How many private rows have a time in the auxiliary series. The shares are of these.
        exact: The share put back at their own time. Identical rows are interchangeable.
        near: The share put back at most `within` steps from it.
        within: That number of steps.
        chance_exact: What guessing would give for `exact`.
        chance_near: What guessing would give for `near`.
        curve: The columns noise, exact and near, for noise of that many standard deviations of each column.
    """

    rows: int
    exact: float
    near: float
    within: int
    chance_exact: float
    chance_near: float
    curve: pd.DataFrame


def audit(
    private: Any,
    auxiliary: Any,
    *,
    noise: Sequence[float] = NOISE_LEVELS,
    within: int = 3,
    method: str | Solver = "auto",
    true_order: Any = None,
    seed: int = 0,
    progress: bool = False,
) -> Audit:
    """Shuffles `private`, restores it from `auxiliary`, and scores that; then again with noise added.

    Args:
        private: The series to be published without its timestamps.
        auxiliary: What an attacker holds: a related series, in time order.
        noise: Levels of Gaussian noise to try besides none, in standard deviations of each column.
        within: How many steps from its time a row counts as nearly put back.
        method: The attack, as for `match`.
        true_order: The private row at each auxiliary time, or -1. By default the two agree row by row.
        seed: For the shuffle and the noise.
        progress: Whether to show a bar on stderr.
    """
    levels = sorted({0.0, *(real_number("noise", level) for level in np.atleast_1d(noise).tolist())})
    within, rng = whole_number("within", within, 0), np.random.default_rng(whole_number("seed", seed, 0))
    x, y = as_pair(auxiliary, private, find_method(method).check_size, ("auxiliary", "private"))
    true_order = _checked_truth(true_order, len(x), len(y))

    shuffle = rng.permutation(len(y))
    spread = np.ma.masked_invalid(y).std(axis=0).filled(0)
    jitter = rng.standard_normal(y.shape) * spread
    scores = []
    for level in tqdm(levels, desc="Auditing", unit=" levels", delay=2, leave=False, disable=not progress):
        found = match(x, (y + level * jitter)[shuffle], method).order
        order = np.where(found >= 0, shuffle[found], -1)
        scores.append((put_back(y, order, true_order), put_back(y, order, true_order, within)))
    curve = pd.DataFrame([(exact.share, near.share) for exact, near in scores], columns=["exact", "near"])
    curve.insert(0, "noise", levels)
    exact, near = scores[0]
    return Audit(int(np.sum(true_order >= 0)), exact.share, near.share, within, exact.chance, near.chance, curve)


def _checked_truth(true_order: Any, T: int, N: int) -> np.ndarray:
    if true_order is None:
        if T != N:
            raise ValueError(
                f"the private series has {N} rows and the auxiliary one {T}, so their times are needed to score the "
                "attack: give both files a time column, or pass true_order"
            )
        return np.arange(T)
    true_order = np.asarray(true_order)
    if (
        true_order.shape != (T,)
        or true_order.dtype.kind not in "iu"
        or not -1 <= true_order.min() <= true_order.max() < N
    ):
        raise ValueError(f"true_order must hold, for each of the {T} times, -1 or a row from 0 to {N - 1}")
    if true_order.max() < 0:
        raise ValueError("the two series have no time in common, so the attack cannot be scored")
    return true_order
