"""VAR(p), against the dense whitening matrix, statsmodels and cvxpy."""

import cvxpy as cp
import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal
from statsmodels.tsa.api import VAR

import jaxmatch as jm

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(3)
A = np.random.default_rng(0).uniform(-0.35, 0.35, (3, 2, 2))


def whitening(A, T):
    return np.eye(T * A.shape[-1]) - sum(np.kron(np.eye(T, k=-1 - k), matrix) for k, matrix in enumerate(A))


def instance(T, sigma=0.5):
    return jax.device_get(jm.simulate(KEY, A, T, sigma))


def test_simulation_colours_the_same_innovations():
    white, data = jm.simulate(KEY, 0 * A[0], 7, 0.5), instance(7)
    for found, expected in ((data.x, white.x), (data.y[data.order], white.y[white.order])):
        np.testing.assert_allclose(whitening(A, 7) @ found.ravel(), expected.ravel(), atol=1e-12)


@pytest.mark.parametrize("T", [2, 7])
def test_objective_gradient_and_likelihood_are_the_dense_ones(T):
    (x, y, order), W, P = instance(T), whitening(A, T), np.random.default_rng(1).random((T, T))
    white = W @ (P @ y - x).ravel()
    assert jm.mle_objective(P, x, y, A) == pytest.approx(white @ white)
    np.testing.assert_allclose(jm.mle_gradient(P, x, y, A), 2 * (W.T @ white).reshape(T, 2) @ y.T, atol=1e-10)
    density = multivariate_normal(cov=np.kron([[1, 1], [1, 1.25]], np.linalg.inv(W.T @ W)))
    expected = -density.logpdf(np.concatenate([x, y[order]]).ravel())
    assert jm.negative_log_likelihood(order, x, y, A, 0.5) == pytest.approx(expected)


def test_the_fits_are_statsmodels_and_the_likeliest():
    x, y, order = instance(300)
    np.testing.assert_allclose(jm.least_squares_A(x, lags=3), VAR(x).fit(3, trend="n").coefs, atol=1e-10)
    fitted = jm.update_A(x, y[order], 0.5, lags=3)
    np.testing.assert_allclose(jax.grad(jm.negative_log_likelihood, 3)(order, x, y, fitted, 0.5), 0, atol=1e-8)
    assert jm.estimate_sigma(x, y[order], lags=3) == pytest.approx(0.5, abs=0.04)
    assert jm.least_squares_A(x[:2], lags=3).tolist() == np.zeros((3, 2, 2)).tolist()


@pytest.mark.parametrize(("solver", "options"), [(jm.admm, {"rho": 1.0}), (jm.lbfgs, {})])
def test_solvers_reach_cvxpys_optimum(solver, options):
    (x, y, _), P = instance(7, sigma=1.5), cp.Variable((7, 7), nonneg=True)
    objective = cp.sum_squares(whitening(A, 7) @ cp.vec(P @ y - x, order="C"))
    best = cp.Problem(cp.Minimize(objective), [cp.sum(P, axis=0) == 1, cp.sum(P, axis=1) == 1]).solve(cp.CLARABEL)
    assert solver(x, y, A, steps=500, **options).objective[-1] == pytest.approx(best, rel=2e-3)


def test_algorithm_2_fits_every_lag():
    x, y, order = instance(20, sigma=0.02)
    found = jm.match(x, y, "simplex", sigma=0.02, lags=3, rounds=2, start=order)
    np.testing.assert_allclose(found.history.A[0], jm.update_A(x, y[order], 0.02, lags=3), atol=1e-10)
    assert found.history.objective[1] == pytest.approx(jm.mle_objective(found.order, x, y, found.A))


def test_no_lag_is_refused():
    x, y, order = instance(7)
    with pytest.raises(ValueError, match="lags must be at least 1"):
        jm.update_A(x, y[order], 0.5, lags=0)
    with pytest.raises(ValueError, match="at least one lag"):
        jm.mle_objective(order, x, y, A[:0])
