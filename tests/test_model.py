import functools
from itertools import permutations

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmatch as jm

KEY = jax.random.key(7)
A = np.array([[0.5, 0.6], [-0.1, 0.3]], np.float32)


@pytest.fixture(scope="module")
def many():
    return jax.vmap(lambda key: jm.simulate(key, A, 3, 0.5))(jax.random.split(KEY, 60_000))


@pytest.mark.parametrize("kind", ["gaussian", "orthogonal", "identity"])
def test_system_has_the_spectral_norm(kind):
    found = np.asarray(jm.random_system(KEY, 4, 0.8, kind))
    singular = np.linalg.svd(found, compute_uv=False)
    assert singular[0] == pytest.approx(0.8, 1e-5)
    assert np.allclose(singular, 0.8, atol=1e-5) == (kind != "gaussian")
    assert np.allclose(found, 0.8 * np.eye(4)) == (kind == "identity")


def test_covariance_is_the_theorys(many):
    power = np.linalg.matrix_power
    covariance = np.block(
        [[sum(power(A, s - k) @ power(A, t - k).T for k in range(min(s, t) + 1)) for t in range(3)] for s in range(3)]
    )
    aligned = np.take_along_axis(np.asarray(many.y), np.asarray(many.order)[..., None], axis=1)
    both = np.concatenate([many.x, aligned], axis=1).reshape(len(aligned), -1)
    np.testing.assert_allclose(np.cov(both.T), np.kron([[1, 1], [1, 1.25]], covariance), atol=0.04)


def test_the_order_is_uniform(many):
    counts = np.unique(many.order, axis=0, return_counts=True)[1]
    assert len(counts) == 6
    assert stats.chisquare(counts).pvalue > 0.001


def test_one_key_gives_one_instance_in_both_precisions():
    single = jm.simulate(KEY, A, 3, 0.5)
    with jax.enable_x64(True):
        double = jax.device_get(jm.simulate(KEY, A.astype(np.float64), 3, 0.5))
    assert (single.y.dtype, double.y.dtype) == (jnp.float32, np.float64)
    np.testing.assert_allclose(single.y, double.y, atol=1e-5)


def test_metrics():
    assert jm.recovery_fraction([1, 2, 0, -1], [1, 0, 2, -1]) == 0.5
    assert jm.recovery_fraction(jnp.arange(41), jnp.arange(41)) == 1
    assert jm.mse_A(np.ones((4, 4)), np.zeros((4, 4))) == 4
    with pytest.raises(ValueError, match="length"):
        jm.recovery_fraction([0, 1], [0])


def test_the_defaults_draw_what_they_always_have():
    data = jm.simulate(KEY, A, 4, 0.5)
    assert data.order.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(data.y[:, 0], [0.85282, 2.705716, 0.946443, 0.005612], atol=1e-5)


@pytest.mark.parametrize(
    ("sampler", "law"),
    [
        (jax.random.laplace, stats.laplace()),
        (functools.partial(jax.random.t, df=3), stats.t(3)),
        (lambda key, size: jax.random.uniform(key, size), stats.uniform()),
    ],
)
def test_both_series_take_the_innovations_and_each_column_its_sigma(sampler, law):
    x, y, order = jm.simulate(KEY, 0 * A, 4000, [0.5, 3.0], innovations=sampler)
    for draws in (*x.T, *((y[order] - x) / np.array([[0.5, 3.0]])).T):
        assert stats.kstest(np.asarray(draws), law.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("shuffle", "orders"),
    [
        (jm.WindowShuffle(3), {(*a, *b) for a in permutations((0, 1, 2)) for b in permutations((3, 4))}),
        (jm.BlockShuffle(2), {tuple(np.argsort(sum(each, ()))) for each in permutations([(0, 1), (2, 3), (4,)])}),
    ],
)
def test_a_partial_shuffle_is_uniform_over_its_orders(shuffle, orders):
    data = jax.vmap(lambda key: jm.simulate(key, A, 5, 0.0, shuffle=shuffle))(jax.random.split(KEY, 2000))
    drawn, counts = np.unique(data.order, axis=0, return_counts=True)
    assert set(map(tuple, drawn)) == orders
    assert stats.chisquare(counts).pvalue > 0.001
    np.testing.assert_array_equal(np.take_along_axis(data.y, data.order[..., None], axis=1), data.x)


def test_a_bad_sampler_or_shuffle_gives_no_instance():
    assert np.isnan(jm.simulate(KEY, A, 3, 0.5, shuffle=lambda key, T: jnp.array([0, 0, 1])).y).all()
    for name in ("shuffle", "innovations"):
        for wrong in ("laplace", lambda key, size: jnp.ones(2)):
            with pytest.raises(ValueError, match=f"{name} must"):
                jm.simulate(KEY, A, 3, 0.5, **{name: wrong})
    with pytest.raises(ValueError, match="size of a window or block"):
        jm.BlockShuffle(0)
