import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

import jaxmatch as jm
from jaxmatch.noise.series import prepare
from jaxmatch.posterior.chain import Chain, rows_of
from jaxmatch.posterior.dense import assigner
from jaxmatch.posterior.messages import pass_messages
from jaxmatch.posterior.sampler import sample_slots
from tests import paper

KEY = jax.random.key(0)


def exact_posterior(x, y, A, sigma):
    orders = np.array(list(itertools.permutations(range(len(x)))))
    residual = y[orders] - x
    residual[:, 1:] -= residual[:, :-1] @ A.T
    weights = softmax(-np.sum(residual**2, axis=(1, 2)) / (2 * sigma**2))
    return orders, weights, np.tensordot(weights, np.eye(len(x))[orders], 1)


def random_chain(T, N, lost_cost=0.0, spare_cost=0.0):
    rng = np.random.default_rng(T)
    cost = rng.uniform(0, 2, (T, N + 1, N + 1)).astype(np.float32)
    cost[0] = cost[0, :1]
    cost[:, :, -1] = lost_cost
    rows = np.tile(np.append(np.arange(N), -1), (T, 1)).astype(np.int32)
    return Chain(jnp.array(rows), jnp.array(cost), jnp.full(N, spare_cost), jnp.ones(N))


def path_costs(chain, paths):
    return np.asarray(chain.cost)[np.arange(paths.shape[1]), np.roll(paths, 1, axis=1), paths].sum(axis=1)


def test_marginals_equal_full_enumeration():
    problems = [paper.instance(seed, T=6, sigma=1.0)[:3] for seed in range(4)]
    found = jax.vmap(lambda x, y, A: jm.posterior_matching(KEY, x, y, A, 1.0))(
        *map(np.stack, zip(*problems, strict=True))
    )
    for n, problem in enumerate(problems):
        orders, weights, marginals = exact_posterior(*problem, 1.0)
        np.testing.assert_allclose(found.P[n], marginals, atol=1e-4)
        np.testing.assert_array_equal(found.best_order[n], orders[weights.argmax()])
        np.testing.assert_array_equal(found.order[n], orders[marginals[np.arange(6), orders].sum(axis=1).argmax()])
        np.testing.assert_allclose(found.confidence[n], marginals[np.arange(6), found.order[n]], atol=1e-4)


@pytest.fixture(scope="module")
def sampled():
    """At T=8 the answer comes from messages and the sampler, and can still be enumerated."""
    return jax.jit(lambda x, y, A, sigma: jm.posterior_matching(KEY, x, y, A, sigma, draws=150))


@pytest.mark.parametrize("seed", range(3))
def test_sampled_marginals_are_near_the_exact_ones(sampled, seed):
    x, y, A, _ = paper.instance(seed, sigma=1.0)
    orders, weights, marginals = exact_posterior(x, y, A, 1.0)
    found = sampled(x, y, A, 1.0)
    np.testing.assert_allclose(found.P, marginals, atol=0.07)
    np.testing.assert_array_equal(found.best_order, orders[weights.argmax()])
    assert (np.sort(found.samples, axis=1) == np.arange(8)).all()


@pytest.mark.parametrize(("A", "sigma"), [(0.5, 0.0), (0.5, 1e-12), (0.5, 1e-4), (30.0, 0.05)])
def test_tiny_sigma_and_explosive_series_give_no_nan(sampled, A, sigma):
    x, y, A, order = paper.instance(0, sigma=sigma, A=A * np.eye(3))
    found = sampled(x, y, A, sigma)
    assert found.status == jm.Status.OK
    assert np.isfinite(found.P).all()
    np.testing.assert_array_equal(found.order, order)


def test_an_infinite_value_is_a_failure(sampled):
    x, y, A, _ = paper.instance(0)
    y[2, 1] = np.inf
    found = sampled(x, y, A, 0.4)
    assert found.status == jm.Status.FAILED
    assert (found.order == -1).all()


