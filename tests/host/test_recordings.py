"""Simulated series with the faults of real recordings. All have 3 columns and 150 rows, and so share their programs."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal, stats

import jaxmatch as jm
from tests import paper

T = 150


def sensors(seed, length=T, noise=0.04):
    """Two skewed, drifting series that differ by an offset, a gain and noise that drifts too."""
    rng = np.random.default_rng(seed)
    shocks = rng.gamma([1, 3, 20], size=(length, 3)) / np.sqrt([1, 3, 20]) - np.sqrt([1, 3, 20])
    x = signal.lfilter([1], [1, -0.85], shocks, axis=0)
    drift = signal.lfilter([1], [1, -0.95], rng.standard_t(5, (length, 3)), axis=0)
    return x * [1, 10, 0.2] + [20, 1000, 0], (1.05 * x + 0.5 + 3 * noise * drift) * [1, 10, 0.2] + [20, 1000, 0]


def attempt(x, truth, kept=slice(None), **options):
    """The result, the share of rows put at their time, and which times are right."""
    at = np.arange(len(x))[kept]
    y = np.random.default_rng(0).permutation(truth[at])
    found = jm.match(x, y, **options)
    right = (found.order >= 0) & (y[found.order] == truth).all(axis=1) & np.isin(np.arange(len(x)), at)
    assert found.confidence[found.order >= 0].sum() / len(y) < right.sum() / len(y) + 0.1
    return found, right.sum() / len(y), right


def track(seed):
    return ndimage.gaussian_filter1d(np.random.default_rng(seed).standard_normal((T, 3)).cumsum(axis=0), 6, axis=0)


def test_a_smooth_track_in_another_frame_needs_no_flag():
    x, rng = track(0), np.random.default_rng(1)
    assert attempt(x, x @ stats.ortho_group.rvs(3, random_state=0) + rng.normal(0, 0.002, x.shape))[1] > 0.9


def test_a_smooth_series_with_a_wandering_offset_is_not_left_shifted():
    x = track(1) + np.arange(T)[:, None] * [0.5, 0, 0]
    assert attempt(x, x + 0.3 * track(2) + np.random.default_rng(0).normal(0, 0.003, x.shape))[1] > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_clocks_half_a_step_apart_give_the_truth_or_a_split(seed):
    rng = np.random.default_rng(seed)
    fine = ndimage.gaussian_filter1d(rng.standard_normal((10 * T + 10, 3)), 12, axis=0)
    shuffle = rng.permutation(T)
    found = jm.match(fine[:-10:10], (fine[5:-5:10] + rng.normal(0, 0.002, (T, 3)))[shuffle])
    right = shuffle[found.order] == np.arange(T)
    assert (found.confidence[~right] >= 0.9).sum() < 10
    assert right.mean() > 0.8 or (found.may_be_shifted and "shifted" in found.notes[0])


@pytest.mark.parametrize("seed", [0, 3])
def test_coarse_rounding_does_not_lose_to_assignment(seed):
    x, truth = (np.round(z / [3, 40, 1]) for z in sensors(seed))
    assert len(np.unique(truth, axis=0)) < T / 3
    y = np.random.default_rng(0).permutation(truth)
    assert attempt(x, truth)[1] >= (y[jm.match(x, y, "assignment").order] == truth).all(axis=1).mean() - 0.03


def test_a_longer_reference():
    found, recovery, _ = attempt(*sensors(1, 2 * T), slice(97, 97 + T))
    assert recovery > 0.9
    assert (found.window, found.stride) == ((97, 96 + T), 1)


def test_a_slower_logger():
    found, recovery, _ = attempt(*sensors(2, 2 * T, noise=0.02), slice(1, None, 2))
    assert (recovery > 0.85, found.stride) == (True, 2)


@pytest.mark.parametrize("phase", range(2))
def test_a_slower_logger_on_a_smooth_series_gets_its_phase_or_a_split(phase):
    x, truth = (ndimage.gaussian_filter1d(z, 2, axis=0) for z in sensors(2, 2 * T))
    found, recovery, _ = attempt(x, truth, slice(phase, None, 2))
    assert found.stride == 2
    assert recovery > 0.8 or found.may_be_shifted


def test_a_fifth_of_the_rows_lost():
    assert attempt(*sensors(3), np.sort(np.random.default_rng(0).permutation(T)[:120]))[1] > 0.8


def test_times_are_used_as_numbers_or_as_an_index():
    kept = np.cumsum(np.random.default_rng(0).choice([1, 2, 12], T, p=[0.7, 0.2, 0.1]))
    x, truth = (z[kept] for z in sensors(4, 600, noise=0.06))
    found, recovery, _ = attempt(x, truth, times=kept)
    assert recovery > 0.9
    assert not np.array_equal(found.confidence, attempt(x, truth)[0].confidence)
    frame = pd.DataFrame(x, pd.Timestamp("2024-03-30", tz="Europe/Oslo") + pd.to_timedelta(kept, "h"))
    np.testing.assert_array_equal(attempt(frame, truth)[0].confidence, found.confidence)
    assert "evenly spaced" in attempt(frame.set_index(frame.index[::-1]), truth)[0].notes[0]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([0, 2, 1], r"times\[2\] is earlier"),
        ([0, 1, 1], r"times\[2\] repeats"),
        ([0, np.nan, 1], r"times\[1\] is missing"),
        (pd.to_datetime(["2024", None, "2025"]), r"times\[1\] is missing"),
        ([0, 1], "3 rows"),
        (["a", "b", "c"], "numbers, datetimes or ISO"),
    ],
)
def test_bad_times_are_named(times, cause):
    with pytest.raises(ValueError, match=cause):
        jm.match([1.0, 2, 3], [3.1, 1, 2], times=times)


@pytest.mark.parametrize(
    "mixture",
    [np.eye(3)[[2, 0, 1]], stats.ortho_group.rvs(3, random_state=1) / [[1], [10], [0.2]]],
    ids=["reordered", "rotated"],
)
def test_an_unknown_frame(mixture):
    x, truth = sensors(5, noise=0.02)
    found, recovery, _ = attempt(x, truth @ mixture, frame="unknown")
    assert recovery > 0.9
    errors = x @ found.map + found.offset - truth @ mixture
    assert np.all(errors.std(axis=0) < 0.3 * (truth @ mixture).std(axis=0))


@pytest.mark.slow
def test_too_few_rows_to_find_a_frame_are_not_trusted():
    trusted, excess = [], []
    for seed in range(8):
        x, y, _, order = paper.instance(seed, d=8, T=9, sigma=0.05)
        found = jm.match(x, y @ stats.ortho_group.rvs(8, random_state=seed), frame="unknown")
        trusted.append(found.trusted)
        excess.append(found.confidence.mean() - np.mean(found.order == order))
        assert found.trusted or "more rows than columns" in found.notes[0]
    assert (sum(trusted) <= 1, np.mean(excess) < 0.15) == (True, True)
    reordered = jm.match(x, y[:, ::-1], frame="unknown")
    assert (reordered.trusted, reordered.order.tolist()) == (True, order.tolist())


def test_a_column_that_the_reference_lacks():
    x, truth = sensors(6, noise=0.01)
    found, recovery, _ = attempt(x[:, :2], truth[:, ::-1], frame="unknown")
    assert (recovery > 0.85, found.map.shape) == (True, (2, 3))
    with pytest.raises(ValueError, match="unknown frame, whose limits"):
        jm.match(np.zeros((5, 40)), np.zeros((5, 3)), frame="unknown")


def test_an_untrusted_match_says_what_to_try_and_narrows_no_time():
    found = attempt(sensors(7)[0], sensors(8)[1])[0]
    assert (found.trusted, "--frame unknown" in found.notes[0]) == (False, True)
    assert (found.interval == [0, T - 1]).all()


@pytest.mark.slow
def test_intervals_hold_the_true_time():
    held, widths = [], []
    for seed in range(3):
        rng, x = np.random.default_rng(seed), track(seed)
        shuffle = rng.permutation(T)
        found = jm.match(x, (x + rng.normal(0, 0.2, x.shape))[shuffle])
        first, last = found.interval.T
        assert np.all((first <= np.arange(T)) & (np.arange(T) <= last))
        held += list((first <= shuffle[found.order]) & (shuffle[found.order] <= last))
        widths += list(last - first)
    assert np.mean(held) > 0.87
    assert 0.5 < np.mean(widths) < 8


def test_an_audit_finds_the_frame_and_admits_when_it_cannot():
    x, truth = sensors(5, noise=0.02)
    report = jm.audit(truth[:, [2, 0, 1]] * [1, -1, 1], x, noise=[1.0])
    assert (report.exact > 0.9, report.inconclusive, report.inconclusive_noise) == (True, False, (1.0,))
    weak = jm.audit(truth[:, [2, 0, 1]] * [1, -1, 1], x, noise=[], method="assignment")
    assert (weak.inconclusive, "are related" in weak.reason) == (True, True)
    assert not jm.audit(sensors(9)[1], x, noise=[], method="assignment").inconclusive
    failed = jm.audit(truth[:12], x[:12], noise=[], method=lambda x, y, A: np.full((12, 12), np.nan))
    assert (np.isnan(failed.exact), "failed" in failed.reason) == (True, True)


@pytest.mark.parametrize("lost", [0, pytest.param(60, marks=pytest.mark.slow)])
def test_late_packets_are_used_once_across_the_seams(monkeypatch, lost):
    monkeypatch.setattr("jaxmatch.host.auto.chunks.CHUNK", 520)
    rng = np.random.default_rng(0)
    x, noise = signal.lfilter([1], [1, -0.9], rng.standard_normal((2, 2000, 3)), axis=1)
    arrival = np.delete(np.argsort(np.arange(2000) + rng.uniform(0, 5, 2000)), rng.permutation(2000)[:lost])
    found = jm.match(x, (x + 0.3 * noise)[arrival], max_delay=5)
    placed = np.flatnonzero(found.order >= 0)
    assert sorted([*found.order[placed], *found.unmatched]) == list(range(2000 - lost))
    assert len(found.unmatched) <= lost / 20
    right = arrival[found.order[placed]] == placed
    assert right.mean() > 0.95
    assert found.confidence[placed].mean() == pytest.approx(right.mean(), abs=0.03)
