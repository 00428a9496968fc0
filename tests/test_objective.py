import jax
import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.stats import multivariate_normal

import jaxmatch as jm
from tests import paper


@given(strategies.integers(0, 10**6))
def test_objective_and_gradient_equal_the_dense_formula(seed):
    x, y, A, order = paper.instance(seed)
    P = np.random.default_rng(seed).random((8, 8))
    with jax.enable_x64(True):
        assert jm.mle_objective(P, x, y, A) == pytest.approx(paper.objective(P.T, x.T, y.T, A))
        assert jm.mle_objective(order, x, y, A) == pytest.approx(paper.objective(np.eye(8)[order].T, x.T, y.T, A))
        np.testing.assert_allclose(jm.mle_gradient(P, x, y, A), paper.gradient(P.T, x.T, y.T, A).T, atol=1e-10)
        np.testing.assert_allclose(jm.mle_gradient(P, x, y, A), jax.grad(jm.mle_objective)(P, x, y, A), atol=1e-10)


def test_likelihood_is_the_joint_gaussian_density(x64):
    x, y, A, order = paper.instance(1)
    root = np.linalg.inv(np.eye(24) - np.kron(paper.shift(8).T, A))
    density = multivariate_normal(cov=np.kron([[1, 1], [1, 1 + 0.4**2]], root @ root.T))
    expected = -density.logpdf(np.concatenate([x, y[order]]).ravel())
    assert jm.negative_log_likelihood(order, x, y, A, 0.4) == pytest.approx(expected)
    assert jm.negative_log_likelihood(order, x, y, A, 0.0) == np.inf