@pytest.mark.parametrize(("T", "N", "leaving_out"), [(4, 4, 30.0), (3, 3, 0.7)])
def test_the_samplers_frequencies_are_the_exact_posterior(T, N, leaving_out):
    chain = random_chain(T, N, leaving_out, leaving_out)
    paths = np.array([p for p in itertools.product(range(N + 1), repeat=T) if max(map(p.count, range(N))) < 2])
    exact = softmax(-path_costs(chain, paths) - leaving_out * (N - np.sum(paths < N, axis=1)))
    starts = np.tile(np.random.default_rng(0).permutation(T), (4, 1)).astype(np.int32)
    guide, coldness = jnp.full((T, N + 1), 1 / (N + 1)), jnp.array([1.0, 1.0, 1.0, 0.5])
    draws = jax.jit(lambda: rows_of(chain, sample_slots(KEY, chain, starts, guide, coldness, 6000, 4).slots))()
    drawn = np.asarray(draws)[:, :3].reshape(-1, T) % (N + 1)
    frequencies = (drawn[:, None] == paths).all(axis=-1).mean(axis=0)
    assert frequencies.sum() == pytest.approx(1)
    assert np.abs(frequencies - exact).sum() / 2 < 0.03


def test_without_the_once_only_rule_the_chain_is_a_hidden_markov_model():
    chain = random_chain(5, 3, 1.0)
    paths = np.array(list(itertools.product(range(4), repeat=5)))
    expected = np.tensordot(softmax(-path_costs(chain, paths)), np.eye(4)[paths], 1)
    np.testing.assert_allclose(pass_messages(chain, 0).marginals, expected, atol=1e-5)


def test_a_row_with_copies_is_as_good_as_the_copies_listed_apart():
    rng, group = np.random.default_rng(0), np.array([0, 0, 0, 1, 2, 2, 3])
    merged = random_chain(6, 3, 30.0, 30.0)._replace(copies=jnp.array([3.0, 1.0, 2.0]))
    merged = merged._replace(cost=merged.cost.at[:, :, :3].add(rng.uniform(0, 2, (6, 1, 3))))
    apart = random_chain(6, 6, 30.0, 30.0)._replace(cost=merged.cost[:, group][:, :, group])
    ours, theirs = (pass_messages(chain, 200) for chain in (merged, apart))
    np.testing.assert_allclose(ours.marginals, theirs.marginals @ np.eye(4)[group], atol=0.01)
    assert float(ours.log_evidence) == pytest.approx(float(theirs.log_evidence), abs=0.05)


@pytest.mark.slow
def test_learning_A_and_sigma_beats_assignment():
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]
    x, y, A, order = paper.instance(0, T=50, sigma=0.8, A=0.9 * rotation)
    found = jm.posterior_matching(KEY, x, y)
    assert (
        jm.recovery_fraction(found.order, order) > 0.9 > jm.recovery_fraction(jm.linear_assignment(x, y).order, order)
    )
    assert found.sigma == pytest.approx(0.8, abs=0.1)
    assert jm.mse_A(found.A, A) < 0.05


@pytest.mark.slow
def test_under_heavy_noise_the_best_order_is_seldom_worse_than_the_truth():
    """Messages alone miss the main mode here."""
    problems = [paper.instance(seed, T=50, sigma=1.5, A=0.9 * np.eye(5)) for seed in range(8)]
    found = [jm.posterior_matching(KEY, x, y, A, 1.5) for x, y, A, _ in problems]
    excess, recovery = [], []
    for (x, y, A, order), one in zip(problems, found, strict=True):
        excess.append(jm.mle_objective(one.best_order, x, y, A) / jm.mle_objective(order, x, y, A))
        recovery.append(jm.recovery_fraction(one.order, order))
    assert np.mean(np.array(excess) > 1.0001) <= 0.25
    assert np.mean([one.confidence.mean() for one in found]) == pytest.approx(np.mean(recovery), abs=0.12)
    assert np.mean(recovery) > 0.6


def test_the_first_order_is_assignment_on_the_cells_that_two_rows_share():
    x, y = np.random.default_rng(0).normal(size=(2, 12, 6)).astype(np.float32)
    x[[1, 4, 4], [0, 2, 3]] = y[[0, 7], [2, 5]] = np.nan
    expected = linear_sum_assignment(np.nanmean((x[:, None] - y[None]) ** 2, axis=2))[1]
    np.testing.assert_array_equal(assigner(prepare(x, y), "scipy")(jnp.array(x), jnp.array(y)), expected)
