"""A recorder's faults are no events, and neither hide an earthquake nor give it their time."""

from pathlib import Path

import numpy as np
import obspy
import pytest

import sweepwatch as sw
from sweepwatch.monitor.geophysics.passive.glitches import GlitchRepair
from sweepwatch.monitor.geophysics.passive.windows import WindowBuffer
from tests.passive.records import Record
from tests.support import json_rows

ONSET_S = 4.5


@pytest.fixture
def earthquake():
    """A real one at Unterhaching, on the three stations that ObsPy has at 50 Hz."""
    folder = Path(obspy.__file__).parent / "signal" / "tests" / "data"
    stream = obspy.read(str(folder / "BW.UH[123]._.SHZ.D.2010.147.cut.slist.gz"))
    record = Record(20, 3, 50)
    record.data = np.float32([trace.data[25 * 50 : 45 * 50] for trace in stream])
    return record


def repaired(record):
    buffer, repair = WindowBuffer(record.rate_hz, 0), GlitchRepair(len(record.data))
    windows = [repair.repair(each)[0] for each in (*buffer.add(record.data), *buffer.finish())]
    return np.hstack([each.data[:, each.core] for each in windows])


@pytest.mark.parametrize("glitch", ["spike", "spike on one", "step", "dropout"])
def test_a_real_earthquake_keeps_its_onset_just_after_a_glitch(earthquake, glitch):
    where, size = {
        "spike": (np.s_[:, 150], 1e7),
        "spike on one": (np.s_[0, 150], 1e7),
        "step": (np.s_[:, 150:], 1e6),
        "dropout": (np.s_[:, 125:150], None),
    }[glitch]
    earthquake.data += 5000
    earthquake.data[where] = earthquake.data[where] + size if size else 0
    [event] = earthquake.events(spacing_known=False)
    assert (event.kind, event.time_s) == ("microseismic", pytest.approx(ONSET_S, abs=0.2))


def test_a_larger_earthquake_in_a_real_coda_is_not_its_s_wave(earthquake):
    earthquake.data -= np.median(earthquake.data, axis=1, keepdims=True)
    earthquake.data[:, 500:] += 10 * earthquake.data[:, 200:-300]
    times_s = [each.time_s for each in earthquake.events(spacing_known=False)]
    assert times_s == pytest.approx([ONSET_S, ONSET_S + 6], abs=0.2)


@pytest.mark.parametrize("at", [150, 399, 400, 401, 790])
def test_a_step_is_taken_out_wherever_the_windows_fall(at):
    record = Record(9, 2, 100)
    record.data[:, at:] += 1e4
    assert np.abs(repaired(record)).max() < 10


def test_waves_are_left_alone_however_sharp():
    record = Record(5, rate_hz=1000)
    for number, hertz in enumerate((120, 160, 200, 250, 320)):
        record.plane(0.5 + number / 2, 3700, hertz, snr=1000)
    record.knock(4, 5100, snr=1000, start="jump")
    assert (repaired(record) == record.data).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_burst_of_white_noise_is_no_event_in_any_band(seed):
    assert not Record(6, 24, 1000, seed=seed).burst(2.3, 1, 25).events()


def test_a_real_fibre_that_crackles_has_no_event(data):
    path = data / "das" / "FORGE_78-32_iDASv3-P11_UTC190428135038.sgy"
    assert not json_rows("events", path, "--channels", "20:28")


@pytest.mark.parametrize(("source_m", "components"), [(330, 1), (110, 1), (330, 3)])
def test_a_sharp_wave_is_told_from_spikes_by_its_moveout(source_m, components):
    rng, hertz = np.random.default_rng(0), np.fft.rfftfreq(16000, 1 / 2000)
    distances_m = np.hypot(120, np.arange(12) * 20 - source_m).repeat(components)[:, None]
    pulse = np.exp(-((hertz / 600) ** 2))

    def listed(times_s):
        waves = np.fft.irfft(pulse * np.exp(-2j * np.pi * hertz * times_s))
        data = 30 * waves / waves.max() + rng.normal(size=waves.shape)
        return sw.events(sw.record(data, rate_hz=2000))

    [offset_s] = listed(4 + distances_m / 1700).offset_s
    assert offset_s == pytest.approx(4 + distances_m.min() / 1700, abs=0.01)
    assert listed(4 + 0 * distances_m).empty
