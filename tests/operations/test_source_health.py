import numpy as np
import pytest

from sweepwatch.monitor.geophysics.source_health import Spectrogram, assess, new_resonance


def health(rate_hz=1000, top_hz=120, sweep_s=30, harmonic=0.1, peak=0.0, power=2):
    time_s = np.arange((sweep_s + 3) * rate_hz) / rate_hz
    hertz = np.interp(time_s, [1, 1 + sweep_s / 2, 1 + sweep_s], [0, top_hz, 0])
    angle = 2 * np.pi * np.cumsum(hertz) / rate_hz
    force = (hertz / top_hz) ** power * (1 + peak / (1 + ((hertz - 83) / 4) ** 2))
    noise = np.random.default_rng(1).normal(0, 0.005, len(time_s)) + 0.01 * np.sin(377 * time_s)
    pilot = force * (np.sin(angle) + harmonic * np.sin(2 * angle)) + noise
    return assess(Spectrogram.of(pilot, rate_hz))


@pytest.mark.parametrize(("rate_hz", "top_hz", "sweep_s"), [(1000, 120, 16), (4000, 80, 150)])
@pytest.mark.parametrize("harmonic", [0.05, 0.4, 1.5])
def test_the_harmonic_ratio_is_recovered(rate_hz, top_hz, sweep_s, harmonic):
    found = health(rate_hz, top_hz, sweep_s, harmonic)
    assert found.harmonic_ratio == pytest.approx(harmonic, rel=0.05, abs=0.005)
    assert found.fit_r2 > 0.99


def test_a_force_that_is_not_quadratic_fits_badly_and_noise_not_at_all():
    assert health(power=0.7).fit_r2 < 0.5
    assert assess(Spectrogram.of(np.random.default_rng(1).normal(size=20000), 1000)) is None


@pytest.mark.parametrize("peak", [1.0, -0.5])
def test_only_a_new_peak_or_notch_counts(peak):
    sound, ringing = health(), health(peak=peak)
    size_db, hertz = new_resonance(ringing, sound.frequencies_hz, sound.response_db)
    assert size_db == pytest.approx(6, abs=1.2)
    assert hertz == pytest.approx(83, abs=2)
    other_sweep = health(top_hz=110, sweep_s=40, peak=peak)
    assert new_resonance(other_sweep, ringing.frequencies_hz, ringing.response_db)[0] < 1
