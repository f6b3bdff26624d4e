"""Several files, and several sample rates, as one record."""

from fractions import Fraction

import numpy as np
import obspy
import pytest

import sweepwatch as sw
from sweepwatch.drivers.recording import Layout
from sweepwatch.monitor.geophysics.passive.joining import (
    JoinedRecord,
    RecordPart,
    overlapping_groups,
)
from tests.passive.records import Record
from tests.support import json_rows

START = obspy.UTCDateTime(2026, 3, 1)


def tone(name, rate_hz, start_s, seconds):
    """7 Hz on a large offset."""
    t = start_s + np.arange(round(seconds * rate_hz)) / rate_hz
    data = (1000 + np.sin(2 * np.pi * 7 * t))[None].astype(np.float32)
    layout = Layout(1, len(t), Fraction(rate_hz), round(start_s * 1e9), names=(name,))
    return RecordPart(name, layout, lambda first, stop, begin, end: data[first:stop, begin:end])


def test_parts_at_other_rates_and_starts_come_onto_one_grid():
    parts = [tone("a", 100, 0, 10), tone("b", 40, 6.013, 3), tone("b", 40, 1.013, 5)]
    joined = JoinedRecord(parts)
    assert (joined.names, joined.rate_hz, joined.samples) == (("a", "b"), 100, 1000)
    data = np.hstack([joined.read(0, 2, 0, 333), joined.read(0, 2, 333, 2000)])
    assert data[1, 140:860] == pytest.approx(data[0, 140:860], abs=0.005)
    assert np.isnan(data[1, :100]).all()
    assert np.isnan(data[1, 903:]).all()
    late = tone("a", 100, 3600, 1)
    assert overlapping_groups([late, *parts]) == [parts, [late]]


def stations():
    """An event at 2 s on six stations, of which the last records at half the rate."""
    record = Record(4, 6, 2000)
    onsets = record.ringing(2, snr=40, decay_s=0.008)
    header = {"sampling_rate": 2000, "starttime": START, "channel": "GPZ"}
    stream = obspy.Stream(
        obspy.Trace(row, {**header, "station": f"S{at}"}) for at, row in enumerate(record.data)
    )
    stream[-1].decimate(2, no_filter=True)
    return stream, onsets[0]


@pytest.mark.parametrize("cut", ["by station", "by time", "not at all"])
def test_an_event_is_listed_once_however_its_files_are_cut(tmp_path, cut):
    stream, p_s = stations()
    pieces = {
        "by station": list(stream),
        "by time": [stream.slice(START + 2.05), stream.slice(None, START + 2.0496, False)],
        "not at all": [stream],
    }[cut]
    files = [tmp_path / f"{at}.mseed" for at in range(len(pieces))]
    for piece, file in zip(pieces, files, strict=True):
        piece.write(str(file), format="MSEED")
    [row] = json_rows("events", *files)
    assert row["offset_s"] + np.array(row["p_picks_s"]) == pytest.approx(p_s, abs=0.003)
    assert row.get("file") == {"by station": str(files[0]), "by time": str(files[-1])}.get(cut)


def test_the_library_takes_a_stream_of_several_rates():
    stream, p_s = stations()
    [event] = sw.events(stream).itertuples()
    assert event.offset_s + np.array(event.p_picks_s) == pytest.approx(p_s, abs=0.003)
    later = stream[0].copy()
    later.stats.starttime += 3600
    with pytest.raises(sw.InputError, match="overlap or follow"):
        sw.events([stream[0], later])
