import jax
import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.tasks.scores import put_back
from tests import paper


def lose_rows(y, order, kept):
    """The rows in `kept`, and the order that goes with them."""
    place = np.full(len(y), -1)
    place[kept] = np.arange(len(kept))
    return y[kept], place[order]


@pytest.fixture(scope="module")
def weather():
    x, y = (frame.to_numpy()[:150] for frame in jm.load_weather())
    shuffle = np.random.default_rng(0).permutation(150)
    return x, y[shuffle], np.argsort(shuffle)


def test_real_weather_is_restored_with_honest_confidence(weather):
    x, y, order = weather
    found = jm.match(x, y)
    recovery = put_back(y, found.order, order).share
    assert (found.model, found.trusted) == ("learned", True)
    assert recovery > 0.7 > 2 * put_back(y, jm.match(x, y, "assignment").order, order).share
    assert found.confidence.mean() == pytest.approx(recovery, abs=0.15)
    np.testing.assert_array_equal(jm.match(x, y).confidence, found.confidence)


def test_other_units_do_no_harm(weather):
    x, y, order = weather
    metric = (y - [32, 32, 0, 0]) * [5 / 9, 5 / 9, 0.447, 100]
    assert put_back(y, jm.match(x, metric).order, order).share > 0.7


def test_unrelated_series_are_not_trusted(weather):
    later = jm.load_weather()[1].to_numpy()[150:]
    for other in (np.random.default_rng(0).permutation(later), paper.instance(0, d=4, T=150)[1]):
        found = jm.match(weather[0], other)
        assert found.trusted is False
        assert found.confidence.mean() < 0.05


def test_the_model_is_chosen_from_the_data():
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    x, y, _, order = paper.instance(0, T=80, sigma=1.0, A=0.9 * rotation)
    found = jm.match(x, y)
    assert (found.model, jm.recovery_fraction(found.order, order) > 0.9) == ("cvar", True)
    noise = 0.3 * np.random.default_rng(1).standard_normal(x.shape)
    assert jm.match(x, (x + noise)[np.argsort(order)]).model == "assignment"


@pytest.mark.parametrize(("lost", "foreign"), [(16, 0), (0, 10), (10, 10)])
def test_lost_and_foreign_rows(lost, foreign):
    recovery, strays, empty = [], [], []
    for seed in range(4):
        x, y, A, order = paper.instance(seed, d=6, T=80, theta=0.8, sigma=0.2)
        y, order = lose_rows(y, order, np.arange(lost, 80))
        found = jm.match(x, np.vstack([y, paper.instance(seed + 100, T=80, A=A)[1][:foreign]]))
        recovery.append(jm.recovery_fraction(found.order, order))
        strays.append(np.sum(found.unmatched >= len(y)))
        empty.append(np.sum(found.order[order < 0] < 0))
        assert np.sum(found.unmatched < len(y)) <= 2
    assert np.mean(recovery) >= 0.95
    assert np.mean(strays) == pytest.approx(foreign, rel=0.2)
    assert np.mean(empty) == pytest.approx(lost, rel=0.2)


def test_missing_cells_in_either_series():
    x, y, _, order = paper.instance(0, d=6, T=80, theta=0.8, sigma=0.15)
    rng = np.random.default_rng(0)
    x[rng.random(x.shape) < 0.1] = y[rng.random(y.shape) < 0.1] = y[0] = np.nan
    for method in ("assignment", "auto"):
        found = jm.match(x, y, method)
        assert sorted(found.order) == list(range(80))
        assert jm.recovery_fraction(found.order, order) > 0.9


@pytest.mark.slow
def test_max_delay_holds_and_helps():
    x, y, _, order = paper.instance(0, d=2, T=80, sigma=0.5)
    arrival = np.argsort(np.arange(80) + np.random.default_rng(0).uniform(0, 4, 80))
    y, order = y[order][arrival], np.argsort(arrival)
    for method in ("assignment", "auto"):
        found = jm.match(x, y, method, max_delay=3).order
        assert np.abs(found - np.arange(80)).max() <= 3
        assert jm.recovery_fraction(found, order) > 0.3 + jm.recovery_fraction(
            jm.match(x, y, method, shuffle="uniform").order, order
        )


