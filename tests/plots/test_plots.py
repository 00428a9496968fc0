import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import jaxmatch as jm
from jaxmatch.host.methods import METHODS
from jaxmatch.plots.style import STYLES


@pytest.fixture
def ax():
    return Figure().subplots()


def test_recovery_curves_show_the_mean_and_one_standard_deviation(ax):
    table = pd.DataFrame({"method": "birkhoff", "sigma": [1, 1, 1, 2, 2], "recovery": [0.2, 0.4, 0.6, 0.1, 0.1]})
    line, _, (bars,) = jm.plot_recovery(table, ax=ax).containers[0]
    np.testing.assert_allclose(line.get_xydata(), [[1, 0.4], [2, 0.1]])
    np.testing.assert_allclose(bars.get_segments()[0][:, 1], [0.2, 0.6])
    with pytest.raises(ValueError, match="no column 'gamma'"):
        jm.plot_recovery(table, "gamma")


def test_a_soft_matching_is_reordered_onto_the_diagonal(ax):
    jm.plot_soft_matching(np.eye(3)[[1, 2, 0]], [1, 2, 0], ax=ax)
    np.testing.assert_array_equal(ax.images[0].get_array(), np.eye(3))


def test_a_restored_series_has_gaps_and_its_name_stays_text(ax):
    name = r"cost $\bad$"
    jm.plot_restored(pd.DataFrame({name: [1, 2, 3]}), pd.DataFrame({name: [3, 1]}), [1, -1, 0], column=name, ax=ax)
    ax.figure.draw_without_rendering()
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), [1, np.nan, 3])


def test_no_bar_is_cut_off_and_the_values_of_a_parameter_differ_in_colour(ax):
    table = pd.DataFrame({"method": "assignment", "T": 5, "sigma": [1, 1, 2, 2], "recovery": [1, 0, 0.5, 0.5]})
    first, second = jm.plot_recovery(table, "T", by="sigma", ax=ax).containers
    assert ax.get_ylim()[0] < 0.5 - 0.5**0.5 < 0.5 + 0.5**0.5 < ax.get_ylim()[1]
    assert np.linalg.norm(np.subtract(to_rgb(first[0].get_color()), to_rgb(second[0].get_color()))) > 0.5


def test_every_method_has_a_marker_of_its_own(ax):
    table = pd.DataFrame({"method": [*METHODS, "mine", "yours"], "sigma": 1, "recovery": 0.5})
    markers = [curve[0].get_marker() for curve in jm.plot_recovery(table, ax=ax).containers]
    assert set(STYLES) == set(METHODS)
    assert len(set(markers)) == len(table)


@pytest.mark.parametrize(
    ("by", "values"),
    [
        ("method", ["assignment", "admm", "mle", "posterior", "auto"]),
        ("method", ["assignment", "birkhoff", "frank_wolfe", "admm", "lbfgs"]),
        ("theta", [0.1, 0.3, 0.5, 0.7, 0.9]),
    ],
)
def test_curves_that_are_drawn_together_differ_in_grey(ax, by, values):
    curves = jm.plot_recovery(pd.DataFrame({by: values, "sigma": 1, "recovery": 0.5}), by=by, ax=ax).containers
    colours = np.array([to_rgb(curve[0].get_color()) for curve in curves])
    lightness = 116 * np.cbrt(colours**2.2 @ [0.2126, 0.7152, 0.0722]) - 16  # CIE L*, from 0 to 100.
    assert np.diff(np.sort(lightness)).min() > 8
