"""Anything with named columns is paired by name, and may bring its own times."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from jaxmatch.host.inputs import as_pair, times_of

VALUES = np.random.default_rng(0).normal(size=(9, 3))
TIMES = pd.date_range("2024-03-01", periods=9, freq="h", name="time")
FRAME = pd.DataFrame(VALUES, TIMES, list("abc"))


def any_size(rows, columns):
    pass


class Columns:
    """A frame of some library that we have never heard of."""

    def __init__(self, frame):
        self.columns, self.frame = list(frame), frame

    def __getitem__(self, name):
        return self.frame[name].tolist()


KINDS = {
    "pandas": lambda frame: frame,
    "dict": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_records(),
    "arrow": lambda frame: pa.table(frame.reset_index()),
    "unknown": Columns,
    "polars": lambda frame: pytest.importorskip("polars").from_pandas(frame.reset_index()),
    "lazy polars": lambda frame: KINDS["polars"](frame).lazy(),
    "dataset": lambda frame: pytest.importorskip("xarray").Dataset(frame),
    "data array": lambda frame: pytest.importorskip("xarray").DataArray(frame),
    "data array, time last": lambda frame: KINDS["dataset"](frame).to_dataarray(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_named_columns_are_paired_by_name(kind):
    for x in (FRAME, KINDS[kind](FRAME)):
        left, right = as_pair(x, KINDS[kind](FRAME[["c", "a", "b"]]), any_size)
        assert_array_equal(left, VALUES)
        assert_array_equal(right, VALUES)
    if kind not in ("dict", "unknown"):
        assert_array_equal(times_of(KINDS[kind](FRAME)), TIMES)


def test_reordered_numbers_are_names():
    frame = pd.DataFrame(VALUES)
    assert_array_equal(as_pair(frame, frame[[2, 0, 1]], any_size)[1], VALUES)


def test_a_time_column_opposite_an_array_is_left_out():
    assert_array_equal(as_pair(FRAME.reset_index(), VALUES, any_size)[0], VALUES)


def test_unpaired_columns_keep_their_order_and_number():
    x, y = as_pair(FRAME.reset_index(), FRAME[["c", "a"]], any_size, same_columns=False)
    assert_array_equal(x, VALUES)
    assert_array_equal(y, VALUES[:, [2, 0]])
    assert as_pair(VALUES, VALUES[:, 0], any_size, same_columns=False)[1].shape == (9, 1)


def test_times_of():
    assert_array_equal(times_of(FRAME.a.tz_localize("Etc/GMT-1")), TIMES - pd.Timedelta("1h"))
    assert_array_equal(times_of(FRAME.assign(time=np.arange(9.0) ** 2).reset_index(drop=True)), np.arange(9) ** 2)
    assert [times_of(x) for x in (VALUES, VALUES.tolist(), FRAME.reset_index(drop=True))] == [None] * 3
