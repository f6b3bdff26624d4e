import numpy as np
import pandas as pd
import pytest

import sweepwatch as sw
from benchmarks.alerts import (
    DRIFT,
    NOISES,
    STEP,
    cycle,
    delay,
    delays,
    firings,
    stacked,
    states,
    storm,
    wild,
)
from sweepwatch.monitor.geophysics.change import ChangeDetector, Point, Sensitivity


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize("noise", ["2% outliers", "stacks of 4"])
def test_a_step_fires_within_8_values_and_a_drift_within_40(noise, rng):
    assert np.mean(delays(noise, STEP, 10, rng) <= 8) >= 0.8
    assert np.mean(delays(noise, DRIFT, 5, rng) <= 40) >= 0.8


def test_one_bad_shot_in_a_stack_does_not_fire(rng):
    shots = rng.normal(size=400)
    shots[100::60] = 100
    assert firings(np.convolve(shots, np.full(4, 0.5), "valid"), stack=4) == []


def test_a_stack_made_deeper_than_the_history_is_long(rng):
    detector = ChangeDetector()
    for at, value in enumerate(rng.normal(size=20)):
        detector.update(at, Point(value, 1), Sensitivity())
    assert detector.update(20, Point(9, 1), Sensitivity(stack=32)) == "quiet"


@pytest.mark.parametrize("name", NOISES)
def test_noise_alone_does_not_fire(name, rng):
    noise, stack = NOISES[name]
    assert firings(noise(rng, 500), 0, stack=stack) == []


def test_neither_a_burst_nor_a_noisy_spell_fires(rng):
    values, sigmas = rng.normal(size=900), np.full(900, 0.3)
    values[200:204] = 40
    values[400:500] *= 8
    sigmas[400:500] *= 8
    values[700:] *= 3  # and this time the error bars do not say so
    assert firings(values, sigmas) == []


def test_a_very_slow_drift_is_not_learnt_as_normal(rng):
    values = rng.normal(size=2500) + np.maximum(np.arange(2500) - 500, 0) / 300
    assert 550 < firings(values, cycles=False)[0] < 2500


@pytest.mark.parametrize("counts", [False, True])
def test_a_flat_or_whole_numbered_series_fires_only_on_a_real_change(counts, rng):
    values = rng.poisson(0.4 * counts, 1000) + 8.0 * (np.arange(1000) >= 900)
    assert firings(values, 0) == [904]


def test_a_new_series_is_quiet_in_a_storm_and_finds_a_leak_that_comes_with_it(rng):
    assert not any(storm(rng, 12, leak=False) for _ in range(8))
    assert all(delay(storm(rng, 12, leak=True), 12) <= 8 for _ in range(8))


def test_a_stated_false_alarm_rate_is_kept_and_sets_the_threshold(rng):
    values = rng.normal(size=3000)
    values[2900:] += 2.6
    loose, strict = (firings(values, 1, false_alerts_per_year=rate) for rate in (30, 1e-6))
    assert sum(at < 2900 for at in loose) <= 30 * 2900 / 8766
    assert loose[-1] < strict[0] and strict[0] >= 2900


def test_clusters_of_bad_shots_fire_nothing_once_they_are_known_and_a_step_still_does(rng):
    shots = rng.normal(size=903) + wild(rng, 903, 0.03) * (np.arange(903) < 600)
    shots[[700, 703]] = 30
    shots[803:] += 6
    assert 804 <= firings(stacked(shots), 0, stack=4)[0] <= 807


def test_a_bad_shot_does_not_lend_its_size_to_a_small_swing_after_it():
    rng = np.random.default_rng(2)
    values = 2 * stacked(rng.normal(size=803) + wild(rng, 803, 0.03) * (np.arange(803) < 600))
    for first in (650, 700, 750):
        values[first : first + 10] = 0, -1, 18, 17, 18, 19, 0, 3, 3, 2
    assert [each for each in firings(values, 0, stack=4) if each > 640] == []


def test_a_step_is_found_through_a_bad_shot_of_the_other_sign(rng):
    for lag in range(-3, 4):
        shots = rng.normal(size=311)
        shots[303:] += 4
        shots[303 + lag] -= 40
        assert 300 <= firings(stacked(shots), 0, stack=4)[0] <= 307


def test_a_bad_shot_that_enters_as_another_leaves_is_no_step(rng):
    shots = rng.normal(size=320)
    shots[[300, 304]] = 12, 35
    assert firings(stacked(shots), 0, stack=4) == []


def test_a_steep_climb_is_taken_neither_for_bad_shots_nor_for_noise(rng):
    shots = rng.normal(size=312) + 10 * np.maximum(np.arange(312) - 302, 0)
    assert 300 <= firings(stacked(shots), 0, stack=4)[0] <= 307


