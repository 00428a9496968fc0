"""Does shuffling the timestamps protect a series?"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from jaxmatch.alternating import Solver
from jaxmatch.engine.prepare.canonical import column_order
from jaxmatch.engine.prepare.series import inverse, look_up
from jaxmatch.host.inputs import as_pair
from jaxmatch.host.match import Result, match
from jaxmatch.host.methods import IN_ANY_FRAME, find_method
from jaxmatch.host.options import real_number, whole_number
from jaxmatch.host.times import usable_times
from jaxmatch.shuffles import Shuffle, WindowShuffle
from jaxmatch.tasks.chance import chance_levels, draw_orders
from jaxmatch.tasks.schemes import direct_attacks
from jaxmatch.tasks.scores import are_related, scorer

NOISE_LEVELS = (0.1, 0.25, 0.5, 1.0)
_ENOUGH = 0.8  # A mean confidence that leaves little for another frame to add.
_DAMNING = 0.5  # With this share put back the shuffle has failed, whatever the attack thinks of its match.
_ABOVE_CHANCE = 3


@dataclasses.dataclass(frozen=True, eq=False)
class Audit:
    """How much of a shuffled series the strongest attack put back. A low figure is no proof of privacy.

    Attributes:
        rows: How many private rows have a time in the auxiliary series. The shares are of these.
        exact: The share put back at their own time. Identical rows are interchangeable.
        near: The share put back at most `within` steps from it.
        within: That number of steps.
        chance_exact: What guessing would give for `exact`, for one who knows how the rows were shuffled.
        chance_near: What guessing would give for `near`.
        curve: The columns noise, exact and near, for noise of that many standard deviations of each column.
        inconclusive: True if the attack failed, or found no trustworthy match although the series are related.
            A low `exact` then says nothing. After a failure the shares are NaN.
        reason: Why it is inconclusive.
        inconclusive_noise: The levels of noise in `curve` for which the same holds.
    """

    rows: int
    exact: float
    near: float
    within: int
    chance_exact: float
    chance_near: float
    curve: pd.DataFrame
    inconclusive: bool = False
    reason: str | None = None
    inconclusive_noise: tuple[float, ...] = ()


def audit(
    private: Any,
    auxiliary: Any,
    *,
    noise: Sequence[float] = NOISE_LEVELS,
    within: int = 3,
    method: str | Solver = "auto",
    shuffle: Shuffle | None = None,
    true_order: Any = None,
    times: Any = None,
    frame: str | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Audit:
    """Shuffles `private`, restores it from `auxiliary`, and scores that; then again with noise added.

    A `WindowShuffle` or a `BlockShuffle` is also attacked directly, by assignment within the windows or of whole
    blocks, and the strongest attack is reported.

    Args:
        private: The series to be published without its timestamps, (N, d).
        auxiliary: What an attacker holds: a related series in time order, (T, d).
        noise: Levels of Gaussian noise to try besides none, in standard deviations of each column.
        within: How many steps from its time a row counts as nearly put back.
        method: The attack, as for `match`.
        shuffle: A function `g(key, N)` that returns the published place of each row of `private`, such as a
            `WindowShuffle` or a `BlockShuffle`. By default the shuffle is uniform.
        true_order: The private row at each auxiliary time, or -1, (T,). By default the two agree row by row.
        times: The auxiliary series' times, (T,), as for `match`.
        frame: "same" or "unknown", as for `match`. By default `auto` tries both, and keeps the surer match.
        seed: For the shuffle and the noise.
        progress: Whether to show a bar on stderr.

    Returns:
        An `Audit`.

    Raises:
        ValueError: If the input is bad, or the lengths differ and `true_order` is not given.

    Example:
        >>> x = np.arange(20.0)
        >>> report = audit(x + 0.1, x, noise=[], method="assignment")
        >>> report.exact, round(report.chance_exact, 2)
        (1.0, 0.05)
    """
    levels = sorted({0.0, *(real_number("noise", level) for level in np.atleast_1d(noise).tolist())})
    within, rng = whole_number("within", within, 0), np.random.default_rng(whole_number("seed", seed, 0))
    x, y, frames = _pair(auxiliary, private, method, frame)
    true_order = _checked_truth(true_order, len(x), len(y))
    if times is None and find_method(method).takes_times:
        times = usable_times(auxiliary, len(x))[0]

    (exactly, chance_exact), (nearly, chance_near) = (scorer(y, true_order, steps) for steps in (0, within))
    published = rng.permutation(len(y))
    known: dict[str, Any] = {"times": times, "shuffle": "uniform"}
    if shuffle is not None:
        published = np.argsort(draw_orders(shuffle, len(y), seed, 1)[0])
        chance_exact, chance_near = chance_levels(shuffle, y, true_order, (0, within))
        known |= {"shuffle": "partial", "max_delay": _longest_move(shuffle, method, true_order, len(y))}
    spread = np.ma.masked_invalid(y).std(axis=0).filled(0)
    # Each column draws its noise by its values, so that the order of the columns changes nothing.
    jitter = rng.standard_normal(y.shape)[:, np.argsort(column_order(np.nan_to_num(y)))] * spread
    at_own_time = np.append(x, np.nan * x[:1], axis=0)[inverse(true_order, len(y))]
    is_related = are_related(x, np.where(true_order[:, None] >= 0, y[true_order], np.nan))
    scores, doubts = [], {}
    for level in tqdm(levels, desc="Auditing", unit=" levels", delay=2, leave=False, disable=not progress):
        noisy = y + level * jitter
        found, used = _attack(x, noisy[published], method, known, frames)
        # Noise only hides the map, so the frame that won without it will do.
        frames = [used] if found.trusted else frames
        guesses = direct_attacks(shuffle, at_own_time, noisy[published])
        orders = [found.order] * (found.status == "ok") + [look_up(guess, true_order) for guess in guesses]
        orders = [look_up(published, order) for order in orders]
        exact, near = (max(map(share, orders), default=np.nan) for share in (exactly, nearly))
        if not orders:
            doubts[level] = f"the attack {found.method!r} failed, as its numbers were not finite; use 'auto'"
        elif is_related and _is_futile(found, exact, chance_exact):
            doubts[level] = "the two series are related, but this attack found no trustworthy match; a better one may"
        scores.append((level, exact, near))
    curve = pd.DataFrame(scores, columns=["noise", "exact", "near"])
    (_, exact, near), rows = scores[0], int(np.sum(true_order >= 0))
    return Audit(rows, exact, near, within, chance_exact, chance_near, curve, 0 in doubts, doubts.get(0), tuple(doubts))


def _pair(
    auxiliary: Any, private: Any, method: str | Solver, frame: str | None
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The two series, and the frames in which to attack them."""
    read = functools.partial(as_pair, auxiliary, private, find_method(method).check_size, ("auxiliary", "private"))
    if frame is not None or method != "auto":
        return *read(same_columns=frame != "unknown"), [frame or "same"]
    try:
        x, y = read()
    except ValueError:
        return *read(same_columns=False), ["unknown"]
    small = IN_ANY_FRAME.can_take(max(len(x), len(y)), x.shape[1])
    return x, y, ["same", "unknown"] if small else ["same"]


