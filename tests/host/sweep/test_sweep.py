import math
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import jaxmatch as jm
from jaxmatch.host.methods import METHODS, Method
from jaxmatch.host.sweep.devices import chunk_layout

SMALL = {"d": 3, "T": 12, "progress": False}
GRID = {"methods": ["assignment", "hyperplane"], "sigma": [0.2, 1.0], "gamma": [0.1, 1.0], "seeds": 5, **SMALL}


@pytest.fixture(scope="module")
def table():
    return jm.sweep(**GRID)


def test_the_table_has_a_row_for_each_trial(table):
    assert list(table) == ["method", "d", "T", "theta", "sigma", "seed", "recovery", "mse_A", "status", "gamma"]
    assert len(table.drop_duplicates(["method", "sigma", "gamma", "seed"])) == len(table) == 40
    recovery = table.groupby("sigma")["recovery"].mean()
    assert recovery[0.2] > 0.85 > recovery[1.0]


def test_a_trial_depends_only_on_the_base_seed_and_its_number(table):
    alone = jm.sweep("hyperplane", sigma=1.0, gamma=1.0, seeds=[4, 2], chunk=3, **SMALL)
    among = table.query("method == 'hyperplane' and sigma == 1 and gamma == 1").set_index("seed")
    assert alone["recovery"].tolist() == among["recovery"][[4, 2]].tolist()
    assert not jm.sweep(**GRID, base_seed=1).equals(table)


def test_methods_see_the_same_instances_and_compile_once():
    chex.clear_trace_counter()

    @chex.assert_max_traces(n=1)
    def nearness(x, y, A, gamma=1.0):
        return -gamma * jnp.sum((x[:, None] - y[None]) ** 2, axis=-1)

    found = jm.sweep(["assignment", nearness], theta=[0.1, 0.9], sigma=[0.5, 1], gamma=[1, 2], seeds=150, **SMALL)
    np.testing.assert_array_equal(*found["recovery"].to_numpy().reshape(2, -1))


@pytest.mark.parametrize(
    "mode",
    [jax.disable_jit, lambda: jax.transfer_guard("disallow"), lambda: jax.default_prng_impl("rbg")],
    ids=["disable_jit", "transfer_guard", "rbg"],
)
def test_jaxs_modes_change_no_trial(mode, tmp_path):
    def guess(key, x):
        return jax.random.permutation(key, len(x))

    grid = {"methods": ["assignment", "hyperplane", guess], "sigma": 1.0, "steps": 2, **SMALL}
    with mode():
        found = jm.sweep(**grid, seeds=[2, 0], output=tmp_path / "saved.csv")
    expected = jm.sweep(**grid, seeds=3).set_index(["method", "seed"])["recovery"]
    assert found["recovery"].tolist() == expected[list(zip(found["method"], found["seed"], strict=True))].tolist()


def test_a_solver_that_does_nothing_scores_at_chance_or_fails():
    def constant(x, y, A):
        return jnp.ones((12, 12))

    def broken(x, y, A):
        return jnp.full((12, 12), jnp.nan)

    found = jm.sweep([constant, broken], seeds=300, **SMALL).set_index("method")
    assert found["recovery"]["constant"].mean() == pytest.approx(1 / 12, abs=0.02)
    assert found.loc["broken", ["recovery", "status"]].drop_duplicates().to_numpy().tolist() == [[0, "failed"]]


def test_an_unknown_A_is_estimated_and_step_counts_are_swept():
    found = jm.sweep(["assignment", "hyperplane"], known_A=False, steps=[2, 30], seeds=3, **SMALL)
    assert found["steps"].tolist() == [2, 2, 2, 30, 30, 30] * 2
    assert found["mse_A"].between(1e-3, 1).tolist() == [False] * 6 + [True] * 6


def test_explosive_systems_get_float64():
    explosive = {"theta": 100, "kind": "identity", "sigma": 0.001, "seeds": 4, **SMALL}
    assert jm.sweep("assignment", **explosive)["recovery"].min() == 1
    assert set(jm.sweep("assignment", dtype="float32", **explosive)["status"]) == {"failed"}


def test_auto_runs_in_a_sweep_and_reports_its_confidence():
    found = jm.sweep("auto", sigma=0.05, known_A=False, known_sigma=False, seeds=3, **SMALL)
    assert found[["recovery", "confidence"]].min(axis=None) > 0.95


def test_what_the_methods_are_told_is_swept():
    grid = {"methods": "hyperplane", "seeds": 3, "steps": 2, **SMALL}
    found = jm.sweep(**grid, known_A=[True, False], known_sigma=[True])
    assert found["known_A"].tolist() == found["mse_A"].isna().tolist() == [True] * 3 + [False] * 3
    alone = jm.sweep(**grid, known_A=False)
    assert_frame_equal(found[3:].reset_index(drop=True), alone.assign(known_A=False, known_sigma=True))


def test_any_pure_function_in_the_table_is_batched(monkeypatch):
    class Bare(NamedTuple):
        status: int
        order: list

    def bare(x, y):
        return Bare(jnp.int32(0), jnp.argsort(y[:, 0])[jnp.argsort(jnp.argsort(x[:, 0]))])

    monkeypatch.setitem(METHODS, "bare", Method("bare", bare, relaxation=False))
    found = jm.sweep("bare", sigma=0.0, known_A=False, seeds=20, **SMALL)
    assert found["recovery"].tolist() == [1] * 20
    assert found["mse_A"].isna().all()


@pytest.mark.parametrize(("widest", "devices"), [(1024, 1), (1024, 8), (64, 8), (5, 3), (1, 4)])
def test_padding_adds_at_most_half(widest, devices):
    for count in range(1, 2000):
        width, used = chunk_layout(count, widest, devices)
        assert width <= widest
        assert used == devices or count < 2 * devices
        assert math.ceil(count / (width * used)) * width * used <= 1.5 * count


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"sigma": [0.5, -1]}, "sigma must not be negative"),
        ({"theta": []}, "theta is an empty list"),
        ({"seeds": 0}, "seeds"),
        ({"known_sigma": "no"}, "known_sigma must be True or False"),
        ({"kind": "odd"}, "unknown kind"),
        ({"rho": 1.0}, "unknown option 'rho'"),
        ({"T": 10**5}, "too many for 'birkhoff'"),
        ({"methods": ["admm", "admm"]}, "different names"),
        ({"dtype": "int8"}, "unknown dtype"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        jm.sweep(**arguments)
