"""The library's passive functions: against known answers, and against the commands."""

import json

import numpy as np
import obspy
import pandas as pd
import pytest

import sweepwatch as sw
from sweepwatch.monitor.cli.output import plain
from tests.passive.records import Record, drifting_comb
from tests.support import json_rows

START = pd.Timestamp("2026-03-01T00:00:00.000123Z")


def wrapped(record):
    return sw.record(record.data, rate_hz=record.rate_hz)


def stream_of(record, letters="Z"):
    header = {"sampling_rate": record.rate_hz, "starttime": obspy.UTCDateTime(ns=START.value)}
    names = [divmod(row, len(letters)) for row in range(len(record.data))]
    return obspy.Stream(
        obspy.Trace(samples, {**header, "station": f"L{level:02}", "channel": "GP" + letters[axis]})
        for samples, (level, axis) in zip(record.data, names, strict=True)
    )


def busy_well():
    """Three components, with a comb, a casing wave and an event from the north-east."""
    well = Record(6, 8, 2000, seed=31).casing(1.1, 4980, snr=60)
    event = Record(6, 8, 2000)
    event.data[:] = 0
    event.ringing(4.2, snr=40, decay_s=0.008)
    motion = np.float32([0.7, -0.5, -0.5])[:, None] * event.data[:, None]
    motion[:, 0] += well.data
    motion[:, 1:] += well.rng.standard_normal(motion[:, 1:].shape, np.float32)
    well.data = motion.reshape(24, -1)
    well.data[4] = 0
    return well.comb(383.7)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("passive") / "well.mseed"
    stream_of(busy_well(), "ZNE").write(str(path), format="MSEED")
    return path


@pytest.mark.parametrize(
    ("function", "command"), [("comb", "comb"), ("casing_waves", "casing"), ("events", "events")]
)
def test_the_library_and_the_command_give_the_same_rows(file, function, command):
    table = getattr(sw, function)(sw.read(file), spacing_m=15)
    printed = json_rows(command, file, "--spacing", 15)
    assert len(table) == len(printed) > 0
    for row, expected in zip(table.to_dict("records"), printed, strict=True):
        assert abs(row.pop("time") - pd.Timestamp(expected.pop("time"))) <= pd.Timedelta(1, "us")
        assert json.loads(json.dumps(plain(row))) == expected


def test_a_stream_gives_utc_times_and_its_components():
    stream = stream_of(busy_well(), "ZNE")
    [wave] = sw.casing_waves(stream, spacing_m=15).itertuples()
    assert abs(wave.velocity_m_s - 4980) < 4 * wave.velocity_sigma_m_s < 100
    assert (wave.time - START).total_seconds() == pytest.approx(1.1, abs=0.002)

    found = sw.events(stream, spacing_m=15, velocities_m_s=(4000, 4000 / 1.75), look_alikes=True)
    assert found.kind.tolist() == ["casing", "microseismic"]
    assert found.family.isna().tolist() == [True, False]
    assert found.distance_m[1] == pytest.approx(np.hypot(300, 152.5), rel=0.03)
    assert found.azimuth_deg[1] == pytest.approx(45, abs=6)


def test_the_comb_is_tracked_and_channels_keep_their_numbers():
    record, truth = drifting_comb(6, seed=17)
    before = record.data.copy()
    track = sw.comb(wrapped(record).sel(channel=slice(1, None)), spacing_m=15, mains_hz=60)
    assert track.f0_hz.to_numpy() == pytest.approx(truth(track.offset_s), abs=0.05)
    assert track.channels_left_out[0] == [2, 7]
    assert track.time[0] == pd.Timestamp("1970-01-01T00:00:01Z")
    assert track.attrs["units"]["f0_hz"] == "Hz"
    assert np.array_equal(record.data, before)


def test_no_comb_is_nan_with_its_reason():
    track = sw.comb(wrapped(Record(2, seed=3)), spacing_m=15)
    assert np.isnan(track.f0_hz[0])
    assert track.quality[0] == "no_comb"


@pytest.mark.parametrize("function", ["casing_waves", "events"])
def test_an_empty_table_has_the_same_columns(file, function):
    full = getattr(sw, function)(sw.read(file), spacing_m=15)
    empty = getattr(sw, function)(wrapped(Record(2, 8, 1000)), spacing_m=15)
    assert empty.empty
    assert empty.dtypes.to_dict() == full.dtypes.to_dict()
    assert empty.attrs == full.attrs
    assert set(full.select_dtypes(float)) <= set(full.attrs["units"])


def test_what_had_to_be_guessed_and_a_dead_record_are_warned_of():
    with pytest.warns(UserWarning, match="order zne") as caught:
        assert len(sw.casing_waves(wrapped(busy_well()), spacing_m=15)) == 1
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="flat or missing") as caught:
        assert sw.events(sw.record(np.zeros((4, 1000)), rate_hz=1000)).empty
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        ("comb", {"spacing_m": -1}, "spacing_m"),
        ("comb", {"spacing_m": None}, "spacing_m"),
        ("comb", {"spacing_m": 15, "mains_hz": np.nan}, "mains_hz"),
        ("comb", {"spacing_m": 1}, "teeth"),
        ("comb", {"spacing_m": 15}, "shorter"),
        ("casing_waves", {"spacing_m": None}, "spacing_m"),
        ("casing_waves", {"spacing_m": 15, "components": "zne"}, "three components"),
        ("events", {"components": "xyz"}, "components must be"),
        ("events", {"velocities_m_s": (2000, 3600)}, "lower S"),
    ],
)
def test_bad_input_is_refused_by_its_cause(function, options, cause):
    with pytest.raises(sw.InputError, match=cause):
        getattr(sw, function)(wrapped(Record(1, 4)), **options)
