"""From the grid's clock to fractions of a step, with standard errors: Newton's method, from coarse steps to fine."""

from typing import NamedTuple

import numpy as np

from jaxmatch.clocks.refinement import slope_and_curvature
from jaxmatch.host.sync.search import Search, padded
from jaxmatch.host.sync.segments import Signal

_NEWTON_STEPS, _BATCHES, _MOST_SAMPLES = 4, 32, 2**16
_FURTHEST = 4  # Steps, that a level may move the clock.
_LOST = 3  # Rows for each parameter, by which residuals understate the noise.
_VAGUE = 1e6  # Steps.
_SIGNIFICANT = 4  # Standard errors. They come from few batches, so their tails are heavy.
_INTERPOLATION_ERROR = 0.015  # Of a step.


class Clock(NamedTuple):
    """In segment k, `time = stamp + estimate[k] + estimate[-1] * (stamp - origins[k])`."""

    origins: np.ndarray
    estimate: np.ndarray
    covariance: np.ndarray
    floor: float  # A standard error that no amount of data removes.

    @property
    def least_variance(self) -> float:
        return np.diag(self.covariance)[:-1].min()

    def design(self, segment: int, stamps: np.ndarray) -> np.ndarray:
        """The derivative of each time in the estimate."""
        rows = np.zeros((len(stamps), len(self.estimate)))
        rows[:, segment], rows[:, -1] = 1, stamps - self.origins[segment]
        return rows

    def correction(self, segment: int, stamps: np.ndarray) -> np.ndarray:
        return self.estimate[segment] + self.estimate[-1] * (stamps - self.origins[segment])

    def error(self, design: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(np.sum(design @ self.covariance * design, axis=1), 0) + self.floor**2)

    def given(self, contrast: np.ndarray, value: float) -> "Clock":
        """Conditioned on `contrast @ estimate = value`."""
        shared = self.covariance @ contrast
        gain = shared / (contrast @ shared + 1e-300)
        estimate = self.estimate - gain * (contrast @ self.estimate - value)
        return self._replace(estimate=estimate, covariance=self.covariance - np.outer(gain, shared))


def refined(reference: Signal, segments: list[Signal], found: Search) -> Clock:
    step, finest = found.scale * found.grid.step, found.grid.finest
    (rate, starts), origins = found.likeliest(), np.array([each.times.mean() for each in segments])
    firsts = np.array([each.times[0] for each in segments])
    # A segment that was not placed keeps the clock of those beside it.
    offsets, placed = starts - rate * firsts, np.flatnonzero(~np.isnan(starts))
    offsets = offsets[placed[(np.searchsorted(placed, range(len(starts)), "right") - 1).clip(0)]] if len(placed) else 0
    estimate = np.append(offsets + (rate - 1) * origins, rate - 1)
    spread = np.append(
        np.where(np.isnan(starts), _VAGUE * step, step), min(2 * step / max(each.span + step for each in segments), 1)
    )
    spread[-1] *= len(found.grid.rates) > 1
    clock = Clock(origins, estimate, np.diag(spread**2), _INTERPOLATION_ERROR * reference.step)
    clock = _newton(reference, segments, clock, step, step - finest)
    # From further off than a step, the next level could lock on to the wrong cycle.
    while step > finest and clock.least_variance < (max(step / 4, finest) / 2) ** 2:
        step = max(step / 4, finest)
        # Its data are the same, so this level only counts as a vague prior. On smooth series it stays the better.
        finer = _newton(reference, segments, clock._replace(covariance=9 * clock.covariance), step, step - finest)
        if finer.least_variance > clock.least_variance:
            break
        clock = finer
    return clock


