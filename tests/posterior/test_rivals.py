import numpy as np
import pytest
from scipy import signal

from jaxmatch.noise.series import NO_ROW
from jaxmatch.posterior import layouts, verdict


def certain(*orders):
    rows = np.stack([np.stack([order, np.full_like(order, NO_ROW)], axis=1) for order in orders])
    return verdict.Shares(rows, np.broadcast_to([1.0, 0.0], rows.shape))


@pytest.mark.parametrize("agreed", range(2))
def test_assignment_breaks_a_tie_between_an_order_and_its_shift(agreed):
    rng = np.random.default_rng(0)
    order = rng.permutation(100)
    orders, tie = [order, np.roll(order, 1)], np.zeros(2)
    assert verdict.mode_weights(tie, tie, certain(*orders), orders[agreed])[agreed] > 0.99
    np.testing.assert_allclose(verdict.mode_weights(tie, tie, certain(*orders), rng.permutation(100)), 0.5, atol=0.01)


def test_the_unexplained_volume_is_that_of_least_squares_and_finds_the_offset_in_any_frame():
    rng = np.random.default_rng(0)
    x = signal.lfilter([1], [1, -0.95], rng.uniform(-1, 1, (300, 3)), axis=0)
    path = x[117:177] @ rng.standard_normal((3, 2)) + 1000 + rng.normal(0, 0.2, (60, 2))
    u, v = (np.diff(z, axis=0) for z in (x, path))
    u, v = u - u.mean(axis=0), v - v.mean(axis=0)
    rests = [v - u[at : at + 59] @ np.linalg.lstsq(u[at : at + 59], v)[0] for at in range(241)]
    expected = np.array([np.linalg.slogdet(rest.T @ rest)[1] for rest in rests])
    found = layouts.unexplained(x, path)
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=1e-4)
    assert found.argmin() == 117
