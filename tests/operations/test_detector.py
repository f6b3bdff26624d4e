import numpy as np
import pytest

from benchmarks.alerts import DRIFT, NOISES, STEP, delays, firings, rolling
from sweepwatch.monitor.geophysics.change import ChangeDetector, Point, Sensitivity

INDEPENDENT = list(NOISES)[:3]


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize("noise", INDEPENDENT)
def test_a_step_fires_within_6_values_and_a_drift_within_30(noise, rng):
    assert np.mean(delays(NOISES[noise], STEP, 20, rng) <= 6) >= 0.95
    assert delays(NOISES[noise], DRIFT, 20, rng).max() <= 30


@pytest.mark.parametrize(("noise", "redundancy"), [("rolling mean of 4", 4), ("AR(1), 0.8", 9)])
def test_noise_with_like_neighbours_is_told_apart_by_its_memory(noise, redundancy, rng):
    detector, learnt = ChangeDetector(), []
    for value in NOISES[noise](rng, 2000).tolist():
        detector.update(Point(value, 1, 0), Sensitivity())
        learnt.append(detector.reference and detector.reference.correlation_length)
    assert np.median(learnt[500:]) == pytest.approx(redundancy, rel=0.2)


def test_a_step_through_a_stack_mostly_fires_within_6_values_of_filling_it(rng):
    assert np.mean(delays(rolling, STEP, 50, rng, stack=4) <= 9) >= 0.8


def test_one_bad_shot_in_a_stack_does_not_fire(rng):
    shots = rng.normal(size=400)
    shots[100::60] = 100
    assert firings(np.convolve(shots, np.full(4, 0.5), "valid"), stack=4) == []


def test_a_stack_made_deeper_than_the_history_is_long(rng):
    detector = ChangeDetector()
    for value in rng.normal(size=20):
        detector.update(Point(value, 1, 0), Sensitivity())
    assert detector.update(Point(9, 1, 0), Sensitivity(stack=32)) == "quiet"


@pytest.mark.parametrize("noise", NOISES)
def test_noise_alone_does_not_fire(noise, rng):
    assert firings(NOISES[noise](rng, 4000)) == []


def test_neither_a_burst_nor_a_noisy_spell_fires(rng):
    values, sigmas = rng.normal(size=900), np.full(900, 0.3)
    values[200:204] = 40
    values[400:500] *= 8
    sigmas[400:500] *= 8
    values[700:] *= 3  # and this time the error bars do not say so
    assert firings(values, sigmas) == []


def test_a_very_slow_drift_is_not_learnt_as_normal(rng):
    [fired] = firings(rng.normal(size=4000) + np.maximum(np.arange(4000) - 500, 0) / 1000)
    assert 1500 < fired < 3000


@pytest.mark.parametrize("counts", [False, True])
def test_a_flat_or_whole_numbered_series_fires_only_on_a_real_change(counts, rng):
    values = rng.poisson(0.4 * counts, 2000) + 8.0 * (np.arange(2000) >= 1900)
    assert firings(values, np.zeros(2000)) == [1904]


def test_what_the_weather_can_explain_does_not_fire(rng):
    def state(shift, nuisance):
        detector = ChangeDetector()
        for index in range(120):
            wet = index >= 100
            detector.update(Point(rng.normal() + wet * shift, 1, wet * nuisance), Sensitivity())
        return detector.state

    assert (state(20, 0), state(20, 30), state(50, 30)) == ("firing", "quiet", "firing")
