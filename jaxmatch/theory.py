"""The paper's guarantees for linear assignment: noise thresholds, bounds and augmenting cycles.

These are formulas in NumPy float64. Bounds are natural logarithms, times count from 0, and `theta` is the
spectral norm of A, which must be below 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Thresholds(NamedTuple):
    """The largest sigma for each regime of Theorem 1."""

    perfect: np.ndarray
    constant: np.ndarray
    sublinear: np.ndarray


class Cycle(NamedTuple):
    """Each of `times` was given the true row of the next. The cycle is augmenting if `gain >= 0`."""

    times: tuple[int, ...]
    gain: float


def noise_thresholds(
    d: int, T: ArrayLike, theta: ArrayLike, *, growing: ArrayLike | None = None, bounded: ArrayLike = 1.0
) -> Thresholds:
    """Theorem 1's thresholds on sigma. The paper leaves two exponents of `2^(1/d)` open.

    `growing` stands for its omega(1), by default `1 + log T`, and `bounded` for its O(1).

    >>> round(float(noise_thresholds(4, 8, 0.0, bounded=0).constant ** -2))
    28
    """
    log_T, log_gap = _log_of_count("T", T), _log_gap(theta)
    _log_of_count("d", d)
    growing = 1 + log_T if growing is None else growing

    def threshold(exponent: ArrayLike, power: int) -> np.ndarray:
        z = (np.asarray(exponent) * np.log(2) + power * log_T) / d
        return np.exp((5 * log_gap - np.log(4) - z - np.log(-np.expm1(-z))) / 2)

    return Thresholds(threshold(growing, 4), threshold(bounded, 4), threshold(growing, 2))


def log_mismatch_bound(
    d: int, T: ArrayLike, theta: ArrayLike, sigma: ArrayLike, *, constant: float = 1.0
) -> np.ndarray:
    """Theorem 1's bound on the expected mismatches below the sublinear threshold. `constant` is that of its O."""
    return np.log(constant) + 2 * _log_of_count("T", T) + log_cycle_length_bound(d, 2, theta, sigma)


def log_union_bound(d: int, T: int, theta: float, sigma: float) -> float:
    """The sum over cycle lengths behind Theorem 1. It bounds the expected mismatches with no open constant."""
    lengths = np.arange(2, T + 1)
    terms = lengths * _log_of_count("T", T) + log_cycle_length_bound(d, lengths, theta, sigma)
    return float(np.logaddexp.reduce(terms))


def log_two_cycle_bound(A: ArrayLike, sigma: float, a: int, b: int) -> float:
    """Bounds the probability that swapping times a and b is augmenting."""
    A, theta = _system(A)
    edge = _edges(A, (a, b))[: len(A)]
    return _log_gaussian_mean(np.log1p(-(theta**2)) - np.log(5) - 2 * _log_sigma(sigma), edge)


def log_cycle_bound(A: ArrayLike, sigma: float, times: Sequence[int]) -> float:
    """Proposition 1: bounds the probability that the cycle through `times` is augmenting."""
    A, theta = _system(A)
    return _log_gaussian_mean(3 * _log_gap(theta) - np.log(4) - 2 * _log_sigma(sigma), _edges(A, times))


def log_cycle_length_bound(d: int, length: ArrayLike, theta: ArrayLike, sigma: ArrayLike) -> np.ndarray:
    """Proposition 2: bounds `log_cycle_bound` for every cycle of that length."""
    _log_of_count("d", d)
    return -(np.asarray(length) - 1) * d / 2 * np.logaddexp(0, 5 * _log_gap(theta) - np.log(4) - 2 * _log_sigma(sigma))


def innovation_map(A: ArrayLike, times: Sequence[int]) -> np.ndarray:
    """The transpose of the paper's P: it maps the stacked innovations to the stacked `x[t]` for t in `times`."""
    A = np.asarray(A, np.float64)
    span, powers = max(times) + 1, [np.eye(len(A))]
    for _ in range(span - 1):
        powers.append(A @ powers[-1])
    return np.block([[powers[t - s] if s <= t else 0 * A for s in range(span)] for t in times])


def augmenting_cycles(x: ArrayLike, y: ArrayLike, order: ArrayLike, true_order: ArrayLike) -> list[Cycle]:
    """Splits an estimate's errors into disjoint cycles. Those of linear assignment are all augmenting.

    A cycle's gain is how much it raises `sum_t x[t] . y[order[t]]` above the truth's.

    >>> augmenting_cycles([[0.0], [1.0]], [[0.75], [0.25]], [1, 0], [0, 1])
    [Cycle(times=(0, 1), gain=0.5)]
    """
    x, y, order, true_order = (
        np.asarray(x, float),
        np.asarray(y, float),
        np.asarray(order),
        np.asarray(true_order),
    )
    if x.shape != y.shape or not all(np.array_equal(np.sort(o), np.arange(len(x))) for o in (order, true_order)):
        raise ValueError("x and y must have the same shape, and both orders must be permutations of their rows")
    following = np.argsort(true_order)[order].tolist()
    # Round a cycle the squared norms cancel, and differences keep the precision that products would lose.
    gains = ((x - y[true_order]) ** 2 - (x - y[order]) ** 2).reshape(len(x), -1).sum(axis=1) / 2
    cycles, seen = [], set()
    for start in np.flatnonzero(order != true_order).tolist():
        if start not in seen:
            times = [start]
            while following[times[-1]] != start:
                times.append(following[times[-1]])
            seen.update(times)
            cycles.append(Cycle(tuple(times), float(gains[times].sum())))
    return cycles


def _edges(A: np.ndarray, times: Sequence[int]) -> np.ndarray:
    """The paper's matrices B, transposed and stacked: innovations to the differences along the cycle."""
    if len(times) < 2 or len(set(times)) < len(times) or min(times) < 0:
        raise ValueError(f"a cycle needs two or more different times, counted from 0, not {tuple(times)}")
    states = innovation_map(A, times)
    return states - np.roll(states, len(A), axis=0)


def _log_gaussian_mean(log_factor: ArrayLike, B: np.ndarray) -> float:
    """`log det(factor B'B + I) / -2`. The cycle's null directions are cut, or a tiny sigma would magnify them."""
    singular = np.linalg.svd(B, compute_uv=False)
    return float(-np.logaddexp(0, log_factor + 2 * np.log(singular[singular > 1e-10 * singular[0]])).sum() / 2)


def _system(A: ArrayLike) -> tuple[np.ndarray, float]:
    A = np.asarray(A, np.float64)
    if A.ndim != 2 or len(A) != A.shape[1] or not np.isfinite(A).all():
        raise ValueError(f"A must be a finite square matrix; its shape is {A.shape}")
    theta = float(np.linalg.norm(A, 2))
    _log_gap(theta)
    return A, theta


def _log_gap(theta: ArrayLike) -> np.ndarray:
    theta = np.asarray(theta, np.float64)
    if not np.all((theta >= 0) & (theta < 1)):
        raise ValueError(f"the theory needs a spectral norm of at least 0 and below 1, not {theta}")
    return np.log1p(-theta)


def _log_sigma(sigma: ArrayLike) -> np.ndarray:
    sigma = np.asarray(sigma, np.float64)
    if not np.all(sigma >= 0):
        raise ValueError(f"sigma must not be negative, but is {sigma}")
    with np.errstate(divide="ignore"):
        return np.log(sigma)


def _log_of_count(name: str, count: ArrayLike) -> np.ndarray:
    count = np.asarray(count, np.float64)
    if not np.all(count >= 1):
        raise ValueError(f"{name} must be at least 1, not {count}")
    return np.log(count)