def test_bad_shots_do_not_hide_how_far_a_series_wanders():
    noise, stack = NOISES["stacks of 4 of AR(0.8), 1% bad shots"]
    assert firings(noise(np.random.default_rng(1), 3000)[:1500], 0, stack=stack) == []


def test_a_few_values_teach_no_daily_cycle_that_later_shots_at_one_hour_would_break():
    times_h = np.append(20 * np.arange(18), 340 + np.arange(1, 7) / 30)
    for seed in range(25):
        rng, detector = np.random.default_rng(seed), ChangeDetector()
        for time_h in times_h:
            point = Point(rng.normal(), 0.7, covariates={"rain": rng.random()})
            assert detector.update(3600 * time_h, point, Sensitivity(stack=2)) != "firing"
            assert not detector.learnt or not detector.learnt.normal.coefficients[6:].any()


def on_a_season(rng, change_us, days=900):
    """The days on which a leak rule begins or ceases to fire."""
    values = 30 * cycle(rng, days, 365.25) + 3 * rng.normal(size=days) + change_us(np.arange(days))
    firing = states(values, 0, apart_s=86400, min_change=10, latches=True)
    return (np.flatnonzero(np.diff(firing.astype(int))) + 1).tolist()


@pytest.mark.parametrize("first", [120, 430])
def test_a_season_is_no_leak_and_a_leak_that_came_and_went_is_not_learnt_as_one(first, rng):
    again = first + 365
    begins, ends, repeats = on_a_season(
        rng, lambda day: 40 * ((first <= day) & (day < first + 50) | (day >= again)), again + 12
    )
    assert first < begins < first + 8 and first + 50 < ends < first + 65
    assert again < repeats < again + 8


def test_a_slow_leak_on_a_season_fires_and_stays(rng):
    [begins] = on_a_season(rng, lambda day: np.clip(day - 450, 0, 180) / 3, 800)
    assert 470 < begins < 600


def test_a_daily_cycle_is_learnt_so_that_a_step_far_below_it_shows(rng):
    times = pd.date_range("2026-01-01", periods=408, freq="30min")
    values = 10 * cycle(rng, 408, 48) + rng.normal(size=408) + 6 * (np.arange(408) >= 400)
    found = sw.detect_changes(pd.Series(values, times))
    assert found.state.eq("firing").iloc[96:].argmax() == 404 - 96  # its first swing may fire
    assert 3 < found.smallest_change.iloc[399] < 6


def test_the_smallest_change_is_found_and_half_of_it_is_not(rng):
    found = {1: 0, 0.5: 0}
    for _ in range(12):
        values = NOISES["stacks of 4"][0](rng, 68)
        size = sw.detect_changes(values[:60], stack=4).smallest_change.iloc[-1]
        step = size * stacked(np.arange(71) >= 63)
        for share in found:
            found[share] += bool(firings(values + share * step, 0, stack=4, cycles=False))
    assert found[1] >= 9 and found[0.5] <= 4


@pytest.mark.parametrize(
    ("heat", "shift", "fires"),
    [
        (6, 18, False),  # as it has been before
        (6, 38, True),
        (60, 180, True),  # nothing is extrapolated
        (-6, 0, False),  # the gauge is wrong
    ],
)
def test_a_covariate_explains_only_what_it_has_been_seen_to(heat, shift, fires, rng):
    heats = np.append(7 * np.sin(np.arange(300) * np.pi / 20), [heat] * 10)
    values = np.append(3 * heats[:300], [shift] * 10) + rng.normal(size=310)
    found = sw.detect_changes(values, covariates={"heat": heats})
    assert found.state.eq("firing").tolist()[::-309] == [fires, False]
    assert not found.state[:300].eq("firing").any()


def test_a_leak_that_weather_hid_fires_when_the_weather_has_passed(rng):
    at = np.arange(260)
    weather = 20.0 * ((at >= 100) & (at < 240))
    [fired] = firings(rng.normal(size=260) + 20 * (at >= 150), 1, weather)
    assert 240 < fired < 248


def test_a_clock_that_is_set_back_costs_no_learning(rng):
    detector = ChangeDetector()
    for at, value in enumerate(rng.normal(size=66) + 20 * (np.arange(66) >= 60)):
        state = detector.update(3600 * at + 1e8 * (at < 50), Point(value), Sensitivity())
        assert (state == "firing") == (at >= 64)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weather": -1}, "weather cannot be negative"),
        ({"covariates": {"rain": [1, 2]}}, "rain has 2 entries"),
        ({"covariates": {"rain": list("abc")}}, "must be numbers"),
        ({"false_alerts_per_year": 0}, "above 0"),
    ],
)
def test_the_library_names_a_bad_argument(options, words):
    with pytest.raises(sw.InputError, match=words):
        sw.detect_changes([1.0, 2, 3], **options)
