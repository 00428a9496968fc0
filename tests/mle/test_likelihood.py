import functools
import itertools
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmatch as jm
from experiments.yardsticks import mle_by_milp
from jaxmatch.mle import MAX_ROWS, maximum_likelihood
from tests import paper

ORDERS = np.array(list(itertools.permutations(range(7))))
# So narrow that it cannot enumerate: the bound has to do the work, and is sometimes short.
starved = functools.partial(maximum_likelihood, width=2, steps=24)


def objectives(orders, x, y, A):
    residual = y.astype(np.longdouble)[orders] - x
    residual[..., 1:, :] = residual[..., 1:, :] - residual[..., :-1, :] @ A.T
    return np.sum(residual**2, axis=(-2, -1))


def draw(seed, kind, theta, sigma, T, d=5, dtype=np.float32):
    rotation = np.linalg.qr(np.random.default_rng([seed, 1]).standard_normal((d, d)))[0]
    A = {"gaussian": None, "orthogonal": theta * rotation, "identity": theta * np.eye(d)}[kind]
    *arrays, order = paper.instance(seed, d, T, theta, sigma, A)
    return *(z.astype(dtype) for z in arrays), order


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_no_bound_or_proof_is_false_against_enumeration(dtype):
    proofs = []
    cells = itertools.product(["gaussian", "orthogonal", "identity"], [0.9, 2.5], [0.001, 1.0, 5.0], range(6))
    for kind, theta, sigma, seed in cells:
        x, y, A, _ = draw(seed, kind, theta, sigma, 7, 2, dtype)
        with jax.enable_x64(dtype == np.float64):
            found = jax.device_get(starved(x, y, A))
        best, own = objectives(ORDERS, x, y, A).min(), objectives(found.order, x, y, A)
        assert sorted(found.order) == list(range(7))
        assert found.objective.dtype == found.lower_bound.dtype == dtype
        assert found.lower_bound <= best
        assert found.objective == pytest.approx(own, rel=1e-6 if dtype == np.float32 else 1e-12)
        assert own == best or not found.proved
        proofs.append(found.proved)
    assert 0.8 < np.mean(proofs) < 1


def test_the_bound_holds_in_exact_arithmetic_when_the_series_outgrows_its_noise():
    exact = np.vectorize(lambda value: Fraction(float(value)), otypes=[object])
    for theta in (10.0, 30.0, 300.0):
        x, y, A, _ = draw(0, "orthogonal", theta, 0.1, 7, 2)
        found = jax.device_get(starved(x, y, A))
        residual = exact(y)[ORDERS[objectives(ORDERS, x, y, A).argmin()]] - exact(x)
        best = np.sum((residual[1:] - residual[:-1] @ exact(A).T) ** 2) + np.sum(residual[0] ** 2)
        assert 0.9 * best < found.lower_bound <= float(best)


@pytest.mark.parametrize("scale", [2.0**-100, 2.0**-30, 2.0**50])
def test_units_change_nothing(scale):
    x, y, A, _ = draw(0, "identity", 0.9, 1.0, 7, 2)
    plain, scaled = starved(x, y, A), starved(x * np.float32(scale), y * np.float32(scale), A)
    assert (scaled.order.tolist(), scaled.proved) == (plain.order.tolist(), plain.proved)
    assert scaled.objective == np.float32(float(plain.objective) * scale**2)


def test_no_noise_and_tied_rows_are_proved():
    x, y, A, order = draw(0, "gaussian", 0.9, 0.0, 7, 2)
    found = starved(x, y, A)
    assert (found.order.tolist(), found.objective, found.lower_bound, found.proved) == (order.tolist(), 0, 0, True)
    tied = starved(x, np.ones_like(y), A)
    assert sorted(tied.order.tolist()) == list(range(7))
    assert tied.proved


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("spoilt", range(3))
def test_values_that_are_not_finite_give_a_status_and_no_proof(spoilt, value):
    arrays = draw(0, "gaussian", 0.9, 0.5, 7, 2)[:3]
    arrays[spoilt][1, 1] = value
    found = starved(*arrays)
    assert (found.status, found.proved, found.order.tolist()) == (jm.Status.FAILED, False, [-1] * 7)


def test_the_objective_has_the_slope_of_the_minimum():
    x, y, A, _ = draw(0, "gaussian", 0.9, 0.5, 7, 2)
    slope = jax.grad(lambda scale: starved(x, y, scale * A).objective)(1.0)
    above, below = (objectives(ORDERS, x, y, scale * A.astype(float)).min() for scale in (1.001, 0.999))
    assert slope == pytest.approx(float(above - below) / 0.002, rel=1e-3)


def test_sizes_past_the_limits_are_refused():
    x = np.zeros((MAX_ROWS + 1, 2), np.float32)
    with pytest.raises(ValueError, match=f"{MAX_ROWS} rows"):
        maximum_likelihood(x, x)
    for name, value in [("width", 0), ("width", 10**7), ("steps", -1), ("rounds", 0)]:
        with pytest.raises(ValueError, match=name):
            maximum_likelihood(x[:5], x[:5], **{name: value})


def test_mid_sized_optima_equal_those_of_integer_programming():
    for seed, kind in enumerate(["gaussian", "orthogonal", "identity"]):
        x, y, A, _ = draw(seed, kind, 0.9, 1.5, 14)
        found, best = maximum_likelihood(x, y, A, width=32), mle_by_milp(x, y, A)
        assert found.proved
        np.testing.assert_array_equal(found.order, best)


@pytest.mark.parametrize(
    ("kind", "sigma", "least_proved", "most_lost"),
    [("gaussian", 0.5, 0.9, 0), ("orthogonal", 1.0, 0.9, 0), ("orthogonal", 2.0, 0, 0.1), ("identity", 1.5, 0, 0.3)],
)
def test_the_defaults_prove_moderate_noise_and_seldom_end_above_the_truth(kind, sigma, least_proved, most_lost):
    proved, lost = [], []
    for seed in range(10):
        x, y, A, order = draw(seed, kind, 0.9, sigma, 50)
        found, truth = jax.device_get(maximum_likelihood(x, y, A)), objectives(order, x, y, A)
        assert found.lower_bound <= truth
        proved.append(found.proved)
        lost.append(objectives(found.order, x, y, A) > truth)
    assert np.mean(proved) >= least_proved
    assert np.mean(lost) <= most_lost


def test_a_batch_without_A_learns_it_and_proves_for_that_A():
    x, y, A, order = map(np.stack, zip(*(draw(seed, "orthogonal", 0.9, 0.8, 50) for seed in range(4)), strict=True))
    found = jax.device_get(jax.jit(jax.vmap(functools.partial(maximum_likelihood, width=32)))(x, y))
    assert np.mean(found.order == order) > 0.9
    assert np.abs(found.A - A).mean() < 0.07
    assert found.proved.all()
    np.testing.assert_allclose(found.objective, list(map(objectives, found.order, x, y, found.A)), rtol=1e-5)


def test_it_exports_for_accelerators_without_the_host_or_rank_promotion():
    x = jax.ShapeDtypeStruct((2, 9, 3), jnp.float32)
    with jax.numpy_rank_promotion("raise"):
        exported = jax.export.export(jax.jit(jax.vmap(maximum_likelihood)), platforms=["tpu", "cuda"])(x, x)
    assert "callback" not in exported.mlir_module()
