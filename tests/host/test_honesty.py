"""Problems on which a wrong answer could look sure."""

import jax
import numpy as np
import pytest
from scipy import ndimage, signal

import jaxmatch as jm
from jaxmatch.host.auto import chunks
from jaxmatch.host.threads import map_threads
from tests import paper
from tests.host.test_recordings import T, attempt, sensors


def test_unrelated_whole_numbers_are_not_trusted_though_each_row_has_a_twin():
    rng = np.random.default_rng(0)
    found = jm.match(rng.integers(0, 6, (900, 2)), rng.integers(0, 6, (50, 2)))
    assert found.trusted is False
    assert found.confidence[found.order >= 0].max() < 0.2


def test_a_max_delay_that_says_nothing_leaves_unrelated_series_untrusted():
    found = attempt(sensors(7)[0], sensors(8)[1], max_delay=T)[0]
    assert (found.trusted, found.confidence.mean() < 0.1) == (False, True)


@pytest.mark.parametrize("options", [{}, {"max_delay": T}])
def test_a_sensor_that_lags_is_put_right_or_warned_of(options):
    rng = np.random.default_rng(0)
    x = ndimage.gaussian_filter1d(rng.standard_normal((T + 20, 3)).cumsum(axis=0), 3, axis=0)
    lagging = signal.lfilter([0.5], [1, -0.5], x, axis=0) + rng.normal(0, 0.003, x.shape)
    shuffle = rng.permutation(T)
    found = jm.match(x[20:], lagging[20:][shuffle], **options)
    right = shuffle[found.order] == np.arange(T)
    assert right.mean() > 0.8 or found.may_be_shifted
    assert (found.confidence[~right] >= 0.9).sum() < 10


@pytest.mark.parametrize("seed", range(3))
def test_spiky_series_with_a_common_level_claim_no_more_than_they_get(seed):
    rng = np.random.default_rng(seed)
    level = np.repeat(rng.standard_normal((6, 3)), T // 6, axis=0)
    attempt(*(level + 0.1 * abs(rng.standard_t(1.5, (2, T, 3)))))


@pytest.mark.parametrize("noise", [0.04, 0.2])
def test_the_last_digits_of_the_input_hardly_move_the_confidence(noise):
    x, truth = sensors(0, noise=noise)
    jitters = 1 + 1e-7 * np.random.default_rng(0).standard_normal((4, 2, T, 3))
    assert np.ptp([attempt(x * a, truth * b)[0].confidence.mean() for a, b in jitters]) < 0.05


def test_wide_series_inside_the_limit_for_late_rows_go_in_chunks():
    assert chunks.are_needed(6000, 6000, 200, 5)
    assert not chunks.are_needed(6000, 6000, 3, 5)
    with pytest.raises(ValueError, match="a tenth at most"):
        chunks.are_needed(6000, 4000, 200, 5)


def test_a_given_sigma_is_used_as_it_is_or_a_note_says_that_it_was_not():
    x, y, _, _ = paper.instance(0, d=6, T=80, theta=0.8, sigma=0.3)
    right, far_too_small = jm.match(x, y, sigma=0.3), jm.match(x, y, sigma=0.01)
    assert (right.model, right.sigma, right.notes) == ("cvar", pytest.approx(0.3), ())
    assert "sigma 0.01, which was not used" in far_too_small.notes[0]


def test_worker_threads_keep_the_default_device():
    device = jax.local_devices()[-1]
    with jax.default_device(device):
        assert map_threads(lambda _: jax.default_device.value, range(2), 2) == [device, device]


def test_chains_that_disagree_are_reported():
    x, y, A, _ = paper.instance(0, d=5, T=17, sigma=0.1)
    assert jm.match(x, y, "posterior", A=A, sigma=0.1).r_hat == pytest.approx(1, abs=0.1)
    assert "split R-hat" in jm.match(x, y, "posterior", A=A, sigma=0.1, draws=2).notes[0]
