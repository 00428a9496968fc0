import itertools

import jax
import numpy as np
import pytest

from jaxmatch.chain import FORBIDDEN, Chain
from jaxmatch.mle import search_chain
from jaxmatch.mle.select import lowest

T, K, N = 6, 4, 6
PATHS = np.array(list(itertools.product(range(K), repeat=T)))


def random_chain(seed):
    """Short lists whose last slot is no row, with costs of either sign and some steps forbidden."""
    rng = np.random.default_rng(seed)
    rows = np.array([[*rng.permutation(N)[: K - 1], -1] for _ in range(T)], np.int32)
    cost = np.where(rng.random((T, K, K)) < 0.1, FORBIDDEN, rng.normal(size=(T, K, K))).astype(np.float32)
    cost[:, :, -1] = FORBIDDEN if seed % 2 else 2.0
    cost[0] = cost[0, 0]
    return rows, cost, rng.normal(size=N).astype(np.float32)


def totals(slots, rows, cost):
    taken = np.sort(rows[np.arange(T), slots], axis=1)
    repeats = ((taken[:, 1:] == taken[:, :-1]) & (taken[:, 1:] >= 0)).any(axis=1)
    total = cost.astype(float)[np.arange(T), np.roll(slots, 1, axis=1), slots].sum(axis=1)
    return np.where(repeats | (total > 1e29), np.inf, total)


def test_the_search_of_any_chain_agrees_with_enumeration():
    closed = 0
    for seed in range(60):
        rows, cost, duals = random_chain(seed)
        found = jax.device_get(search_chain(Chain(rows, cost, np.zeros(N), np.ones(N)), duals, width=6))
        least = totals(PATHS, rows, cost).min()
        if found.cost < FORBIDDEN:
            assert found.cost == pytest.approx(totals(found.slots[None], rows, cost)[0], abs=1e-5)
        assert found.lower_bound <= least
        if found.closed:
            assert found.cost == pytest.approx(min(least, FORBIDDEN), rel=1e-6, abs=1e-5)
        closed += found.closed
    assert closed > 50


@pytest.mark.parametrize("guess", [0.0, 1e-6, 1.0, 1e6])
def test_a_threshold_keeps_the_lowest_scores_however_they_are_spread(guess):
    rng, select = np.random.default_rng(0), jax.jit(lowest, static_argnums=1)
    smooth = rng.random(3001)
    for scores in (smooth, smooth**20, np.floor(5 * smooth), np.where(smooth < 0.02, smooth, FORBIDDEN), 0 * smooth):
        scores = scores.astype(np.float32)
        kept = jax.device_get(select(scores, 200, scores.min(), np.float32(guess)))
        index = kept.indices[kept.filled]
        assert len(set(index)) == len(index) >= min(170, np.sum(scores < FORBIDDEN))
        assert max(kept.floor, scores[index].max()) <= np.delete(scores, index).min()
