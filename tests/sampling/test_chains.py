"""The sampler on hand-made chains, whose posterior can be enumerated."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

from jaxmatch.chain import FORBIDDEN, Chain
from jaxmatch.host.methods import R_HAT_LIMIT
from jaxmatch.sampling import Settings, is_tiny, sample_posterior, split_r_hat

KEY = jax.random.key(0)
QUICK = Settings(beam_width=8, most_sweeps=2)


def random_chain(T, N, listed):
    """Lists in random order that hold one planted order, with some other steps forbidden."""
    rng = np.random.default_rng(T + N)
    planted = rng.permutation(max(T, N))[:T]
    rows = np.full((T, listed + 1), -1, np.int32)
    for t, row in enumerate(planted):
        rows[t, :-1] = rng.permutation(np.argsort(rng.random(N) - (np.arange(N) == row))[:listed])
    cost = rng.uniform(0, 2.5, (T, listed + 1, listed + 1)).astype(np.float32)
    cost[(rng.random(cost.shape) < 0.05) & (rows != planted[:, None])[:, None] & (rows >= 0)[:, None]] = FORBIDDEN
    cost[0] = cost[0, :1]
    return Chain(rows, cost, rng.uniform(0, 2, N).astype(np.float32), np.ones(N, np.float32))


def enumerated(chain):
    """The marginals of the slots, and every order with its probability."""
    (T, k), N = chain.rows.shape, len(chain.copies)
    orders = np.array(list(itertools.permutations(range(max(T, N)), T)))
    orders = np.unique(np.where(orders < N, orders, -1), axis=0)
    found = orders[:, :, None] == chain.rows[None]
    orders, slots = (each[found.any(axis=2).all(axis=1)] for each in (orders, found.argmax(axis=2)))
    steps = chain.cost.astype(float)[np.arange(T), np.roll(slots, 1, axis=1), slots]
    weights = softmax(np.pad(chain.spare_cost.astype(float), (0, 1))[orders].sum(axis=1) - steps.sum(axis=1))
    return np.tensordot(weights, np.eye(k)[slots], 1), orders, weights


def poor_guide(chain):
    return np.random.default_rng(0).dirichlet(np.ones(chain.rows.shape[1]), len(chain.rows)).astype(np.float32)


def sample(chain, guide, key=KEY, settings=QUICK, **options):
    return jax.jit(functools.partial(sample_posterior, settings=settings, **options))(key, chain, guide)


@pytest.mark.parametrize(("T", "N", "listed"), [(8, 8, 8), (6, 9, 6), (8, 6, 5), (3, 5, 4), (5, 3, 3)])
def test_the_samples_follow_the_posterior_whatever_the_guide(T, N, listed):
    chain = random_chain(T, N, listed)
    marginals, orders, weights = enumerated(chain)
    with jax.numpy_dtype_promotion("strict"):
        found = jax.device_get(sample(chain, poor_guide(chain), chains=20, draws=2000))
    np.testing.assert_allclose(found.marginals, marginals, atol=1e-5 if is_tiny(T, N) else 0.015)
    np.testing.assert_array_equal(found.best_order, orders[weights.argmax()])

    # Whole orders: only possible ones, and as likely on average as they should be.
    chance = dict(zip(map(tuple, orders.tolist()), weights, strict=True))
    drawn = np.array([chance[tuple(order)] for order in found.samples.tolist()])
    assert drawn.min() > 0
    assert np.log(drawn).mean() == pytest.approx(weights @ np.log(weights + 1e-300), abs=0.04)


def test_r_hat_flags_chains_in_two_modes_that_no_move_joins():
    """An order and its shift cost nothing, and any step that mixes the two is dear."""
    T = 16
    rows = np.stack([np.arange(T), np.roll(np.arange(T), 1), np.full(T, -1)], axis=1).astype(np.int32)
    cost = np.tile(50 * (1 - np.eye(3, dtype=np.float32)), (T, 1, 1))
    cost[0] = 0
    chain, guide = Chain(rows, cost, np.zeros(T, np.float32), np.ones(T, np.float32)), np.full((T, 3), 1 / 3)
    found = sample(chain, guide, chains=20, draws=24)
    assert 0 < found.marginals[0, 0] < 1
    assert split_r_hat(found.samples, found.best_order, 20) > R_HAT_LIMIT


def test_r_hat_passes_independent_draws_and_flags_a_drift_or_a_few_stuck_chains():
    rng, order = np.random.default_rng(0), np.zeros(2000, np.int32)
    healthy = (rng.random((24, 20, 2000)) < rng.random(2000)).astype(np.int32)
    assert 1 <= split_r_hat(healthy.reshape(480, -1), order, 20) < 1.1
    drifting, stuck = healthy.copy(), healthy.copy()
    drifting[:, :, 7], stuck[:, :, 7] = np.arange(24)[:, None] < 12, np.arange(20) < 3
    for samples in (drifting, stuck):
        assert split_r_hat(samples.reshape(480, -1), order, 20) > R_HAT_LIMIT
    assert split_r_hat(healthy[:3].reshape(60, -1), order, 20) == np.inf


def test_it_runs_under_another_generator_in_float64_and_without_nans(x64):
    chain = jax.tree.map(lambda z: z.astype(float) if z.dtype == np.float32 else z, random_chain(8, 8, 6))
    with jax.debug_nans(True), jax.numpy_dtype_promotion("strict"):
        found = sample(chain, poor_guide(chain), jax.random.key(0, impl="rbg"), chains=20, draws=500)
    np.testing.assert_allclose(found.marginals, enumerated(chain)[0], atol=0.04)


def test_no_chains_or_draws_are_refused():
    chain = jax.tree.map(jnp.asarray, random_chain(3, 3, 3))
    with pytest.raises(ValueError, match="chains and draws must be at least 1"):
        sample_posterior(KEY, chain, None, chains=20, draws=0)
