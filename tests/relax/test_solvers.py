import chex
import cvxpy as cp
import jax
import numpy as np
import optax
import pytest
from hypothesis import given, strategies

import jaxmatch as jm
from experiments.bench import numpy_loop
from tests import paper

LONG_RUNS = {
    "hyperplane": {"steps": 20_000, "gamma": 0.05},
    "simplex": {"steps": 20_000, "gamma": 0.3},
    "birkhoff": {"steps": 20_000, "gamma": 0.1, "projection_steps": 100},
    "frank_wolfe": {"steps": 40_000},
    "admm": {"steps": 500, "rho": 1.0},
    "lbfgs": {"steps": 500},
}


def optimum(name, x, y, A):
    T = len(x)
    Pi = cp.Variable((T, T), nonneg=name != "hyperplane")
    total = name in ("hyperplane", "simplex")
    constraints = [cp.sum(Pi) == T] if total else [cp.sum(Pi, axis=0) == 1, cp.sum(Pi, axis=1) == 1]
    return cp.Problem(cp.Minimize(cp.sum_squares(paper.residual(Pi, x.T, y.T, A))), constraints).solve(cp.CLARABEL)


@pytest.mark.parametrize(("name", "T"), [("hyperplane", 8), ("simplex", 8), ("birkhoff", 8), ("birkhoff", 70)])
def test_solver_follows_the_paper_iterate_by_iterate(name, T, x64):
    x, y, A, _ = paper.instance(3, T=T)
    expected = paper.iterates(name, x.T, y.T, A, 0.7, 12)
    found = getattr(jm, name)(x, y, A, gamma=0.7, steps=12)
    np.testing.assert_allclose(found.P, expected[-1].T, atol=1e-9)
    np.testing.assert_allclose(found.objective, [paper.objective(Pi, x.T, y.T, A) for Pi in expected], rtol=1e-8)
    np.testing.assert_allclose(numpy_loop.relax(name, x, y, A, 12, 0.7), found.P, atol=1e-9)


@pytest.mark.parametrize("name", LONG_RUNS)
def test_solver_run_long_reaches_cvxpys_optimum(name, x64):
    x, y, A, _ = paper.instance(4, T=6, sigma=1.0)
    found, best = getattr(jm, name)(x, y, A, **LONG_RUNS[name]), optimum(name, x, y, A)
    assert found.status == jm.Status.OK
    assert found.objective[-1] == pytest.approx(best, rel=2e-3, abs=2e-3)
    assert np.sum(found.P) == pytest.approx(6, abs=1e-3)
    if name == "frank_wolfe":
        assert -1e-6 <= found.objective[-1] - best <= found.gap


@pytest.mark.parametrize("name", LONG_RUNS)
def test_solver_keeps_float32_and_reports_failure_under_vmap(name, x64):
    x, y, A = (z.astype(np.float32) for z in paper.instance(5)[:3])
    found = jax.vmap(lambda y: getattr(jm, name)(x, y, A, steps=3))(np.stack([y, y * np.nan]))
    assert found.P.dtype == found.objective.dtype == np.float32
    assert found.status.tolist() == [jm.Status.OK, jm.Status.FAILED]


@given(strategies.integers(0, 10**6))
def test_projection_is_feasible_and_idempotent(seed):
    with jax.enable_x64(True):
        P = np.asarray(jm.project_birkhoff(np.random.default_rng(seed).standard_normal((6, 6)), 3000))
        np.testing.assert_allclose(jm.project_birkhoff(P, 3000), P, atol=1e-6)
    assert P.min() >= 0
    np.testing.assert_allclose([P.sum(axis=0), P.sum(axis=1)], 1, atol=1e-6)


@pytest.mark.parametrize("scale", [0.01, 1, 30])
def test_the_default_projection_converges(scale):
    P = np.asarray(jm.project_birkhoff(scale * np.random.default_rng(0).standard_normal((200, 200), np.float32)))
    assert P.min() >= 0
    np.testing.assert_allclose([P.sum(axis=0), P.sum(axis=1)], 1, atol=1e-4)


