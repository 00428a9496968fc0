from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

from jaxmatch._jax import traces

TRACED = []


class Pair(NamedTuple):
    total: np.ndarray
    nothing: None


def scaled(function, values):
    TRACED.append(values["a"].shape)
    return Pair(function(values["a"]) * values["b"], None)


def double(z):
    return 2 * z


def square(z):
    return jnp.square(z)


@pytest.fixture
def in_new_process(tmp_path, monkeypatch):
    monkeypatch.setattr(traces, "_folder", tmp_path)
    TRACED.clear()
    return lambda function, a: traces.jit(scaled, 1, None)(function, {"a": np.float32(a), "b": np.float32(10)})


def test_a_trace_is_reused_only_for_the_same_function_shapes_and_source(in_new_process, monkeypatch):
    assert in_new_process(double, [1, 3]).total.tolist() == [20, 60]
    assert in_new_process(double, [2, 4]).total.tolist() == [40, 80]
    assert len(TRACED) == 1
    assert in_new_process(square, [1, 3]).total.tolist() == [10, 90]
    assert in_new_process(double, [1, 3, 5]).total.tolist() == [20, 60, 100]
    monkeypatch.setattr(traces, "_source_digest", lambda: "edited")
    in_new_process(double, [1, 3])
    assert len(TRACED) == 4


def test_a_damaged_trace_is_made_again(in_new_process, tmp_path):
    in_new_process(double, [1, 3])
    (path,) = tmp_path.glob("*-cache")
    path.write_bytes(path.read_bytes()[:50])
    assert in_new_process(double, [1, 3]).total.tolist() == [20, 60]
