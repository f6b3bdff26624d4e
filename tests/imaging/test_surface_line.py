from dataclasses import replace

import numpy as np
import pytest
import segyio

from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.surface import conditioning, section
from sweepwatch.monitor.geophysics.imaging.surface.flow import LineOptions, process
from sweepwatch.monitor.geophysics.imaging.surface.moveout import StackingVelocities
from sweepwatch.monitor.geophysics.imaging.surface.spread import Spread, stations_of
from tests.imaging import lines
from tests.imaging.lines import BEDS, PEAK_HZ, SPEED_M_S, ground_delays_s, line, record
from tests.imaging.tables import column, is_png
from tests.support import json_rows

QUARTER_WAVELENGTH_M = SPEED_M_S / PEAK_HZ / 4


def test_the_command_stacks_beds_at_their_times_and_focuses_a_point_that_came_with_rain(tmp_path):
    ground_s = ground_delays_s(3, 0.003)
    wet_s = ground_s + 0.002 + ground_delays_s(4, 0.0005)
    repeat = line(6, wet_s, point_m=(260, 275))
    repeat[:, 17] = 0
    rows = json_rows(
        *("surface-line", lines.write_survey(tmp_path, "repeat", repeat, 500)),
        lines.write_stations(tmp_path / "stations.csv", lines.STATIONS_M, "vertical"),
        *("--baseline", lines.write_survey(tmp_path, "first", line(5, ground_s), 500)),
        *("--length", 0.4, "--out", tmp_path),
    )
    velocities, reflectors, [change] = (
        [row for row in rows if row["kind"] == kind] for kind in ("velocity", "reflector", "change")
    )
    assert column(velocities, "rms_velocity_m_s") == pytest.approx(SPEED_M_S, rel=0.02)
    assert column(reflectors, "two_way_s") == pytest.approx(list(BEDS), abs=0.001)
    assert np.sign(column(reflectors, "amplitude")).tolist() == [1, -1]
    assert np.hypot(change["y_m"] - 260, change["depth_m"] - 275) < QUARTER_WAVELENGTH_M
    assert change["contrast"] > 10
    assert change["ground_delay_s"] == pytest.approx(0.002, abs=2e-4)
    assert is_png((tmp_path / "surface-line.png").read_bytes())
    widths = []
    for name in ("stack", "migrated"):
        with segyio.open(tmp_path / f"{name}-difference.sgy", ignore_geometry=True) as file:
            sizes, north_m = np.abs(file.trace.raw[:]).max(axis=1), file.attributes(185)[:] / 100
            assert file.attributes(21)[:].tolist() == list(range(1, len(sizes) + 1))
            assert file.bin[segyio.BinField.SortingCode] == 4
        widths.append(np.ptp(north_m[sizes > sizes.max() / 2]))
    assert north_m[sizes.argmax()] == pytest.approx(260, abs=QUARTER_WAVELENGTH_M)
    assert widths[1] < 4 * QUARTER_WAVELENGTH_M < widths[0] / 2


@pytest.mark.parametrize(("is_fibre", "is_blow"), [(True, False), (False, True)])
def test_fibre_and_blows_have_the_same_times_and_polarity(is_fibre, is_blow):
    ground_s = ground_delays_s(7, 0.003)
    shots = line(8, ground_s, is_fibre=is_fibre, is_blow=is_blow)
    image = process(record(shots, is_fibre=is_fibre), LineOptions(minimum_phase=is_blow))
    times_s, amplitudes = image.reflectors()
    assert times_s == pytest.approx(list(BEDS), abs=0.002)
    assert amplitudes[0] > 0 > amplitudes[1]
    assert np.std(image.statics.traces_s - ground_s) < 0.1 * ground_s.std()


def test_converted_waves_at_a_fibres_near_offsets_do_not_hide_its_beds():
    offsets_m = np.abs(lines.STATIONS_M - lines.SHOTS_M[:, None])[..., None]
    times_s, shots = np.arange(250) / 500, line(9, is_fibre=True)
    for two_way_s in BEDS:
        phase = 2 * np.pi * PEAK_HZ * (times_s - np.hypot(two_way_s - 0.005, offsets_m / 1000))
        shots += np.cos(phase) * np.exp(-((phase / 5) ** 2) - (offsets_m / 100) ** 2) * 0.3
    given = StackingVelocities.of_layers(np.zeros(1), np.array([SPEED_M_S]), 1)
    image = process(record(shots, is_fibre=True), LineOptions(velocities=given))
    assert image.reflectors()[0] == pytest.approx(list(BEDS), abs=0.002)
    assert image.scan.along(given.rms_at(times_s))[[100, 155]].min() > 0.9