def test_the_default_projection_and_its_gradient_are_those_of_a_long_dykstra_run(x64):
    G, weights = np.random.default_rng(0).standard_normal((2, 6, 6))
    np.testing.assert_allclose(jm.project_birkhoff(G), paper.dykstra(G, 1000), atol=1e-4)
    np.testing.assert_allclose(jm.project_birkhoff(G, 3000), paper.dykstra(G, 3000), atol=1e-9)
    slope = (paper.dykstra(G + 1e-6 * weights, 1000) - paper.dykstra(G, 1000)) / 1e-6  # The Jacobian is symmetric.
    np.testing.assert_allclose(jax.grad(lambda G: (weights * jm.project_birkhoff(G)).sum())(G), slope, atol=1e-5)


@pytest.mark.parametrize(("name", "d"), [("hyperplane", 11), ("birkhoff", 3)])
def test_the_spectral_norm_gives_the_papers_steps(name, d, x64):
    x, y, A, _ = paper.instance(3, d)
    expected = paper.iterates(name, x.T, y.T, A, 0.7, 12, spectral=True)[-1].T
    np.testing.assert_allclose(getattr(jm, name)(x, y, A, gamma=0.7, steps=12, norm="spectral").P, expected, atol=1e-9)


def test_the_papers_schedule_compiles_once_for_all_gammas():
    x, y, A, _ = paper.instance(3)
    chex.clear_trace_counter()

    @chex.assert_max_traces(n=1)
    def solver(x, y, A, schedule):
        return jm.hyperplane(x, y, A, steps=1, schedule=schedule)

    for gamma in (0.7, 2, np.float32(3)):
        found = jm.relax_and_round(x, y, A, solver, schedule=jm.paper_schedule(gamma))
        np.testing.assert_allclose(found.P, paper.iterates("hyperplane", x.T, y.T, A, gamma, 1)[1].T, atol=1e-5)


def test_an_optax_schedule_replaces_the_papers(x64):
    x, y, A, _ = paper.instance(3)
    found = jm.hyperplane(x, y, A, steps=1, schedule=optax.constant_schedule(0.7 * np.log(2) / np.sqrt(2)))
    np.testing.assert_allclose(found.P, paper.iterates("hyperplane", x.T, y.T, A, 0.7, 1)[1].T, atol=1e-9)


def test_a_wrong_shape_is_named():
    x, y, A, _ = paper.instance(3)
    with pytest.raises(ValueError, match=r"y must have shape \(8, 3\), not \(8, 1\)"):
        jm.simplex(x, y[:, :1], A)


@pytest.mark.parametrize("name", ["hyperplane", "simplex", "birkhoff"])
def test_an_optax_optimiser_reaches_cvxpys_optimum(name, x64):
    x, y, A, _ = paper.instance(4, T=6, sigma=1.0)
    found = getattr(jm, name)(x, y, A, steps=3000, optimizer=optax.sgd(0.005, momentum=0.5))
    assert found.objective[-1] == pytest.approx(optimum(name, x, y, A), rel=2e-3, abs=2e-3)
    assert np.sum(found.P) == pytest.approx(6, abs=1e-3)


@pytest.mark.parametrize(
    ("solver", "optimizer"), [(jm.birkhoff, optax.adam(0.02)), (jm.hyperplane, optax.sgd(0.002, momentum=0.5))]
)
def test_the_documented_optimiser_recovers_about_as_much_as_the_papers_steps(solver, optimizer):
    """Given the objective's own gradient, Adam would recover far less."""
    recovery = []
    for seed in range(6):
        x, y, A, order = paper.instance(seed, d=5, T=30, theta=0.9, sigma=0.5)
        found = (jm.relax_and_round(x, y, A, solver, optimizer=each) for each in (None, optimizer))
        recovery.append([np.mean(each.order == order) for each in found])
    papers, theirs = np.mean(recovery, axis=0)
    assert theirs > papers - 0.1


@pytest.mark.parametrize("optimizer", [optax.adam(0.02), optax.lbfgs(), optax.polyak_sgd()])
def test_an_optimisers_first_step_is_its_own_and_keeps_float32(optimizer, x64):
    x, y, A = (z.astype(np.float32) for z in paper.instance(3)[:3])
    found, start = jm.hyperplane(x, y, A, steps=1, optimizer=optimizer), np.full((8, 8), 1 / 8)

    def objective(P):
        return jm.mle_objective(P - P.mean() + 1 / 8, x, y, A)

    value, slope = jax.value_and_grad(objective)(start)
    update = optimizer.update(slope, optimizer.init(start), start, value=value, grad=slope, value_fn=objective)[0]
    assert found.P.dtype == np.float32
    np.testing.assert_allclose(found.P, start + update - update.mean(), atol=1e-4)
