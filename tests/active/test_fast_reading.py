"""SEG-Y is read in one call where its traces are alike, and must equal the careful way."""

import numpy as np
import pytest
import segyio

from sweepwatch.drivers.formats import open_recording
from sweepwatch.errors import InputError
from sweepwatch.kernels import words

TRACES = np.random.default_rng(1).standard_normal((70, 8000), np.float32)


@pytest.fixture
def quick_reads(monkeypatch):
    calls, decode = [], words.decode_in_place
    monkeypatch.setattr(words, "decode_in_place", lambda *given: calls.append(decode(*given)))
    return calls


@pytest.mark.parametrize("coding", [1, 5], ids=["IBM", "IEEE"])
def test_a_large_read_equals_segyio_s(tmp_path, coding, quick_reads):
    segyio.tools.from_array2D(path := str(tmp_path / "a.sgy"), TRACES.copy(), format=coding)
    with segyio.open(path, ignore_geometry=True) as file:
        expected = file.trace.raw[:]
    recording = open_recording(tmp_path / "a.sgy")
    assert np.array_equal(recording.read(2, 70), expected[2:])
    assert np.array_equal(recording.window(0, 70, 1, 8000), expected[:, 1:])
    assert len(quick_reads) == 1


def test_one_delayed_trace_among_many_keeps_its_delay(tmp_path):
    segyio.tools.from_array2D(path := str(tmp_path / "a.sgy"), TRACES, format=5, dt=1000)
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        file.header[5].update({segyio.TraceField.DelayRecordingTime: 3})
    found = open_recording(tmp_path / "a.sgy", trim=False).window(0, 70, 0, 8000)
    assert np.array_equal(found[5, 3:], TRACES[5, :-3])
    assert np.array_equal(found[6:], TRACES[6:])


def test_a_file_cut_short_after_opening_is_refused(tmp_path):
    segyio.tools.from_array2D(str(path := tmp_path / "a.sgy"), TRACES, format=5)
    recording = open_recording(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated"):
        recording.read(0, 70)