def test_hills_are_taken_out_and_a_repeat_with_only_rain_shows_little():
    heights_m = [6 * np.sin(each / 50) for each in (lines.SHOTS_M, lines.STATIONS_M)]
    hills_s = (np.add.outer(*heights_m) - 2 * heights_m[1].mean()) / SPEED_M_S
    level = record(line(1, hills_s), 0.7 * line(2, hills_s + 0.003 + ground_delays_s(1, 0.001)))
    places_m = level.spread.sources_m, level.spread.stations_m
    hilly = Spread(*(p - np.outer(h, (0, 0, 1)) for p, h in zip(places_m, heights_m, strict=True)))
    image = process(replace(level, spread=hilly), LineOptions())
    assert image.reflectors()[0] == pytest.approx(list(BEDS), abs=0.001)
    assert image.change.strongest()[2] < 0.1


def test_noise_alone_gives_no_velocities():
    noise = np.random.default_rng(0).normal(size=(20, 60, 200)).astype(np.float32)
    with pytest.raises(InputError, match="no P reflection"):
        process(record(noise), LineOptions())


def test_the_fan_filter_takes_out_a_slow_wave_and_leaves_a_fast_one():
    along_m, times_s = np.arange(0, 200, 2.0), np.arange(400) / 500
    spread = Spread(np.outer([0.0, 1, 2], (1, 0, 0)), np.outer(along_m, (1, 0, 0)))
    power = np.ones((spread.offset_bins.max() + 1, len(times_s)))
    for speed_m_s, low, high in ((400, 0, 0.1), (4000, 0.9, 1.05)):
        phase = 2 * np.pi * 40 * (times_s - 0.1 - along_m[:, None] / speed_m_s)
        shots = np.tile(np.cos(phase) * np.exp(-((phase / 6) ** 2)), (3, 1, 1))
        left = conditioning.without_ground_roll(shots, spread, power, 500, 1800)
        assert low < left[:, 20:-20].std() / shots[:, 20:-20].std() < high


def test_deconvolution_takes_out_the_soils_echoes():
    hz = np.fft.rfftfreq(1000, 1e-3)
    ringing = (hz / 60) ** 2 * np.exp(-((hz / 60) ** 2)) / (1 + 0.5 * np.exp(-0.07j * np.pi * hz))
    gain = conditioning.deconvolution(np.abs(ringing) ** 2, 1000, (15, 130), False)
    before, after = (np.fft.irfft(each) for each in (ringing, ringing * gain))
    assert after.argmax() == 0
    assert abs(after[35] / after[0]) < 0.1 < 0.45 < abs(before[35] / before[0])


def test_drift_does_not_take_the_band_down_to_zero():
    hz = np.fft.rfftfreq(1000, 1e-3)
    amplitude = (hz / 40) ** 2 * np.exp(1 - (hz / 40) ** 2) + 0.5 * np.exp(-hz / 10)
    assert conditioning.signal_band_hz(amplitude**2, 1000) == pytest.approx((11, 85), rel=0.1)


def test_migration_steepens_a_dipping_bed_by_the_migrators_equation():
    along_m, times_s, dip = np.arange(0, 800, 4.0), np.arange(300) / 500, np.radians(25)
    phase = 2 * np.pi * 40 * (times_s - 0.1 - 2 * along_m[:, None] * np.sin(dip) / 2000)
    stack = np.cos(phase) * np.exp(-((phase / 4) ** 2))
    image = section.migrate(stack, 4, 500, np.full(len(times_s), 2000.0), 150)
    slope = np.polyfit(along_m[30:100], times_s[image[30:100].argmax(axis=1)], 1)[0]
    assert slope == pytest.approx(2 * np.tan(dip) / 2000, rel=0.01)


def test_layers_become_rms_velocities_and_depths():
    found = StackingVelocities.of_layers(np.array([-3, 100.0]), np.array([1000, 3000.0]), 1)
    assert found.rms_at(np.array([0.1, 0.4])) == pytest.approx([1000, np.sqrt(5e6)])
    assert found.depth_m(np.array([0.1, 0.4])) == pytest.approx([50, 400])


def test_a_fibre_out_and_back_makes_one_line_and_a_crooked_line_is_refused():
    out_m = np.arange(0, 100, 0.25)
    stations = stations_of(np.outer(np.r_[out_m, out_m[::-1]], (0.6, 0.8, 0)))
    assert stations.max() == 50
    assert (stations == stations[::-1]).all()
    with pytest.raises(InputError, match="level, straight line"):
        Spread(np.array([[0, 0, 0], [50, 30, 0], [90, 0, 0.0]]), np.outer(out_m, (1, 0, 0)))
