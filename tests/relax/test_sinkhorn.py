import functools
import itertools
import math

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy.special import logsumexp

import jaxmatch as jm
from jaxmatch.relax import _paths
from tests import paper


def path_cost(path, x, y, A):
    return paper.objective(np.eye(len(y))[list(path)].T, x.T, y.T, A)


@pytest.mark.parametrize(("seed", "temperature"), [(0, 1.0), (1, 2.0)])
def test_it_solves_the_convex_problem_over_all_paths(x64, seed, temperature):
    x, y, A, _ = paper.instance(seed, d=2, T=4, sigma=1.5)
    paths = [path for path in itertools.product(range(4), repeat=4) if np.diff(path).all()]
    uses, q = np.eye(4)[paths], cp.Variable(len(paths))
    cost = np.array([path_cost(path, x, y, A) for path in paths]) @ q - temperature * 1.5**2 * cp.sum(cp.entr(q))
    cp.Problem(cp.Minimize(cost), [uses.sum(axis=1).T @ q == 1]).solve(cp.CLARABEL)
    found = jm.sinkhorn(x, y, A, 1.5, steps=300, temperature=temperature)
    np.testing.assert_allclose(found.P, np.tensordot(q.value, uses, 1), atol=2e-4)
    assert found.column_error == pytest.approx(abs(found.P.sum(axis=0) - 1).max())


@pytest.mark.parametrize(("sigma", "slack"), [(0.05, 0.05), (0.4, 2), (2.0, 4)])
def test_the_evidence_bounds_the_mean_over_all_orders(x64, sigma, slack):
    x, y, A, _ = paper.instance(2, T=6, sigma=sigma)
    costs = np.array([path_cost(order, x, y, A) for order in itertools.permutations(range(6))])
    exact = logsumexp(-costs / (2 * sigma**2)) - math.log(720) - x.size / 2 * math.log(2 * math.pi * sigma**2)
    assert -1e-9 <= jm.log_evidence(x, y, A, sigma) - exact < slack


def test_gradients_agree_with_finite_differences(x64):
    given = (*paper.instance(3, d=2, T=6, sigma=1.0)[:3], 1.0)
    check_grads(lambda *each: jm.sinkhorn(*each, steps=5).P, given, 1, eps=1e-6, atol=1e-4, rtol=1e-4)
    check_grads(lambda *each: jm.log_evidence(*each, steps=5), given, 1, eps=1e-6, atol=1e-4, rtol=1e-4)


def test_recomputed_kernels_give_what_stored_ones_do_in_quadratic_memory(monkeypatch):
    x, y, A, _ = paper.instance(4, T=11, sigma=0.7)
    stored = jm.sinkhorn(x, y, A, 0.7)
    monkeypatch.setattr(_paths, "_LONGEST_STORED", 0)
    np.testing.assert_allclose(jm.sinkhorn(x, y, A, 0.7, temperature=1.0).P, stored.P, atol=1e-4)
    long = jax.ShapeDtypeStruct((1000, 3), np.float32)
    program = jax.jit(lambda x, y: jm.sinkhorn(x, y, A).P).lower(long, long).compile()
    assert program.memory_analysis().temp_size_in_bytes < 50 * 4 * 1000**2


def test_a_warm_start_resumes_and_the_temperature_can_be_mapped():
    x, y, A, _ = paper.instance(5, T=11, sigma=0.7)
    first = jm.sinkhorn(x, y, A, 0.7)
    np.testing.assert_allclose(jm.sinkhorn(x, y, A, 0.7, steps=0, init=first.potentials).P, first.P, atol=1e-6)
    found = jax.vmap(lambda heat: jm.sinkhorn(x, y, A, 0.7, temperature=heat))(jnp.array([0.0, 1.0, 8.0]))
    assert found.status.tolist() == [1, 0, 0]
    assert found.P[1].max(axis=1).mean() > found.P[2].max(axis=1).mean() + 0.1


@pytest.mark.parametrize(("scale", "offset"), [(1e-25, 0), (1e25, 0), (1, 1013)])
def test_a_shared_scale_or_offset_changes_nothing(scale, offset):
    x, y, A, _ = paper.instance(6, T=11, sigma=0.7)
    u, v = scale * x + offset, scale * y + offset
    np.testing.assert_allclose(jm.sinkhorn(u, v, A, 0.7 * scale).P, jm.sinkhorn(x, y, A, 0.7).P, atol=5e-3)
    plain, moved = jm.match(x, y, "sinkhorn"), jm.match(u, v, "sinkhorn")
    np.testing.assert_allclose(moved.P, plain.P, atol=1e-6)
    assert moved.sigma == pytest.approx(scale * plain.sigma)


def test_without_noise_it_is_exact_and_without_sigma_it_estimates_one():
    x, y, A, order = paper.instance(7, d=5, T=40, sigma=0.0)
    for sigma in (0.0, None):
        np.testing.assert_array_equal(jm.relax_and_round(x, y, A, jm.sinkhorn, sigma=sigma).order, order)
    x, y, A, order = paper.instance(7, d=5, T=40, sigma=0.6)
    assert jm.sinkhorn(x, y, A).sigma == pytest.approx(0.6, rel=0.15)
    np.testing.assert_allclose(jm.match(x, y, "sinkhorn", A=A, sigma=2.0).P, jm.sinkhorn(x, y, A, 2.0).P, atol=1e-4)


def test_it_beats_assignment_with_and_without_A_and_on_explosive_series():
    def means(**grid):
        return jm.sweep(["assignment", "sinkhorn"], progress=False, **grid).groupby("method")["recovery"].mean()

    for told in (True, False):
        found = means(theta=0.9, seeds=16, known_A=told, known_sigma=told)
        assert found["sinkhorn"] > found["assignment"] + 0.04
    assert means(d=25, theta=[1.5, 2.5], sigma=2.0, seeds=8)["sinkhorn"] > 0.95


@pytest.mark.parametrize("method", ["sinkhorn", functools.partial(jm.sinkhorn, steps=20)])
def test_without_A_its_first_round_restores_a_smooth_series(method):
    x, y, _, order = paper.instance(0, d=5, T=50, sigma=0.15, A=0.95 * np.eye(5))
    assert np.mean(jm.match(x, y, method, rounds=1).order == order) > 0.95
    assert np.mean(jm.match(x, y, method, rounds=1, start="random").order == order) < 0.95


def test_a_partial_may_hold_A_and_does_not_depend_on_units():
    x, y, A, order = paper.instance(0, d=5, T=50, sigma=0.15, A=0.95 * np.eye(5))
    assert np.mean(jm.match(x, y, functools.partial(jm.sinkhorn, A=A)).order == order) > 0.95
    briefly = functools.partial(jm.sinkhorn, steps=20)
    plain, moved = (jm.match(scale * (x + 50), scale * (y + 50), briefly, rounds=1) for scale in (1, 1000))
    np.testing.assert_allclose(moved.A, plain.A, atol=1e-3)
    assert np.mean(moved.order == order) > 0.95


def test_more_lags_are_refused():
    x, y, A, _ = paper.instance(0)
    with pytest.raises(ValueError, match="first-order"):
        jm.sinkhorn(x, y, np.stack([A, A]))