def simplified(clock: Clock, segments: list[Signal], jumps: np.ndarray, found: Search) -> tuple:
    """Without the changes of offset, pauses and drift that the data do not show. Also marks each new offset."""
    step, is_new = found.grid.finest, np.ones(len(segments), bool)
    for k, each in enumerate(segments[1:], start=1):
        first, jump = each.times[:1], jumps[k - 1]
        # The offset changes by nothing over a mere outage, and by minus the stamps' jump if no time passed.
        outage, reset = ((clock.design(k, first) - clock.design(k - 1, first - z), -z) for z in (0, jump))
        change, value = min(outage, reset, key=lambda each: abs(each[0][0] @ clock.estimate - each[1]))
        tolerance = np.clip(_SIGNIFICANT * clock.error(change)[0], step / 4, 2 * step)
        if jump > 0 and clock.error(reset[0])[0] > _FURTHEST * step:  # The data say nothing.
            clock, is_new[k] = clock.given(outage[0][0], 0), False
        elif abs(change[0] @ clock.estimate - value) < tolerance:
            clock, is_new[k] = clock.given(change[0], value), value != 0
    has_drift = found.scale * found.grid.step == step and found.likeliest()[0] != 1
    half_span = np.eye(len(segments) + 1)[-1:] * max(each.span for each in segments) / 2
    if abs(half_span[0] @ clock.estimate) < (1 if has_drift else _SIGNIFICANT) * clock.error(half_span)[0]:
        clock = clock.given(half_span[0], 0)
        clock.estimate[-1] = 0
    return clock, is_new


def _newton(reference: Signal, segments: list[Signal], prior: Clock, step: float, width: float) -> Clock:
    """The slopes' variance comes from their sums over batches of rows, so it holds for any noise (the sandwich)."""
    stamps, ages, batches, design = [], [], [], []
    for k, each in enumerate(segments):
        grid = np.arange(each.times[0], each.times[-1] + step / 2, step)
        times = grid + prior.correction(k, grid)
        index = np.flatnonzero((times >= reference.times[0]) & (times <= reference.times[-1]))
        parts = np.array_split(index, np.clip(len(index) // 4, 1, _BATCHES))
        parts = [part[: _MOST_SAMPLES // (_BATCHES * len(segments))] for part in parts if len(part)]
        index = np.concatenate([index[:0], *parts])
        stamps.append(grid[index])
        ages.append(index - np.maximum.accumulate(np.where(np.diff(index, prepend=-2) > 1, index, 0)))
        batches += [len(part) for part in parts]
        design.append(prior.design(k, np.array([grid[part].mean() for part in parts])))
    if not batches:
        return prior
    D, age, firsts = np.concatenate(design), np.concatenate(ages).astype(np.int32), np.cumsum([0, *batches[:-1]])
    samples = [each.at(at, width) for each, at in zip(segments, stamps, strict=True)]
    y, y_seen = map(np.concatenate, zip(*samples, strict=True))

    clock = prior
    for _ in range(_NEWTON_STEPS):
        x, x_seen = reference.at(np.concatenate([at + clock.correction(k, at) for k, at in enumerate(stamps)]), width)
        terms = slope_and_curvature(*map(padded, (x, y, y_seen & x_seen.any(axis=1, keepdims=True), age)))
        slope, curvature = (np.add.reduceat(z[: len(age)].astype(float), firsts) for z in terms)
        H = D.T * curvature / step @ D
        H *= np.outer(*[np.diag(H) > 0] * 2)  # A segment that lies at no peak says nothing.
        # The Kalman update for `D' slope = H (truth - estimate) + noise`, at one scale so that it is well conditioned.
        noise = D.T * slope**2 @ D * len(age) / max(len(age) - _LOST * (x.shape[1] + len(D.T)), len(age) / 4)
        scale = 1 / np.where(D.any(axis=0), np.linalg.norm(D, axis=0), 1)
        total = np.outer(scale, scale) * (H @ prior.covariance @ H + noise)
        gain = prior.covariance @ H @ (np.outer(scale, scale) * np.linalg.pinv(total, hermitian=True))
        move = gain @ (D.T @ slope + H @ (clock.estimate - prior.estimate))
        move /= max(abs(D @ move).max() / (_FURTHEST * step), 1)
        unsettled = np.outer(*[prior.estimate + move - clock.estimate] * 2)
        covariance = prior.covariance - gain @ H @ prior.covariance + unsettled
        clock = prior._replace(estimate=prior.estimate + move, covariance=covariance)
    return clock
