"""Which columns are matched on, and how they are paired."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxmatch.files import frame_pair

N = 20
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(N, 2)), columns=["a", "b"])
SHUFFLE = RNG.permutation(N)
STEPS = np.arange(N)


def csv_pair(name, values, **options):
    frame = pd.concat([pd.DataFrame({name: values}), DATA], axis=1)
    return frame.to_csv(index=False, **options), frame.iloc[SHUFFLE].to_csv(index=False, **options)


TIMES = {
    "Time (s)": STEPS**2 / 7,
    "t": STEPS / 120,
    "when": pd.date_range("2024-01-01", periods=N, freq="h"),
    "logged": 1_700_000_000 + 60 * STEPS,
    "arrival_time": 1_700_000_000_000 + STEPS**3,
    "sample": 500 + 3 * STEPS,
    "k": STEPS + 1,
    "": STEPS,
    "Unnamed: 0": 2 * STEPS,
}


@pytest.mark.parametrize("name", TIMES)
def test_times_and_counters_are_not_matched_on(load, name):
    pair = load(*csv_pair(name, TIMES[name]))
    assert (pair.columns, pair.time_column) == (["a", "b"], name or "column 1")
    assert_array_equal(pair.y, DATA.to_numpy()[SHUFFLE])


@pytest.mark.parametrize("name", ["t", "when", "logged", "k"])
def test_times_are_recognised_without_a_header(load, name):
    assert_array_equal(load(*csv_pair(name, TIMES[name], header=False)).y, DATA.to_numpy()[SHUFFLE])


def test_a_rising_first_column_that_the_other_file_lacks_is_the_time(load):
    pair = load("0.1,5,6\n0.7,3,4\n0.8,1,2\n", "1,2\n5,6\n3,4\n")
    assert pair.time_column == "column 1"
    assert_array_equal(pair.x, [[5, 6], [3, 4], [1, 2]])


MEASUREMENTS = {
    "energy": np.cumsum(RNG.integers(1, 50, N)),
    "meter": 10**9 + np.cumsum(RNG.integers(1, 500, N)),
    "frequency": 1e9 + RNG.normal(size=N),
    "depth": STEPS / 2,
    "T": np.sort(RNG.normal(20, 1, N)),
    "response_time": RNG.uniform(size=N),
    "Id": RNG.normal(size=N),
    "NO": RNG.permutation(10 * N)[:N],
    "count": RNG.integers(0, 5, N),
}


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_measurements_are_not_taken_for_times(load, name):
    pair = load(*csv_pair(name, MEASUREMENTS[name]))
    assert (pair.columns, pair.time_column) == ([name, "a", "b"], None)


def test_a_ramp_with_a_noisy_copy_is_a_measurement(load):
    assert load(csv_pair("level", STEPS)[0], csv_pair("level", STEPS + DATA.a)[1]).columns == [
        "level",
        "a",
        "b",
    ]


def test_text_ids_and_lone_columns_are_left_out_with_reasons(load):
    pair = load("sensorID,site,tag,a,b,c\n5,u,007,1,2,3\n9,v,012,4,5,6\n", "tag,B,sensorID,A,c\n007,2,5,1,\n")
    assert (pair.columns, pair.other_columns) == (["a", "b"], ["A", "B"])
    assert_array_equal(pair.y, [[1, 2]])
    for reason in ("sensorID (identifiers)", "site (text)", "c (no partner in the other file", "c (empty)"):
        assert reason in " ".join(pair.notes)


def test_names_that_differ_only_in_case_stay_apart(load):
    assert_array_equal(load("v,V\n1,2\n", "V,v\n2,1\n").y, [[1, 2]])


def test_unshared_names_pair_by_position_only_if_the_counts_agree(load):
    assert "paired by position: a = u, b = v" in load("a,b\n1,2\n", "u,v\n3,4\n").notes[0]
    with pytest.raises(ValueError, match=r"cannot pair .*x.csv \(a, b\) .*y.csv \(u, v, w\)"):
        load("a,b\n1,2\n", "u,v,w\n3,4,5\n")


def test_match_names_false_keeps_file_order(load):
    pair = load("time,a,b\n0,1,2\n", "b,note,a\n3,hi,4\n", match_names=False)
    assert pair.other_columns == ["b", "a"]
    assert_array_equal(pair.y, [[3, 4]])


def test_options_override_what_is_recognised(load):
    text = "depth,id,a,b\n2.5,7,1,2\n1.5,8,3,oops\n3.5,9,5,6\n"
    pair = load(text, time="Depth", columns=["A", "2"])
    assert (pair.time_column, pair.columns) == ("depth", ["a", "id"])
    assert_array_equal(pair.x, [[3, 8], [1, 7], [5, 9]])
    assert_array_equal(load("a,b,c\n1,2,3\n", "4,5,6\n", columns=["c", "a"]).y, [[6, 4]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "when"}, "x.csv has no column 'when'; it has a, b, c"),
        ({"columns": ["z"]}, "x.csv has no column 'z'"),
        ({"columns": ["a", "c"]}, "y.csv has no column 'c'"),
        ({"time": "a", "columns": ["a"]}, "both the time and a measurement"),
    ],
)
def test_bad_options(load, options, message):
    with pytest.raises(ValueError, match=message):
        load("a,b,c\n1,2,3\n", "a,b\n1,2\n", **options)


def test_frames_are_aligned_but_not_sorted():
    x = pd.DataFrame({"time": pd.to_datetime(["2024-01-02", "2024-01-01"]), "a": [1, 2], "b": [3.0, 4.0]})
    y = pd.DataFrame({"B": pd.array([pd.NA, 3], "Int64"), "site": ["u", "v"], "a": [pd.NA, 1.5]}, index=[9, 4])
    left, right, columns = frame_pair(x, y)
    assert columns == ["a", "b"]
    assert_array_equal(left, [[1, 3], [2, 4]])
    assert_array_equal(right, [[np.nan, np.nan], [1.5, 3]])


def test_frames_without_names_keep_every_column():
    values = np.column_stack([STEPS / 2, DATA])
    left, right, _ = frame_pair(pd.DataFrame(values), pd.DataFrame(values[SHUFFLE]))
    assert_array_equal(left, values)
    assert_array_equal(right, values[SHUFFLE])


def test_frames_must_have_the_same_measurements():
    with pytest.raises(ValueError, match=r"only x has values for \['b'\]"):
        frame_pair(DATA, DATA.rename(columns={"b": "c"}))
