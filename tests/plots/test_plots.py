import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import jaxmatch as jm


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
