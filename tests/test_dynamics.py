import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from statsmodels.tsa.api import VAR

import jaxmatch as jm
from tests import paper

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(("d", "T"), [(3, 20), (12, 4)])
def test_update_is_the_papers_formula(d, T):
    x, y, _, order = paper.instance(0, d, T)
    expected = paper.update_A(np.eye(T)[order].T, x.T, y.T, 0.4)
    np.testing.assert_allclose(jm.update_A(x, y[order], 0.4), expected, atol=1e-8)


def test_least_squares_is_statsmodels_fit():
    x = paper.instance(1, 3, 20)[0]
    expected = VAR(x).fit(1, trend="n").coefs[0]
    np.testing.assert_allclose(jm.least_squares_A(x), expected, atol=1e-10)
    np.testing.assert_allclose(jm.update_A(x, x, 0.0), expected, atol=1e-10)


def test_sigma_is_estimated_with_or_without_A():
    x, y, A, order = paper.instance(2, 3, 500, theta=0.9, sigma=0.4)
    assert jm.estimate_sigma(x, y[order], A) == pytest.approx(0.4, abs=0.02)
    assert jm.estimate_sigma(x, y[order]) == pytest.approx(0.4, abs=0.02)


def test_the_estimates_can_be_differentiated_under_vmap():
    x = paper.instance(1, 3, 20)[0]
    found = jax.vmap(jax.grad(lambda x: jm.least_squares_A(x).sum()))(np.stack([x, x]))
    expected = jax.grad(lambda x: jax.numpy.linalg.lstsq(x[:-1], x[1:])[0].sum())(x)
    np.testing.assert_allclose(found[1], expected, atol=1e-10)


@pytest.mark.parametrize(("T", "units"), [(12, [1, 1e-5, 1]), (12, [1e-5, 0, 1]), (3, [1e-5, 1, 1])])
def test_float32_keeps_a_column_in_small_units(T, units):
    x, y, _, order = paper.instance(3, T=T)
    x, aligned = ((z * units).astype(np.float32) for z in (x, y[order]))
    stacked = np.stack([x, (aligned - x) / 0.5]).astype(float)
    for found, series in ((jm.least_squares_A(x), stacked[:1]), (jm.update_A(x, aligned, 0.5), stacked)):
        expected = np.linalg.lstsq(series[:, :-1].reshape(-1, 3), series[:, 1:].reshape(-1, 3))[0].T
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize(
    ("function", "x"),
    [
        (jm.least_squares_A, np.tile(np.eye(3), (3, 1))[:7]),
        (jm.least_squares_A, np.eye(5)[:3]),
        (lambda x: jm.estimate_sigma(x, x**2), paper.instance(0, 8, 4)[0]),
        (lambda x: jm.estimate_sigma(x, x**2), paper.instance(0, 3, 9)[0]),
    ],
    ids=["tied", "tied and short", "sigma, short", "sigma"],
)
def test_gradients_are_the_finite_differences(function, x):
    check_grads(function, (x,), order=1, eps=1e-6, atol=1e-6, rtol=1e-5)
