import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate
from scipy.io import wavfile

from sweepwatch.monitor.cli.passive.record import passive_record
from sweepwatch.monitor.geophysics.passive.records import find_casing_waves
from sweepwatch.timebase import parse_time
from tests.passive.records import Record, drifting_comb
from tests.support import json_rows, refusal

HEADER = {"sampling_rate": 2000, "starttime": obspy.UTCDateTime(2026, 3, 1), "network": "XX"}


def wav(folder, record):
    wavfile.write(folder / "record.wav", record.rate_hz, record.data.T)
    return folder / "record.wav"


def three_components(record):
    """In the order east, north, vertical."""
    data = record.rng.standard_normal((3 * len(record.data), len(record.t)), np.float32)
    data[2::3] = record.data
    record.data = data
    return record


def test_comb_gives_a_row_for_each_window(tmp_path):
    record, truth = drifting_comb(7)
    record.data[:, 16_000:] = Record(3, seed=5).data
    file = wav(tmp_path, record)
    first, _, last = json_rows("comb", file, "--spacing", 15, "--mains", 60, "--out", tmp_path)
    assert first["time"] == "1970-01-01T00:00:01.000000Z"
    assert first["f0_hz"] == pytest.approx(truth(1), abs=0.05)
    assert (last["f0_hz"], last["f0_sigma_hz"], last["quality"]) == (None, None, "no_comb")
    assert (tmp_path / "comb.png").stat().st_size > 10_000
    assert "teeth" in refusal("comb", file, "--spacing", 1)
    assert "--spacing" in refusal("comb", file, "--spacing", "nan")


def test_casing_finds_out_that_a_file_has_three_components(tmp_path):
    record = three_components(Record(3, 8, 2000, 30).casing(1.2, 5000))
    [wave] = json_rows("casing", wav(tmp_path, record), "--spacing", 30, "--out", tmp_path)
    assert parse_time(wave["time"]) == pytest.approx(1.2e9, abs=2e6)
    assert abs(wave["velocity_m_s"] - 5000) < 4 * wave["velocity_sigma_m_s"] < 60


def test_a_dead_file_is_not_taken_for_a_quiet_one(tmp_path, capsys):
    record = Record(1, 4, 1000)
    record.data[:] = 0
    with passive_record(wav(tmp_path, record), None, None) as dead:
        assert not find_casing_waves(dead, 15, None).rows
    assert "flat or missing" in capsys.readouterr().err


def mseed(folder, data, letters):
    traces = [
        obspy.Trace(each, {**HEADER, "station": f"L{row // 3}", "channel": "GP" + letters[row % 3]})
        for row, each in enumerate(data)
    ]
    obspy.Stream(traces).write(str(folder / "record.mseed"), format="MSEED")
    return folder / "record.mseed"


def test_events_reads_components_from_their_names_and_writes_quakeml(tmp_path):
    record = Record(4, 6, 2000)
    record.data[:] = 0
    record.ringing(1.5, snr=30, decay_s=0.008)
    # From below and to the north-east, P pushes up, south and west.
    data = record.rng.standard_normal((6, 3, len(record.t)), np.float32)
    data += np.float32([-0.5, -0.5, 0.7])[:, None] * record.data[:, None]
    data = data.reshape(18, -1)
    with passive_record(mseed(tmp_path, data, "21Z"), None, None) as unoriented:
        assert np.isnan(unoriented.array(None, None)[1].azimuths_rad).all()
    [row] = json_rows("events", mseed(tmp_path, data, "ENZ"), "--out", tmp_path)
    assert row["azimuth_deg"] == pytest.approx(45, abs=3)
    few = "--spacing", 15, "--channels", "0:9"
    assert "needs 4 levels, not 3" in refusal("casing", tmp_path / "record.mseed", *few)
    assert (row["kind"], row["pick_channels"]) == ("microseismic", [2, 5, 8, 11, 14, 17])
    assert _validate(str(tmp_path / "events.xml"))
    [event] = obspy.read_events(str(tmp_path / "events.xml"))
    assert len(event.picks) == 12
    assert abs(min(pick.time for pick in event.picks) - HEADER["starttime"] - 1.5) < 0.003


@pytest.mark.parametrize(
    ("name", "onset_s"), [("File010690.dat", 0.23), ("deformation_rate_event_1.hdf5", 0.1)]
)
def test_the_real_events_are_found(data, name, onset_s):
    [event] = json_rows("events", data / "microseismic" / name)
    assert event["kind"] == "microseismic"
    assert event["offset_s"] == pytest.approx(onset_s, abs=0.02)


def test_casing_model_gives_the_bonded_and_the_free_well(tmp_path):
    (tmp_path / "well.csv").write_text(
        "outer_radius_m,vp_m_s,vs_m_s,density_kg_m3\n0.1,1500,0,1000\n0.12,5930,3200,7850\n"
        "0.25,4200,2400,2200\n2.7,4800,2800,2600\n"
    )
    row = json_rows("casing-model", tmp_path / "well.csv", "--out", tmp_path)[4]
    assert row["bonded_extensional_m_s"] == pytest.approx(4410, abs=15)
    assert row["free_extensional_m_s"] == pytest.approx(5149, rel=0.01)
