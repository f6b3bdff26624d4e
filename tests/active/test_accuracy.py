from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.quality import Quality
from tests.synthetic import Survey, accuracy, measure

QUIET = Survey(noise=0, hum=0, channels=8)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize(
    "survey",
    [
        Survey(channels=48),
        Survey(channels=48, noise=1.5, hum=2),
        Survey(channels=48, times_s=(0, 15), speeds_hz=(10, 120)),
    ],
    ids=["up and down", "noisy", "up only"],
)
def test_error_is_near_the_cramer_rao_bound_and_intervals_cover(survey):
    ratio, coverage, flagged = accuracy(survey, pairs=7)
    assert 0.85 < ratio < 1.3
    assert 0.90 <= coverage <= 0.99
    assert flagged < 0.02


@pytest.mark.parametrize("method", ["wiener", "water-level", "gabor"])
@pytest.mark.parametrize(
    "echoes", [((0.22, 0.25),), ((0.03, 0.6), (0.11, -0.8), (1.7, 0.3), (1.95, 0.2))]
)
def test_unchanged_earth_without_noise_gives_no_shift(rng, method, echoes):
    survey = replace(QUIET, echoes=echoes)
    # A water level leaves long tails, which carry an arrival past the kept lags into the window.
    limit_s = 3e-6 if method == "water-level" and len(echoes) > 1 else 1e-6
    for found in measure([survey.shot(rng)[0] for _ in range(4)], method=method):
        assert np.abs(found.dt_s).max() < limit_s


def test_a_change_of_sweep_is_not_a_shift(rng):
    other = replace(QUIET, times_s=(0, 6, 9, 20), speeds_hz=(0, 110, 110, 0))
    found = measure([QUIET.shot(rng)[0], other.shot(rng)[0]])[1]
    assert np.abs(found.dt_s).max() < 1e-6
    assert found.nrms.max() < 0.01


def test_each_window_sees_only_its_own_arrival(rng):
    survey = Survey(channels=3, noise=0.02, hum=0.05, echoes=((0.4, 0.2),))
    shots = [survey.shot(rng)[0], survey.shot(rng, dt_s=-2e-4, echo_dt_s=7e-4)[0]]
    assert measure(shots)[1].dt_s[1:] == pytest.approx(-2e-4, abs=5e-6)
    echo = measure(shots, window_s=(0.42, 0.6))[1]
    assert echo.dt_s[1:] == pytest.approx(7e-4, abs=2e-5)
    assert echo.dvv[1:] == pytest.approx(-7e-4 / (survey.direct_s + 0.4), rel=0.05)


def test_the_direct_arrival_is_the_first_not_the_strongest(rng):
    survey = Survey(channels=4, noise=0.05, echoes=((0.3, 3.0),))
    found = measure([survey.shot(rng)[0], survey.shot(rng, dt_s=3e-4, echo_dt_s=0)[0]])[1]
    assert found.dt_s[1:] == pytest.approx(3e-4, abs=2e-5)
    assert found.peak_s[1:] == pytest.approx(survey.direct_s + 0.3, abs=2e-4)


@pytest.mark.parametrize("dt_s", [0.004, 0.0075, -0.02, 0.09])
def test_a_shift_of_whole_cycles_is_right_or_flagged(rng, dt_s):
    survey = Survey(noise=1)
    found = measure([survey.shot(rng)[0], survey.shot(rng, dt_s)[0]])[1]
    reported = found.dt_s[1:][found.flags[1:] == Quality.OK]
    assert reported == pytest.approx(np.full(len(reported), dt_s), abs=3e-4)
    assert abs(dt_s) > 0.05 or len(reported) >= 14


def test_bad_channels_are_flagged_and_have_no_number(rng):
    survey = Survey(channels=8)
    shot = survey.shot(rng, 1e-4)[0]
    shot[1] = 0
    shot[2] = 0.3 * rng.standard_normal(shot.shape[1])
    shot[3] *= -1
    shot[4] = np.clip(shot[4], -0.6, 0.6)
    shot[5, 9000] = np.nan
    shot[6] *= 0.5
    found = measure([survey.shot(rng)[0], shot])[1]
    labels = [Quality(flag).label for flag in found.flags[1:7]]
    assert labels == ["dead", "dead", "flipped", "clipped", "gap", "ok"]
    assert np.isnan(found.dt_s[1:6]).all()
    assert found.amplitude_ratio[6] == pytest.approx(0.5, abs=0.03)
    assert found.nrms[6] == pytest.approx(2 / 3, abs=0.1)
    assert found.predictability[6] > 0.9


def test_channels_of_pure_noise_are_never_a_number(rng):
    survey = Survey(channels=96)
    shots = [survey.shot(rng)[0] for _ in range(2)]
    shots[1][1:49] = 4 * rng.standard_normal(shots[1][1:49].shape)
    for shot in shots:
        shot[49:] = rng.standard_normal(shot[49:].shape)
    assert np.isnan(measure(shots)[1].dt_s[1:]).all()


def test_a_burst_is_down_weighted_in_the_stack(rng):
    survey = Survey(channels=24)
    shots = [survey.shot(rng, 2e-4 * (number >= 4))[0] for number in range(8)]
    shots[5][1:, 9000:11000] += 30 * rng.standard_normal((24, 2000))
    found = measure(shots, baseline=4, stack=4)[1]
    assert np.sqrt(np.mean((found.dt_s[1:] - 2e-4) ** 2)) < 1.2e-5


def test_a_shot_whose_pilot_is_only_noise_and_hum_is_flagged(rng):
    survey = Survey(channels=3)
    shots = [survey.shot(rng)[0] for _ in range(2)]
    time_s = np.arange(shots[1].shape[1]) / 1000
    shots[1][0] = 0.01 * rng.standard_normal(len(time_s)) + np.sin(2 * np.pi * 60 * time_s)
    assert (measure(shots)[1].flags == Quality.NO_PILOT).all()


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_the_unit_does_not_matter(rng, scale):
    survey = Survey(channels=4)
    shots = [survey.shot(rng, 1e-4 * number)[0] for number in range(2)]
    plain, scaled = measure(shots)[1], measure([shot * scale for shot in shots])[1]
    assert scaled.dt_s == pytest.approx(plain.dt_s, abs=1e-7)
    unequal = [np.vstack([shot[:1], shot[1:] * scale]) for shot in shots]
    assert measure(unequal)[1].dt_s == pytest.approx(plain.dt_s, abs=1e-7)
