import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import jaxmatch as jm
from tests import paper

KEY = jax.random.key(0)


def test_algorithm_2_follows_the_paper(x64):
    x, y, _, _ = paper.instance(0, T=12)
    order = np.random.default_rng(0).permutation(12)
    found = jm.alternate(KEY, x, y, 0.4, jm.simplex, start=order, rounds=3, steps=15, gamma=1.0)
    for k in range(3):
        A = paper.update_A(np.eye(12)[order].T, x.T, y.T, 0.4)
        order = linear_sum_assignment(-paper.iterates("simplex", x.T, y.T, A, 1.0, 15)[-1].T)[1]
        np.testing.assert_allclose(found.history.A[k], A, atol=1e-8)
        np.testing.assert_array_equal(found.history.order[k], order)
        assert found.history.objective[k] == pytest.approx(paper.objective(np.eye(12)[order].T, x.T, y.T, A))
    np.testing.assert_array_equal(found.order, order)


def test_an_assignment_start_and_an_estimated_sigma():
    x, y, _, order = paper.instance(1, d=5, T=30, sigma=0.1)
    found = jm.alternate(KEY, x, y, None, jm.simplex, start="assignment")
    np.testing.assert_array_equal(found.order, order)
    assert found.sigma == pytest.approx(0.1, abs=0.02)


def test_estimating_A_first_uses_the_reference_alone():
    x, y, _, order = paper.instance(1, d=5, T=30, sigma=0.1)
    found = jm.estimate_A_first(x, y, jm.simplex)
    np.testing.assert_allclose(found.A, np.linalg.lstsq(x[:-1], x[1:])[0].T, atol=1e-4)
    np.testing.assert_array_equal(found.order, order)


def test_new_values_of_sigma_and_gamma_trace_nothing():
    """There is no `jit` here, so the count is that of `alternate` itself."""
    x, y, _, _ = paper.instance(0, T=10)
    chex.clear_trace_counter()

    @chex.assert_max_traces(n=1)
    def solver(x, y, A, gamma):
        return jm.hyperplane(x, y, A, gamma=gamma, steps=2)

    found = [
        jm.alternate(KEY, x, y, sigma, solver, gamma=gamma) for sigma, gamma in ((0.1, 0.3), (2.0, 0.3), (2.0, 1.0))
    ]
    assert len({float(each.objective[-1]) for each in found}) == 3
    with pytest.raises(AssertionError, match="traced > 1 times"):
        jm.alternate(KEY, x, y, 2.0, solver, gamma=1)  # A whole number is static.


def test_a_solver_that_names_sigma_is_given_it():
    def echo(x, y, A, sigma=1.0):
        return jnp.full((10, 10), sigma)

    x, y, _, _ = paper.instance(0, T=10)
    assert jm.alternate(KEY, x, y, 0.25, echo, rounds=1).P[0, 0] == 0.25
