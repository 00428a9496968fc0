"""The paper's guarantees for linear assignment: noise thresholds, bounds and augmenting cycles.

These are formulas in NumPy float64. Bounds are natural logarithms, times count from 0, and `theta` is the
spectral norm of A, which must be below 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Thresholds(NamedTuple):
    """The largest sigma for each regime of Theorem 1.

    Attributes:
        perfect: Below it, the expected number of mismatches tends to 0.
        constant: Below it, that number stays bounded.
        sublinear: Below it, `log_mismatch_bound` holds.
    """

    perfect: np.ndarray
    constant: np.ndarray
    sublinear: np.ndarray


class Cycle(NamedTuple):
    """A cycle of errors.

    Attributes:
        times: Each of these times was given the true row of the next.
        gain: What the cycle adds to the sum of inner products. It is augmenting if this is not negative.
    """

    times: tuple[int, ...]
    gain: float


def noise_thresholds(
    d: int, T: ArrayLike, theta: ArrayLike, *, growing: ArrayLike | None = None, bounded: ArrayLike = 1.0
) -> Thresholds:
    r"""Theorem 1's thresholds on sigma.

    .. math::
        \sigma^2 = \frac{(1 - \theta)^5}{4 \, (2^{c/d} \, T^{k/d} - 1)},

    where k is 4 for perfect recovery and a constant error, and 2 for a sublinear one. The paper leaves c open.

    Args:
        d: The dimension.
        T: The length, or an array of lengths.
        theta: The spectral norm of A, or an array of norms.
        growing: The c of the first and last threshold, the paper's omega(1). By default `1 + log T`.
        bounded: The c of the second, the paper's O(1).

    Returns:
        The three `Thresholds`, with the shape to which the arguments broadcast.

    Raises:
        ValueError: If `theta` is not at least 0 and below 1, or another argument is out of range.

    Example:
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
    r"""Theorem 1's bound on the expected number of mismatches, below the sublinear threshold.

    .. math::
        C \, T^2 \Big( \frac{(1 - \theta)^5}{4 \sigma^2} + 1 \Big)^{-d/2}

    Args:
        d: The dimension.
        T: The length, or an array of lengths.
        theta: The spectral norm of A, or an array of norms.
        sigma: The noise level, or an array of levels.
        constant: C, which the paper leaves open.

    Returns:
        The logarithm of the bound, with the shape to which the arguments broadcast.

    Raises:
        ValueError: If `theta` is not at least 0 and below 1, or another argument is out of range.

    Example:
        >>> round(float(np.exp(log_mismatch_bound(2, 10, 0.0, 0.5))))
        50
    """
    return np.log(constant) + 2 * _log_of_count("T", T) + log_cycle_length_bound(d, 2, theta, sigma)


def log_union_bound(d: int, T: int, theta: float, sigma: float) -> float:
    r"""The sum behind Theorem 1, from equations (3.2) and (3.10). It bounds the expected mismatches outright.

    .. math::
        \sum_{t=2}^T T^t \Big( \frac{(1 - \theta)^5}{4 \sigma^2} + 1 \Big)^{-(t-1) d/2}

    Args:
        d: The dimension.
        T: The length.
        theta: The spectral norm of A.
        sigma: The noise level.

    Returns:
        The logarithm of the bound.

    Raises:
        ValueError: If `theta` is not at least 0 and below 1, or another argument is out of range.

    Example:
        >>> round(float(np.exp(log_union_bound(2, 2, 0.0, 0.5))))
        2
    """
    lengths = np.arange(2, T + 1)
    terms = lengths * _log_of_count("T", T) + log_cycle_length_bound(d, lengths, theta, sigma)
    return float(np.logaddexp.reduce(terms))


def log_two_cycle_bound(A: ArrayLike, sigma: float, a: int, b: int) -> float:
    r"""Bounds the probability that swapping two times is augmenting, equation (3.8).

    .. math::
        \det \Big( \frac{1 - \|A\|_2^2}{5 \sigma^2} B B^\top + I \Big)^{-1/2},

    where the transpose of B maps the innovations to `x[a] - x[b]`.

    Args:
        A: The system matrix, (d, d).
        sigma: The noise level.
        a: One time.
        b: The other.

    Returns:
        The logarithm of the bound.

    Raises:
        ValueError: If the spectral norm of A is 1 or more, `sigma` is negative, or a time is negative or repeated.

    Example:
        >>> round(float(np.exp(-2 * log_two_cycle_bound([[0.0]], 1.0, 0, 1))), 3)
        1.4
    """
    A, theta = _system(A)
    edge = _edges(A, (a, b))[: len(A)]
    return _log_gaussian_mean(np.log1p(-(theta**2)) - np.log(5) - 2 * _log_sigma(sigma), edge)


