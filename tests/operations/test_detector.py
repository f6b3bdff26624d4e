import numpy as np
import pytest

from benchmarks.alerts import DRIFT, NOISES, STEP, delay, delays, firings, storm
from sweepwatch.monitor.geophysics.change import ChangeDetector, Point, Sensitivity


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize("noise", ["2% outliers", "stacks of 4"])
def test_a_step_fires_within_8_values_and_a_drift_within_40(noise, rng):
    assert np.mean(delays(noise, STEP, 15, rng) <= 8) >= 0.8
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
    assert firings(noise(rng, 1000), 0, stack=stack) == []


def test_neither_a_burst_nor_a_noisy_spell_fires(rng):
    values, sigmas = rng.normal(size=900), np.full(900, 0.3)
    values[200:204] = 40
    values[400:500] *= 8
    sigmas[400:500] *= 8
    values[700:] *= 3  # and this time the error bars do not say so
    assert firings(values, sigmas) == []


def test_a_very_slow_drift_is_not_learnt_as_normal(rng):
    values = rng.normal(size=3000) + np.maximum(np.arange(3000) - 500, 0) / 1000
    assert 700 < firings(values, cycles=False)[0] < 3000


@pytest.mark.parametrize("counts", [False, True])
def test_a_flat_or_whole_numbered_series_fires_only_on_a_real_change(counts, rng):
    values = rng.poisson(0.4 * counts, 1000) + 8.0 * (np.arange(1000) >= 900)
    assert firings(values, 0) == [904]


def test_a_new_series_is_quiet_in_a_storm_and_finds_a_leak_that_comes_with_it(rng):
    assert not any(storm(rng, 12, leak=False) for _ in range(20))
    assert all(delay(storm(rng, 12, leak=True), 12) <= 8 for _ in range(20))
