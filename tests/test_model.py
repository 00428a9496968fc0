import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import chisquare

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
    assert chisquare(counts).pvalue > 0.001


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
