"""Putting the reference in time order, and comparing the times of two files."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

TIMES = pd.to_datetime(["2024-02-01 09:00", "2023-12-31 23:30", "2024-01-13 13:00"])


def table(times, name="time"):
    return f"{name},a\n" + "".join(f'"{time}",{row}.5\n' for row, time in enumerate(times))


def rows(values):
    return values[:, 0].astype(int).tolist()


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d %b %Y %H:%M",
        "%d-%b-%y %H:%M",
        "%B %d, %Y %H:%M",
        "%a, %d %b %Y %H:%M:%S +0000",
    ],
)
def test_date_spellings_sort_and_compare(load, style):
    pair = load(table(TIMES.strftime(style), "when"), table(TIMES.sort_values()), other_in_order=True)
    assert rows(pair.x) == [1, 2, 0]
    assert "now sorted by 'when'" in pair.notes[0]
    assert_array_equal(pair.true_order, [0, 1, 2])


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_epoch_times_compare_with_dates(load, unit):
    pair = load(table(TIMES.as_unit(unit).asi8), table(TIMES[:2]), other_in_order=True)
    assert (rows(pair.x), rows(pair.y)) == ([1, 2, 0], [1, 0])
    assert_array_equal(pair.true_order, [0, -1, 1])


@pytest.mark.parametrize(
    "times",
    [
        ["01/02/2024", "01/03/2024", "02/01/2024"],
        ["02/01/2024", "03/01/2024", "01/02/2024"],
        ["2024-01-01 12:00+02:00", "2024-01-01 11:00+00:00", "2024-01-01 07:00-05:00"],
        ["2024-10-27 02:15", "2024-10-27 02:45", "2024-10-27 02:15"],
        ["23:00", "23:30", "00:00"],
        ["2024-01-01", "", "2024-01-03"],
        ["spring", "summer", "autumn"],
    ],
    ids=["month first", "day first", "offsets", "summer time ends", "midnight", "gap", "labels"],
)
def test_a_reference_in_order_is_left_alone(load, times):
    assert rows(load(table(times)).x) == [0, 1, 2]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (
            ["03/03/2024", "01/02/2024", "02/01/2024", "04/04/2024"],
            "row 3, column 'time': '01/02/2024' could be day or month",
        ),
        (["", "01/03/2024", "02/02/2024", "03/01/2024"], "row 3, column 'time': '01/03/2024' could be day or month"),
        (["2024-01-02", "", "2024-01-01", "2024-01-05"], "row 3, column 'time': '' is no time"),
        (["2024-01-02", "2024-02-31", "2024-01-01", "2024-03-03"], "row 3, column 'time': '2024-02-31' is no time"),
    ],
)
def test_an_unknown_order_is_refused_unless_it_is_not_needed(load, times, message):
    with pytest.raises(ValueError, match=message):
        load(table(times))
    assert rows(load(table(times), reference_in_order=False).x) == [0, 1, 2, 3]
    assert rows(load(table(times), keep_order=True).x) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Date,Time,a\n2024-01-02,01:00,0\n2024-01-01,23:00,1\n2024-01-01,9:00,2\n", ("Date", "Time")),
        (
            "year,month,day,hour,a\n2024,1,2,1,0\n2024,1,1,23,1\n2024,1,1,9,2\n",
            ("year", "month", "day", "hour"),
        ),
    ],
)
def test_a_time_in_several_columns(load, text, names):
    pair = load(text)
    assert (pair.time_columns, pair.columns, rows(pair.x)) == (names, ["a"], [2, 1, 0])


@pytest.mark.parametrize("text", [table(["09:00", "17:00"] * 3), table([21, 22, 23, 0, 1, 2], "hour")])
def test_times_of_day_over_several_days_are_not_interleaved(load, text):
    pair = load(text)
    assert rows(pair.x) == list(range(6))
    assert "taken to be in order" in pair.notes[0]


def test_true_order(load):
    assert_array_equal(load(table([1, 2, 2, 3]), table([2, 2, 3]), other_in_order=True).true_order, [-1, 0, 1, 2])
    assert load(table([1, 2, 3])).true_order is None
    assert load(table([1, 2, 3]), table(TIMES), other_in_order=True).true_order is None
    assert load(table([1, 2, 3]), "a\n1.5\n", other_in_order=True).true_order is None