def log_cycle_bound(A: ArrayLike, sigma: float, times: Sequence[int]) -> float:
    r"""Proposition 1: bounds the probability that a cycle is augmenting, equation (3.9).

    .. math::
        \det \Big( \frac{(1 - \|A\|_2)^3}{4 \sigma^2} L + I \Big)^{-1/2},

    where L is the sum of :math:`B B^\top` over the cycle's edges; see `log_two_cycle_bound`.

    Args:
        A: The system matrix, (d, d).
        sigma: The noise level.
        times: The times that the cycle goes through, two or more.

    Returns:
        The logarithm of the bound.

    Raises:
        ValueError: If the spectral norm of A is 1 or more, `sigma` is negative, or a time is negative or repeated.

    Example:
        >>> round(float(np.exp(-2 * log_cycle_bound([[0.0]], 1.0, [0, 1]))), 3)
        2.0
    """
    A, theta = _system(A)
    return _log_gaussian_mean(3 * _log_gap(theta) - np.log(4) - 2 * _log_sigma(sigma), _edges(A, times))


def log_cycle_length_bound(d: int, length: ArrayLike, theta: ArrayLike, sigma: ArrayLike) -> np.ndarray:
    r"""Proposition 2: bounds `log_cycle_bound` for every cycle of t times, equation (3.10).

    .. math::
        \Big( \frac{(1 - \theta)^5}{4 \sigma^2} + 1 \Big)^{-(t-1) d/2}

    Args:
        d: The dimension.
        length: The number t, or an array of them.
        theta: The spectral norm of A, or an array of norms.
        sigma: The noise level, or an array of levels.

    Returns:
        The logarithm of the bound, with the shape to which the arguments broadcast.

    Raises:
        ValueError: If `theta` is not at least 0 and below 1, or another argument is out of range.

    Example:
        >>> round(float(np.exp(log_cycle_length_bound(2, 3, 0.0, 0.5))), 3)
        0.25
    """
    _log_of_count("d", d)
    return -(np.asarray(length) - 1) * d / 2 * np.logaddexp(0, 5 * _log_gap(theta) - np.log(4) - 2 * _log_sigma(sigma))


def innovation_map(A: ArrayLike, times: Sequence[int]) -> np.ndarray:
    r"""The matrix that maps the stacked innovations to the stacked rows at some times: the paper's P, transposed.

    .. math::
        x_t = \sum_{s \le t} A^{t-s} \xi_s

    Args:
        A: The system matrix, (d, d).
        times: The n times, counted from 0.

    Returns:
        A matrix of shape (n d, (max(times) + 1) d).

    Example:
        >>> innovation_map([[0.5]], [0, 2]).tolist()
        [[1.0, 0.0, 0.0], [0.25, 0.5, 1.0]]
    """
    A = np.asarray(A, np.float64)
    span, powers = max(times) + 1, [np.eye(len(A))]
    for _ in range(span - 1):
        powers.append(A @ powers[-1])
    return np.block([[powers[t - s] if s <= t else 0 * A for s in range(span)] for t in times])


def augmenting_cycles(x: ArrayLike, y: ArrayLike, order: ArrayLike, true_order: ArrayLike) -> list[Cycle]:
    r"""Splits an estimate's errors into disjoint cycles. Those of linear assignment all satisfy equation (3.1).

    .. math::
        \mathrm{gain} = \sum_{t \in \mathrm{cycle}}
        \langle x_t, y_{\mathrm{order}(t)} - y_{\mathrm{order}^*(t)} \rangle \ge 0

    Args:
        x: The reference, (T, d).
        y: The shuffled series, (T, d).
        order: The estimate, (T,).
        true_order: The truth, (T,).

    Returns:
        Each `Cycle`, with that gain.

    Raises:
        ValueError: If the shapes differ, or an order is no permutation.

    Example:
        >>> augmenting_cycles([[0.0], [1.0]], [[0.75], [0.25]], [1, 0], [0, 1])
        [Cycle(times=(0, 1), gain=0.5)]
    """
    x, y = np.asarray(x, float), np.asarray(y, float)
    order, true_order = np.asarray(order), np.asarray(true_order)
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


def square_matrix(A: ArrayLike) -> np.ndarray:
    A = np.asarray(A, np.float64)
    if A.ndim != 2 or len(A) != A.shape[1] or not np.isfinite(A).all():
        raise ValueError(f"A must be a finite square matrix; its shape is {A.shape}")
    return A


def _system(A: ArrayLike) -> tuple[np.ndarray, float]:
    A = square_matrix(A)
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
