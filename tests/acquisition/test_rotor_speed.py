"""The rotor's speed from the pilot, which alone can show a scale that is wrong."""

import numpy as np
import pytest

from sweepwatch.monitor.acquisition.interlocks import speed_mismatch
from sweepwatch.monitor.geophysics.rotor_speed import speed_ratio
from sweepwatch.monitor.geophysics.source_health import Spectrogram
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.speed_check import SpeedCheck
from tests.sites import SHORT, OfflineSite, write_site


def random_pilot(rng, ratio):
    """A machine that is not the emulator's: any sweep, lag, harmonics, resonance and clipping."""
    top_hz, rate_hz = rng.uniform(25, 160), rng.choice([1000, 2000, 4000])
    times_s = np.cumsum([0, rng.uniform(3, 60), rng.choice([0.01, rng.uniform(1, 30)]), 0])
    times_s[-1] += rng.uniform(3, 60)
    speeds_hz = np.array([0, top_hz, top_hz, 0])
    t = np.arange(0, times_s[-1] + 4, 1 / rate_hz)
    hz = ratio * np.interp(t - rng.uniform(0, 2.5), times_s, speeds_hz)
    if rng.random() < 0.3:  # it ends in a coast
        times_s, speeds_hz = times_s[:3], speeds_hz[:3]
    phase = 2 * np.pi * np.cumsum(hz) / rate_hz
    pilot = np.zeros_like(t)
    resonance_hz, gain = rng.uniform(20, 200), rng.uniform(0, 3)
    for order, size in enumerate([1, *rng.uniform(0, 0.6, 2)], 1):
        response = 1 + gain / (1 + ((order * hz - resonance_hz) / 5) ** 2)
        pilot += size * response * np.sin(order * phase) * (order * hz < 0.45 * rate_hz)
    pilot *= (hz / hz.max()) ** 2
    pilot += 10 ** rng.uniform(-3, -0.7) * (rng.normal(size=len(t)) + np.sin(2 * np.pi * 50 * t))
    limit = rng.choice([np.inf, 0.7])
    return Spectrogram.of(pilot.clip(-limit, limit), rate_hz), times_s, speeds_hz


def test_the_pilot_gives_the_rotors_speed_whatever_the_scale():
    rng, errors = np.random.default_rng(11), []
    for ratio in np.exp(rng.uniform(np.log(0.5), np.log(2.5), 40)):
        if found := speed_ratio(*random_pilot(rng, ratio)):
            errors.append(abs(found / ratio - 1))
    assert len(errors) >= 36
    assert max(errors) < 0.03


def test_noise_and_hum_give_no_speed():
    t = np.arange(20_000) / 1000
    pilot = np.random.default_rng(1).normal(size=len(t)) + 30 * np.sin(2 * np.pi * 60 * t)
    assert speed_ratio(Spectrogram.of(pilot, 1000), *np.array(SHORT, float).T) is None


@pytest.mark.parametrize(
    ("top_hz", "ratio", "words"),
    [
        (100, 0.95, None),
        (129, 1.01, None),
        (100, 50 / 60, "83% of the speed"),
        (100, 60 / 50, "120% of the speed"),
        (129, 1.08, "max_speed_hz is 130"),
    ],
)
def test_slip_is_no_mismatch_but_a_wrong_scale_or_an_overspeed_is(tmp_path, top_hz, ratio, words):
    reason = speed_mismatch(write_site(tmp_path).sources["sov1"], top_hz, ratio)
    assert words in reason if words else reason is None


@pytest.mark.parametrize("dead", [[], [0], [0, 1]], ids=["pilot", "fallback", "neither"])
@pytest.mark.parametrize("gearing", [1, 2, 0.5])
def test_a_recorded_sweep_is_checked_by_whichever_pilot_heard_it(tmp_path, gearing, dead):
    faults = [{"stream": "surface", "channel": each, "day": 0} for each in dead]
    scenario = {"machine": {"gearing_error": gearing}, "channel_faults": faults}
    site, latched = OfflineSite(tmp_path, scenario, streams={"das": None}), []
    check = SpeedCheck(site.site, InlineExecutor(), lambda *why: latched.append(why))
    [found] = check(site.record(1, points=SHORT))
    if len(dead) == 2:
        assert (found.value, found.quality.label, latched, check.proven) == (
            None,
            "no_pilot",
            [],
            set(),
        )
    else:
        assert found.value == pytest.approx(0.985 * gearing, rel=0.03)
        assert (len(latched), len(check.proven)) == (gearing != 1, gearing == 1)