def test_posterior_takes_lost_rows_gaps_and_max_delay():
    x, y, A, order = paper.instance(0, d=6, T=30, theta=0.8, sigma=0.2)
    arrival = np.argsort(np.arange(30) + np.random.default_rng(0).uniform(0, 4, 30))
    y, order = lose_rows(y[order][arrival], np.argsort(arrival), np.delete(np.arange(30), [3, 11, 20]))
    x[4, 1] = y[7, 2] = np.nan
    np.testing.assert_array_equal(jm.match(x, y, "posterior", A=A, sigma=0.2, max_delay=3).order, order)


def test_a_series_that_outgrows_float64_is_right_where_it_is_resolved_and_claims_no_more():
    for seed in range(3):
        x, y, _, order = paper.instance(seed, d=25, T=80, theta=3.5, sigma=0.5)
        found = jm.match(x, y)
        right = found.order == order
        # Past this, rounding error is a tenth of the innovations, which are all that tells rows apart.
        resolved = np.abs(x).max(axis=1) * np.finfo(float).eps < 0.1
        assert 20 < resolved.sum() < 80
        assert right[resolved].all()
        assert found.confidence[~right].max(initial=0) < 0.9
        assert found.confidence.mean() < right.mean() + 0.1


@pytest.mark.parametrize("seed", range(2))
def test_the_order_of_columns_and_a_common_scale_change_nothing(weather, seed):
    rng = np.random.default_rng(seed)
    x, y = weather[0], weather[1] + seed * weather[1].std(axis=0) * rng.normal(0, 0.2, (150, 4))
    columns, scale = rng.permutation(4), 10 ** rng.uniform(-30, 30)
    plain = jm.match(x, y).order
    np.testing.assert_array_equal(jm.match(x[:, columns], y[:, columns]).order, plain)
    np.testing.assert_array_equal(jm.match(scale * x, scale * y).order, plain)


def test_nearby_lengths_compile_once(weather, caplog):
    x, y, order = weather
    jm.match(x, y)
    with jax.log_compiles():
        for T in (131, 144, 149):
            jm.match(x[:T], y[np.sort(order[:T])])
        assert "Compiling" not in caplog.text
        jax.jit(lambda z: z + 1)(1.0)
        assert "Compiling" in caplog.text


def test_times_that_are_blank_in_the_reference_still_get_a_row(weather):
    x, y, _ = weather
    blanked = np.where((abs(np.arange(150) - 60) < 12)[:, None], np.nan, x)
    assert sorted(jm.match(blanked, y).order) == list(range(150))


def test_an_offset_and_a_gain_do_not_cost_auto_what_assignment_gets():
    gains = []
    for seed in range(6):
        x, y, _, order = paper.instance(seed, d=6, T=80, theta=0.5, sigma=0.8)
        auto, plain = (jm.match(x, 2 * y + 3, method).order for method in ("auto", "assignment"))
        gains.append(jm.recovery_fraction(auto, order) - jm.recovery_fraction(plain, order))
    assert np.mean(gains) >= -0.02


def test_gaps_in_the_reference_are_not_taken_for_noise():
    x, y, _, _ = paper.instance(0, d=6, T=80, theta=0.8, sigma=0.2)
    x[np.random.default_rng(0).random(x.shape) < 0.15] = np.nan
    assert jm.match(x, y).sigma == pytest.approx(0.2, abs=0.04)


def test_auto_learns_that_most_rows_are_on_time():
    x, y, _, order = paper.instance(0, d=2, T=80, sigma=1.0)
    rng = np.random.default_rng(0)
    arrival = np.argsort(np.arange(80) + rng.uniform(0, 4, 80) * (rng.random(80) < 0.1))
    auto, plain = (jm.match(x, y[order][arrival], method, max_delay=3).order for method in ("auto", "assignment"))
    assert jm.recovery_fraction(auto, np.argsort(arrival)) > 0.1 + jm.recovery_fraction(plain, np.argsort(arrival))


@pytest.mark.slow
def test_noise_that_carries_rows_far_from_the_reference():
    """The true row is often not among the 31 nearest, and short lists then give a wrong order with confidence."""
    scores = []
    for seed in range(6):
        A = 0.9 * np.linalg.qr(np.random.default_rng(seed).normal(size=(5, 5)))[0]
        x, y, _, order = paper.instance(seed, T=96, sigma=1.3, A=A)
        found = jm.match(x, y)
        scores.append([np.mean(found.order == order), found.confidence.mean()])
    recovery, confidence = np.mean(scores, axis=0)
    assert recovery > 0.8
    assert confidence < recovery + 0.1