def _longest_move(shuffle: Shuffle, method: str | Solver, true_order: np.ndarray, N: int) -> int | None:
    """A published scheme of windows bounds each row's delay, if both series cover the same times."""
    chosen = find_method(method)
    usable = chosen.flexible and not chosen.own and np.array_equal(true_order, np.arange(N))
    return int(shuffle.size) - 1 if usable and isinstance(shuffle, WindowShuffle) and shuffle.size < N else None


def _attack(
    x: np.ndarray, y: np.ndarray, method: str | Solver, known: dict[str, Any], frames: list[str]
) -> tuple[Result, str]:
    """The match that an attacker would keep, going by its own confidence, and its frame."""
    found, claimed = {}, {}
    for frame in frames:
        result = found[frame] = match(x, y, method, frame=frame, **known)
        claimed[frame] = 0.0 if result.confidence is None else np.mean(result.confidence[result.order >= 0])
        if claimed[frame] > _ENOUGH:
            break
    best = max(claimed, key=lambda frame: claimed[frame])
    return found[best], best


def _is_futile(found: Result, share: float, chance: float) -> bool:
    is_weak = found.trusted is False or share < _ABOVE_CHANCE * chance + 0.02
    return share < min(chance + 0.02, 1) or (is_weak and share < _DAMNING)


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
