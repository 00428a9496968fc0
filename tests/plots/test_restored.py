import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jaxmatch as jm
from jaxmatch.cli.pictures import save_before_and_after
from jaxmatch.plots.fonts import label_style

TIMES = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-05"])
X = pd.DataFrame({"a": [1.0, 2, 3], "b": [10.0, 20, 30]}, TIMES)
Y = {"b": [30.0, 10], "a": [3.0, 1]}


@pytest.mark.parametrize("column", [0, "a"])
def test_columns_pair_by_name_over_the_references_own_times(column):
    ax = jm.plot_restored(X, Y, [1, -1, 0], column=column, ax=Figure().subplots())
    assert_array_equal(ax.lines[1].get_ydata(), [1, np.nan, 3])
    assert_array_equal(ax.lines[1].get_xdata(), TIMES)
    assert ax.get_ylabel() == "a"


def test_confidence_is_colour_and_intervals_are_bars():
    details = {"confidence": [0.1, 0, 1], "interval": [[0, 2], [-1, -1], [2, 2]]}
    points, bars = jm.plot_restored(X, Y, [1, -1, 0], ax=Figure().subplots(), **details).collections
    unsure, sure = points.get_facecolors()[[0, -1]]
    assert unsure[0] > unsure[2]
    assert sure[0] < sure[2]
    assert_allclose(bars.get_segments(), [[[dates.date2num(TIMES[0]), 1], [dates.date2num(TIMES[2]), 1]]])
    with pytest.raises(ValueError, match=r"times must have shape \(3,\)"):
        jm.plot_restored(X, Y, times=[1, 2], ax=Figure().subplots())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"column": "a"}, "no column 'a'"), ({"column": 5}, "no column 5"), ({"order": [0, 1, 3]}, "from 0 to 2, not 3")],
)
def test_a_column_or_row_that_is_not_there_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jm.plot_restored(np.eye(3), np.eye(3), ax=Figure().subplots(), **arguments)


def test_a_long_series_is_thinned():
    x = np.arange(100_000.0)
    assert len(jm.plot_restored(x, x, ax=Figure().subplots()).lines[1].get_xdata()) <= 2000


def test_no_name_is_drawn_as_boxes(tmp_path):
    x = np.random.default_rng(0).normal(size=(600, 1))
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each glyph that it lacks.
        save_before_and_after(x, x, np.arange(600), ["温度 (°C)"], tmp_path / "p.png", confidence=np.ones(600))
    assert label_style("\U000e1234 (°C)", "column 2")[0] == "column 2 (°C)"
