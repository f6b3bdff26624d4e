"""Every real recording against what an independent reader made of it."""

import gzip
import json

import numpy as np
import pytest

from sweepwatch.drivers.formats import open_recording
from sweepwatch.errors import InputError
from sweepwatch.timebase import parse_time
from tests.support import json_rows, refusal

NOT_WAVEFORMS = ("crosswell", "well_logs", "injection", "_")
# Where the reference reader and the file disagree. docs/validation.md says why the file is right.
SETTLED = {
    "das/terra15_v5_test_file.hdf5": {"sample_rate_hz": 16079.238487265244 / 5},
    "das/valencia_febus_example.h5": {
        "shape_channel_time": [100, 2500],
        "start_time": "2020-09-02T07:21:46.165666",
        "sum_abs_all": 7932956.69,
    },
    "segy/ld0042_file_00018.sgy_first_trace": {"start_time": None},
}


def waveforms(data):
    expected = json.loads((data / "expected.json").read_text())
    found = {
        name: figures | SETTLED.get(name, {})
        for name, figures in expected.items()
        if not name.startswith(NOT_WAVEFORMS)
    }
    assert len(found) >= 59
    return found


def shape_of(figures):
    if "segments" in figures:
        return len({name for name, _, _ in figures["segments"]}), figures["n_samples_first_trace"]
    if "n_traces" in figures:
        return figures["n_traces"], figures["n_samples_first_trace"]
    shape = figures.get("shape_channel_time") or figures.get("shape_trace_sample")
    return tuple(shape or (1, *figures["shape"]))


def stored_scale(name, figures):
    """The reference readers leave scale factors unapplied."""
    if "3stomp" in name:
        return 2 ** -(0x376D / 1024)  # from its channel set descriptor
    stated = figures.get("headers", {}).get("DESCALING_FACTOR", 1)
    return 1e-6 if "File010690" in name else float(stated)


def test_every_file_gives_the_expected_figures(data):
    for name, figures in waveforms(data).items():
        recording = open_recording(data / name, 1000 if name.endswith(".txt") else None, trim=False)
        layout = recording.layout
        samples = recording.read(0, layout.channels).astype(float) / stored_scale(name, figures)
        if name.endswith(".fcnt"):  # ObsPy keeps each channel's two halves apart
            samples = samples.reshape(6, -1)
        channels, count = shape_of(figures)
        gaps_s = figures.get("gaps_s", [])
        if gaps_s:
            count = sum(each for _, _, each in figures["segments"])
            count += round(sum(gaps_s) * layout.rate_hz)
        assert (samples.shape, layout.gaps) == ((channels, count), len(gaps_s)), name
        assert layout.rate_hz == pytest.approx(figures["sample_rate_hz"], rel=1e-9), name
        assert not layout.problem, name
        delay_s = float(figures.get("headers", {}).get("DELAY", 0))
        assert layout.delay_s == delay_s + figures.get("first_sample_ms", 0) / 1000, name
        if figures["start_time"]:
            start_ns = parse_time(figures["start_time"]) + round(delay_s * 1e9)
            assert abs(layout.start_ns - start_ns) < 1000, name
        else:
            assert layout.start_ns is None, name
        for own, key in (("spacing_m", "channel_spacing_m"), ("gauge_length_m", "gauge_length")):
            if figures.get(key):
                assert getattr(layout, own) == pytest.approx(figures[key], rel=1e-9), name
        if "File010690" in name:
            samples = np.trunc(samples)
        first, close = figures["first_trace"], 1e-4 if "File010690" in name else 1e-6
        assert samples[0, :3] == pytest.approx(first["first_samples"], rel=1e-6), name
        total = np.abs(samples[0, : shape_of(figures)[1]]).sum()
        assert total == pytest.approx(first["sum_abs"], rel=close), name
        if "sum_abs_all" in figures:
            total = np.nansum(np.abs(samples))
            assert total == pytest.approx(figures["sum_abs_all"], rel=close), name


def test_renamed_gzipped_and_truncated_copies(data, tmp_path):
    copy = tmp_path / "copy.bin"
    for name in waveforms(data):
        if name.startswith(("repeat_shots", "sweep")) and not name.endswith(("/6.dat", "_1.wav")):
            continue
        original, raw = open_recording(data / name), (data / name).read_bytes()
        copy.write_bytes(packed := gzip.compress(raw, 1))
        unpacked = open_recording(copy)
        assert unpacked.layout == original.layout, name
        whole = original.read(0, 3)
        assert np.array_equal(unpacked.window(0, 3, 7, 60), whole[:, 7:60], equal_nan=True), name
        for cut in (raw[: len(raw) * 2 // 3 | 1], packed[:-100]):
            copy.write_bytes(cut)
            with pytest.raises(InputError, match="truncated"):
                open_recording(copy)


def test_inspect(data):
    (row,) = json_rows("inspect", data / "das/decimated_optodas.hdf5")
    assert row | {"spacing_m": round(row["spacing_m"], 3)} == row | {
        "channels": 51,
        "samples": 5000,
        "rate_hz": 500,
        "start": "2023-10-27T14:23:37.020000Z",
        "spacing_m": 51.065,
        "unit": "strain/s",
        "gaps": 0,
    }
    (row,) = json_rows("inspect", data / "sweep/sweep_10_80_le.txt")
    assert (row["samples"], row["rate_hz"], row["start"]) == (10001, None, None)
    assert "LAS well log" in refusal("inspect", data / "well_logs/F03-02.las")
