import contextlib
import itertools
import sys

import jax
import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.optimize import linear_sum_assignment

import jaxmatch as jm
from tests import paper

SEEDS = strategies.integers(0, 10**6)


@pytest.mark.parametrize("rounding", ["scipy", "optax"])
@given(seed=SEEDS)
def test_exact_rounding_equals_enumeration(rounding, seed):
    costs = np.random.default_rng(seed).random((3, 5, 5), np.float32)
    orders = np.array(list(itertools.permutations(range(5))))
    expected = orders[costs[:, np.arange(5), orders].sum(axis=-1).argmin(axis=1)]
    np.testing.assert_array_equal(jax.vmap(lambda cost: jm.solve_assignment(cost, rounding))(costs), expected)


@given(SEEDS)
def test_greedy_takes_the_cheapest_entries_in_turn(seed):
    cost, expected = np.random.default_rng(seed).random((9, 9), np.float32), np.full(9, -1)
    for entry in np.argsort(cost.ravel()):
        t, i = divmod(entry, 9)
        if expected[t] < 0 and i not in expected:
            expected[t] = i
    np.testing.assert_array_equal(jm.solve_assignment(cost, "greedy"), expected)


@pytest.mark.parametrize("rounding", ["scipy", "optax", "greedy"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_cost_that_is_not_finite_gives_no_order(rounding, bad):
    assert jm.solve_assignment(np.full((9, 9), bad, np.float32), rounding).tolist() == [-1] * 9


def test_the_callback_keeps_float64(x64):
    cost = 1 + 1e-12 * np.array([[1, 0, 1], [1, 1, 0], [0, 1, 1]])
    assert jm.solve_assignment(cost).tolist() == [1, 2, 0]


def test_assignment_survives_an_explosive_series(x64):
    x, y, _, order = paper.instance(0, T=40, sigma=0.01, A=3 * np.eye(4))
    np.testing.assert_array_equal(jm.linear_assignment(x, y).order, order)


def test_scipy_still_rounds_where_jax_has_no_buffer_callback(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.buffer_callback", None)
    costs = np.random.default_rng(0).random((2, 5, 13), np.float32)  # A shape that no other test has compiled.
    solve = jax.vmap(jm.solve_assignment)
    assert "buffer_callback" not in str(jax.make_jaxpr(solve)(costs))
    np.testing.assert_array_equal(solve(costs), [linear_sum_assignment(cost)[1] for cost in costs])


@pytest.mark.parametrize("rounding", ["scipy", "optax"])
@pytest.mark.parametrize(("shape", "scale"), [((6, 6), 1e-20), ((6, 6), 1e36), ((6, 4), 1)])
def test_an_infinite_cost_forbids_a_pair_as_in_scipy(rounding, shape, scale):
    rng = np.random.default_rng(0)
    costs = np.where(rng.random((200, *shape)) < 0.6, np.inf, scale * rng.standard_normal((200, *shape)))
    costs, expected = costs.astype(np.float32), np.full((200, 6), -1)
    for cost, order in zip(costs, expected, strict=True):
        with contextlib.suppress(ValueError):
            times, rows = linear_sum_assignment(cost)
            order[times] = rows
    assert 10 < np.sum(expected.max(axis=1) < 0) < 190
    np.testing.assert_array_equal(jax.vmap(lambda cost: jm.solve_assignment(cost, rounding))(costs), expected)


def test_greedy_takes_no_forbidden_pair():
    costs = np.array([[[np.inf, 1], [2, 3]], [[0, 1], [2, np.inf]]], np.float32)
    assert [jm.solve_assignment(cost, "greedy").tolist() for cost in costs] == [[1, 0], [-1, -1]]
