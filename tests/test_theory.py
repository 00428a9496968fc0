import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from jaxmatch import theory
from tests import paper

A = np.array([[0.2, 0.4], [-0.05, 0.1]])
THETA = np.linalg.norm(A, 2)
CYCLES = [(4, 1), (5, 4), (5, 0, 3), (2, 5, 1, 3)]


def test_thresholds_are_the_theorems():
    found = theory.noise_thresholds(5, 50, 0.3, growing=4, bounded=2)
    expected = [0.7**5 / (4 * (2 ** (c / 5) * 50 ** (power / 5) - 1)) for c, power in ((4, 4), (2, 4), (4, 2))]
    np.testing.assert_allclose(np.square(found), expected)
    assert theory.log_mismatch_bound(5, 50, 0.3, 0.1) == pytest.approx(np.log((0.7**5 / 0.04 + 1) ** -2.5 * 2500))


@pytest.mark.parametrize("cycle", CYCLES)
@pytest.mark.parametrize("sigma", [0.1, 0.5])
def test_simulated_probabilities_lie_under_the_bounds(cycle, sigma):
    x, noise = paths = np.random.default_rng(0).standard_normal((2, 6, 100_000, 2))
    for t in range(1, 6):
        paths[:, t] += paths[:, t - 1] @ A.T
    y, times = x + sigma * noise, np.array(cycle)
    probability = np.mean(np.sum(y[times] * (x[np.roll(times, -1)] - x[times]), axis=(0, 2)) >= 0)
    bound = theory.log_cycle_bound(A, sigma, cycle)
    assert probability <= np.exp(bound) <= np.exp(theory.log_cycle_length_bound(2, len(cycle), THETA, sigma))
    if len(cycle) == 2:
        assert 0 < probability <= np.exp(theory.log_two_cycle_bound(A, sigma, *cycle))


@pytest.mark.parametrize("cycle", CYCLES)
def test_determinant_identities_hold_for_a_non_symmetric_system(cycle):
    t, span = len(cycle), max(cycle) + 1
    states = np.linalg.inv(np.eye(2 * span) - np.kron(paper.shift(span).T, A))
    P = np.vstack([states[2 * time : 2 * time + 2] for time in cycle]).T
    np.testing.assert_allclose(theory.innovation_map(A, cycle), P.T, atol=1e-12)

    powers = [np.linalg.matrix_power(A, k) for k in range(span)]
    gaps = np.diff([-1, *sorted(cycle)])
    expected = np.prod([np.linalg.det(sum(power @ power.T for power in powers[:gap])) for gap in gaps])
    assert np.linalg.det(P.T @ P) == pytest.approx(expected)
    assert np.linalg.eigvalsh(P.T @ P)[-1] <= (1 - THETA) ** -2

    edges = np.eye(t) - np.roll(np.eye(t), 1, axis=0)
    L = P @ np.kron(edges.T @ edges, np.eye(2)) @ P.T
    values, vectors = np.linalg.eigh(np.kron(edges.T @ edges, np.eye(2)))
    inner = (P @ vectors[:, 2:]).T @ (P @ vectors[:, 2:])
    assert np.prod(values[2:]) == pytest.approx(t**4)
    assert np.prod(np.linalg.eigvalsh(L)[-2 * (t - 1) :]) == pytest.approx(t**4 * np.linalg.det(inner))
    dense = -np.linalg.slogdet((1 - THETA) ** 3 / (4 * 0.3**2) * L + np.eye(2 * span))[1] / 2
    assert theory.log_cycle_bound(A, 0.3, cycle) == pytest.approx(dense)


def test_assignments_errors_are_augmenting_cycles_under_the_union_bound():
    errors = []
    for seed in range(300):
        x, y, _, truth = paper.instance(seed, d=2, T=6, theta=0.1, sigma=0.1)
        order = linear_sum_assignment(-x @ y.T)[1]
        cycles = theory.augmenting_cycles(x, y, order, truth)
        assert sorted(t for cycle in cycles for t in cycle.times) == np.flatnonzero(order != truth).tolist()
        for times, gain in cycles:
            assert order[list(times)].tolist() == truth[np.roll(times, -1)].tolist()
            assert 0 <= gain == pytest.approx(np.sum((x * (y[order] - y[truth]))[list(times)]))
        errors.append(np.sum(order != truth))
    assert 0 < np.mean(errors) <= np.exp(theory.log_union_bound(2, 6, 0.1, 0.1)) < 6


def test_logs_keep_extreme_sizes_finite():
    assert np.isfinite(theory.log_union_bound(5000, 100_000, 0.5, 1e-200))
    assert theory.log_cycle_bound(A, 1e-30, (3, 1)) - theory.log_cycle_bound(A, 1e-29, (3, 1)) == pytest.approx(
        -2 * np.log(10)
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.noise_thresholds(5, 50, 1.0),
        lambda: theory.log_mismatch_bound(5, 50, 1.5, 0.1),
        lambda: theory.log_cycle_bound(np.eye(2), 0.1, (1, 0)),
        lambda: theory.log_two_cycle_bound([[0, 2], [0, 0]], 0.1, 1, 0),
    ],
)
def test_a_norm_of_one_or_more_is_refused(call):
    with pytest.raises(ValueError, match="spectral norm"):
        call()
