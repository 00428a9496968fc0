import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmatch as jm
from jaxmatch.host.methods import METHODS
from tests import paper

X, Y, A, ORDER = paper.instance(0, d=4, T=7, sigma=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_relabelling_the_rows_relabels_the_answer(method):
    np.testing.assert_array_equal(jm.match(X, Y, method, A=A, sigma=0.05).order, ORDER)
    x, y, system, _ = paper.instance(1, d=4, T=7, sigma=1.5)
    labels = np.random.default_rng(0).permutation(7)
    first, second = (jm.match(x, z, method, A=system, sigma=1.5) for z in (y, y[labels]))
    np.testing.assert_array_equal(labels[second.order], first.order)


def test_a_relaxation_without_A_is_algorithm_2():
    found = jm.match(X, Y, "simplex", rounds=2, steps=20, start=np.random.default_rng(1).permutation(7))
    assert (found.history.order.shape, found.P.shape, found.objective.shape) == ((2, 7), (7, 7), (21,))
    assert found.sigma > 0
    assert found.confidence is None
    first = jm.match(X, Y, "simplex", estimate_A="first")
    np.testing.assert_allclose(first.A, np.linalg.lstsq(X[:-1], X[1:])[0].T, atol=1e-8)


def test_a_solver_of_ones_own():
    def nearness(x, y, A, power=2.0):
        return -jnp.sum(abs(x[:, None] - y[None]) ** power, axis=-1)

    np.testing.assert_array_equal(jm.match(X, Y, nearness, power=1).order, ORDER)
    failed = jm.match(X, Y, lambda x, y, A: jnp.full((7, 7), jnp.nan), A=A)
    assert (failed.status, failed.order.max(), len(failed.unmatched)) == ("failed", -1, 7)


@pytest.mark.parametrize("convert", [np.ndarray.tolist, jnp.asarray, pd.DataFrame, np.ma.array, np.asfortranarray])
def test_kinds_of_input(convert):
    np.testing.assert_array_equal(jm.match(convert(X), convert(Y), "assignment").order, ORDER)


def test_frames_are_paired_by_name_and_their_time_is_left_out():
    x = pd.DataFrame(X, columns=list("abcd")).assign(time=pd.date_range("2024", periods=7))
    y = pd.DataFrame(Y, columns=list("ABCD")).assign(note="text").iloc[:, ::-1]
    np.testing.assert_array_equal(jm.match(x, y, "assignment").order, ORDER)


@pytest.mark.parametrize("method", ["assignment", "auto", "admm", "posterior"])
@pytest.mark.parametrize("offset", [1013.0, 1e9])
def test_large_offsets_keep_the_float64_answer(method, offset):
    found = jm.match(X / 100 + offset, Y / 100 + offset, method, A=A, sigma=5e-4)
    np.testing.assert_array_equal(found.order, ORDER)


def test_float32_that_overflows_is_redone_in_float64():
    x, y = (np.float32(1e25 * z) for z in (X, Y))
    np.testing.assert_array_equal(jm.match(x, y, "simplex", A=A, sigma=0.05).order, ORDER)


def awkward_series():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((14, 3))
    yield "T=1", x[:1]
    yield "T=2", x[:2]
    yield "1-D", np.cumsum(1 + rng.random(14))
    yield "T<d", rng.standard_normal((3, 14))
    yield "duplicates", np.repeat(x[:7], 2, axis=0)
    yield "constant column", x * [1, 0, 1] + 5
    yield "all constant", np.ones_like(x)
    yield "explosive", x * 30.0 ** np.arange(14)[:, None]


@pytest.mark.parametrize(
    ("case", "x"), list(awkward_series()), ids=lambda value: value if isinstance(value, str) else ""
)
@pytest.mark.parametrize("method", ["assignment", "auto", "birkhoff"])
@pytest.mark.parametrize("sigma", [0.0, 1e-3])
def test_awkward_series(case, x, method, sigma):
    rng = np.random.default_rng(1)
    y = (x + sigma * rng.standard_normal(x.shape))[rng.permutation(len(x))]
    found = jm.match(x, y, method, sigma=None if method == "auto" else sigma)
    assert (found.status, sorted(found.order)) == ("ok", list(range(len(x))))
    if method != "birkhoff":  # The paper's relaxations promise no recovery.
        np.testing.assert_allclose(y[found.order], x, atol=0.01)
    if method == "auto":
        assert np.all((found.confidence >= 0) & (found.confidence <= 1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"y": Y[:, :2]}, "same number of columns"),
        ({"y": np.where(Y > 1, np.inf, Y)}, "is infinite"),
        ({"x": []}, "x is empty"),
        ({"x": pd.DataFrame(), "y": pd.DataFrame()}, "x is empty"),
        ({"x": np.zeros((2, 2, 2))}, "shape"),
        ({"x": [[1, 2], [3]]}, "rectangular"),
        ({"x": [["a"]]}, "real numbers"),
        ({"x": X * 1j}, "real numbers"),
        ({"x": X * np.nan}, "all are missing"),
        ({"sigma": -1}, "sigma must not be negative"),
        ({"sigma": np.nan}, "sigma must be a finite number"),
        ({"A": np.eye(3)}, "A must have shape"),
        ({"A": A * np.nan}, "A must be finite"),
        ({"method": "magic"}, "unknown method 'magic'"),
        ({"stpes": 3}, "unknown option 'stpes'"),
        ({"max_delay": -1}, "max_delay"),
        ({"method": "birkhoff", "steps": 0}, "steps"),
        ({"method": "birkhoff", "gamma": -1.0}, "gamma"),
        ({"method": "birkhoff", "rounding": "up"}, "unknown rounding"),
        ({"method": "birkhoff", "start": [0] * 7}, "permutation"),
        ({"method": "birkhoff", "y": Y[:5]}, "needs equal lengths.*'auto'"),
        ({"method": "birkhoff", "y": np.where(Y > 1, np.nan, Y)}, "missing cells"),
        ({"method": "birkhoff", "max_delay": 2}, "no max_delay"),
        ({"method": "birkhoff", "x": np.broadcast_to(0.0, (50_000, 4))}, "5,000 rows.*'auto'"),
        ({"x": np.broadcast_to(0.0, (10, 5000))}, "200 columns.*'assignment'"),
        ({"x": np.broadcast_to(np.int8(0), (10**12, 4))}, "no method can"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        jm.match(**{"x": X, "y": Y} | arguments)
