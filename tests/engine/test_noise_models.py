import jax
import numpy as np
import pytest
from scipy import stats

from jaxmatch._jax import delayed
from jaxmatch.engine.em import CVAR, MODELS, STUDENT
from jaxmatch.engine.noise.regression import invert
from jaxmatch.engine.prepare.series import prepare, steps_between
from tests import paper


def fitted_costs(model, series, aligned):
    """The fitted parameters, and what each step of `aligned` costs under them."""
    model, before = MODELS[model], delayed(aligned, np.nan)

    def run(series):
        params = model.refit(model.start(series), series, before[None], aligned[None])[0]
        return params, model.cost(params, series, before[:, None], aligned[:, None])[:, 0, 0]

    return jax.device_get(jax.jit(run)(series))


def test_the_cvar_cost_over_uneven_steps_is_the_density_of_the_skipped_process(x64):
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    x, y, A, order = paper.instance(0, T=60, sigma=0.5, A=0.9 * rotation)
    kept = np.append(0, np.cumsum(np.random.default_rng(1).choice([1, 1, 1, 2, 5], 14)))
    series = prepare(x[kept], y[order][kept], gap=steps_between(60.0 * kept))._replace(A=A, sigma=np.float64(0.5))
    noise, gaps = (y[order] - x)[kept], np.diff(kept)
    expected = [
        -stats.multivariate_normal.logpdf(after, np.linalg.matrix_power(A, g) @ before, 0.25 * (1 - 0.81**g) / 0.19)
        for before, after, g in zip(noise[:-1], noise[1:], gaps, strict=True)
    ]
    np.testing.assert_allclose(fitted_costs(CVAR, series, y[order][kept])[1][1:], expected, rtol=1e-6)


def test_the_learned_model_finds_the_gain_the_dynamics_and_the_tails_and_costs_as_scipy_does():
    rng, T, B = np.random.default_rng(0), 1500, np.array([[0.8, 0.1], [-0.2, 0.5]])
    x, noise = (
        rng.standard_normal((T, 2)),
        stats.multivariate_t.rvs(shape=[[1, 0.6], [0.6, 1]], df=4, size=T, random_state=0),
    )
    for t in range(1, T):
        noise[t] += B @ noise[t - 1]
    x, y = x.astype(np.float32), (3 + 1.2 * x + 0.1 * noise).astype(np.float32)
    fitted, costs = fitted_costs(STUDENT, prepare(x, y), y)
    np.testing.assert_allclose(fitted.dynamics, B, atol=0.06)
    np.testing.assert_allclose(fitted.mean, 3 + 1.2 * x, atol=0.12)
    assert 1 / fitted.tail == pytest.approx(4, abs=1.1)
    for t in (1, 700, T - 1):
        centre = fitted.mean[t] + fitted.dynamics @ (y - fitted.mean)[t - 1] + fitted.drift[t]
        root = fitted.scale[t, :, None] * np.linalg.inv(fitted.whitener)
        assert costs[t] == pytest.approx(
            -stats.multivariate_t.logpdf(y[t], centre, root @ root.T, 1 / fitted.tail), abs=2e-3
        )


def test_inverses():
    roots = np.random.default_rng(0).standard_normal((3, 7, 20))
    np.testing.assert_allclose(invert(jax.numpy.asarray(roots @ roots.mT)), np.linalg.inv(roots @ roots.mT), atol=1e-5)


def test_the_resolution_is_the_grid_and_a_few_averaged_values_do_not_hide_it():
    grid = 0.25 * np.random.default_rng(0).integers(0, 8, 200)
    sticky = np.concatenate([grid[:-2], [0.001, 0.502]])
    y = np.stack([grid, sticky, np.linspace(0, 1.99, 200)], axis=1)
    np.testing.assert_allclose(prepare(y, y).resolution * (2 * np.pi) ** 0.5, [0.25, 0.25, 0.01], rtol=0.06)


def test_a_fitted_sigma_is_no_finer_than_each_columns_rounding():
    steps = np.array([0.01, 5.0])
    x = steps * np.random.default_rng(0).integers(0, 9, (60, 2))
    # A value's density times its step is its probability, which cannot pass 1.
    assert np.all(np.exp(-fitted_costs(CVAR, prepare(x, x), x)[1]) * steps.prod() <= 1.001)
