import numpy as np
import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.passive.pressure import calibrate
from sweepwatch.monitor.geophysics.passive.transfer import transmission
from sweepwatch.quality import Quality
from tests.passive.emulated import Emulated
from tests.passive.records import Record, drifting_comb


def test_f0_is_followed_through_a_stronger_mains_line():
    record, truth = drifting_comb(30)
    times_s, f0_hz, sigma_hz = record.track()
    errors = f0_hz - truth(times_s)
    assert times_s.tolist() == list(range(1, 30, 2))
    assert np.sqrt(np.mean(errors**2)) < 0.03
    assert np.abs(errors).max() < 0.15
    assert 0.4 < np.sqrt(np.mean((errors / sigma_hz) ** 2)) < 2


@pytest.mark.parametrize(
    ("spacing_m", "rate_hz", "start_hz", "other_hz", "others"),
    [
        (12.37, 2000, 467, 50, 9),
        (30, 2000, 187, 60, 5),
        (15, 4000, 371, 7.75, 70),
        (14, 4000, 399, 50, 5),
    ],
)
def test_other_strings_among_other_lines(spacing_m, rate_hz, start_hz, other_hz, others):
    record = Record(10, spacing_m=spacing_m, rate_hz=rate_hz, red=spacing_m == 30)
    record.comb(start_hz + 0.15 * record.t).harmonics(other_hz, range(1, others + 1), 0.4)
    times_s, f0_hz, _ = record.track()
    assert np.isfinite(f0_hz).sum() >= 3
    assert np.nanmax(np.abs(f0_hz - start_hz - 0.15 * times_s)) < 0.15


@pytest.mark.parametrize(
    ("spacing_m", "hertz", "amplitude"),
    [(12, 60, 1), (12, 120, 1), (14, 50.08, 1), (15, 7.75, 0.04), (15, 93, 0.3), (15, 46.5, 0.3)],
)
def test_the_harmonics_of_mains_and_machines_are_no_comb(spacing_m, hertz, amplitude):
    record = Record(6, spacing_m=spacing_m).harmonics(hertz, range(1, 250), amplitude)
    assert np.isnan(record.track()[1]).all()


def test_teeth_channels_and_half_teeth_are_reported():
    [plain] = Record(2).comb(375, amplitudes=(0.1, 0.1)).spoil(2, 7).process("only").combs
    [halved] = Record(2).comb(375, np.arange(4, 21, 0.5)).process("only").combs
    assert np.flatnonzero(~plain.channels).tolist() == [2, 7]
    assert np.median(list(plain.teeth.values())) == pytest.approx(0.1, rel=0.15)
    assert (plain.half_teeth, halved.half_teeth) == (False, True)
    assert halved.f0_hz == pytest.approx(375, abs=0.05)


def test_two_combs_give_no_frequency_but_both_candidates():
    [window] = Record(2).comb(363.3).comb(391.1).process("only").combs
    assert (window.quality, window.f0_hz) == (Quality.AMBIGUOUS, None)
    assert sorted(window.candidates_hz) == pytest.approx([363.3, 391.1], abs=0.2)


def test_the_emulated_comb_follows_its_pressure():
    injection = {"points": [(-1, 3e6), (1, 6e6)], "cycle_pa": 6e5, "cycle_s": 60}
    site = Emulated({"combs": [{}], "injection": injection}, components=1)
    windows = site.process(10).combs
    truth = [site.instrument.tones.f0_hz(site.scenario.combs[0], w.time_s) for w in windows]
    assert np.ptp(truth) > 0.5
    assert [w.f0_hz for w in windows] == pytest.approx(truth, abs=0.03)


def test_clamps_stop_narrow_bands_at_multiples_of_half_the_fundamental():
    hertz = np.arange(100, 600, 0.1)
    passed = transmission(hertz, 12.37, 5780)
    assert transmission(hertz, 12.37, 5780, area_ratio=1) == pytest.approx(1)
    assert passed.max() < 1 + 1e-9
    assert hertz[passed[hertz < 350].argmin()] == pytest.approx(5780 / 2 / 12.37, rel=0.005)


def test_a_calibration_finds_the_clock_offset_and_keeps_to_its_range():
    def pascals(times_s):
        return 3e7 + 2e6 * np.sin(times_s / 2100) + 1e6 * np.sin(times_s / 770)

    comb_s, gauge_s = np.arange(0, 2e4, 30), np.arange(-3e3, 2.4e4, 10)
    f0_hz = (
        375 + (pascals(comb_s) - 3e7) / 4e5 + np.random.default_rng(0).normal(0, 0.1, len(comb_s))
    )
    line = calibrate(comb_s, f0_hz, gauge_s, pascals(gauge_s - 1200), 3600)
    assert (line.clock_offset_s, line.offset_resolved) == (pytest.approx(1200, abs=5), True)
    assert line.slope_pa_hz == pytest.approx(4e5, rel=0.01)
    assert line.r2 > 0.99
    assert line.pressure_pa(375) == pytest.approx(3e7, abs=2e4)
    assert line.pressure_pa(f0_hz.max() + 0.01) is None

    ramp = calibrate(comb_s, f0_hz + comb_s, gauge_s, gauge_s, 3600)
    assert (ramp.clock_offset_s, ramp.offset_resolved) == (0, False)
    with pytest.raises(InputError, match="same period"):
        calibrate(comb_s + 1e6, f0_hz, gauge_s, pascals(gauge_s), 3600)
