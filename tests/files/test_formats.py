"""Files with known contents, in the forms and with the faults that sites have."""

import struct

import h5py
import numpy as np
import pytest
import segyio
from scipy.io import wavfile

from sweepwatch.drivers.formats import open_recording
from sweepwatch.errors import InputError
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, sample_time_ns
from tests.files.reading import opened
from tests.files.writers import (
    START_NS,
    noise,
    seg2_bytes,
    segy_bytes,
    write_miniseed,
    write_prodml,
    write_tdms,
)
from tests.support import json_rows

DATA = noise(3, 2000)


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 9])
def test_segy_from_segyio(path, code, endian):
    spec = segyio.spec()
    spec.format, spec.endian, spec.tracecount, spec.ext_headers = code, endian, 3, code % 2
    spec.samples = np.arange(2000) / 4
    data = DATA / 8 if code in (1, 5) else DATA
    with segyio.create(path, spec) as file:
        for index in range(3):
            file.header[index] = {71: -100, 81: 250 * index, 109: -125, 215: -10}
            file.trace[index] = data[index].astype(file.dtype)
    layout, samples = opened(path)
    assert np.array_equal(samples, data)
    assert (layout.rate_hz, layout.spacing_m, layout.delay_s) == (4000, 2.5, -0.0125)


@pytest.mark.parametrize(
    ("count", "binary", "trace"),
    [
        (40_000, [], []),
        (70_000, [], []),  # wrapped round
        (65_536, [(3213, "H", 3)], []),
        (70_000, [(3221, "H", 0), (3269, "i", 70_000), (3501, "B", 2)], [(115, "H", 0)]),
        (70_000, [(3221, "H", 32767)], [(115, "H", 32767), (233, "i", 70_000)]),
        (500, [], [(115, "H", 462)]),
        (500, [(3221, "H", 1500)], []),
        (500, [(3505, "h", 77)], []),
    ],
)
def test_segy_with_long_traces_or_stale_counts(path, count, binary, trace):
    data = noise(3, count)
    assert np.array_equal(opened(path, segy_bytes(data, "<", binary, lambda _: trace))[1], data)


def test_segy_delays_and_weights_of_single_traces(path):
    content = segy_bytes(
        DATA.astype("i2"), ">", [(3225, "h", 3)], lambda n: [(109, "h", 8 * n), (169, "h", n)]
    )
    layout, samples = opened(path, content)
    assert (layout.samples, layout.problem) == (2016, Quality.OK)
    assert np.array_equal(samples[2, 16:], DATA[2] / 4) and np.isnan(samples[2, :16]).all()
    trimmed = open_recording(path)
    assert trimmed.layout.delay_s == 0.016 and np.array_equal(trimmed.read(0, 1)[0], DATA[0, 16:])


def test_rounded_intervals_stand_for_30_khz(path):
    def ends_on_time(layout):
        return abs(sample_time_ns(0, 9_000_000, layout.rate_hz) - 300 * SECOND_NS) < 1000

    rounded = [(3217, "H", 33)]
    assert ends_on_time(opened(path, segy_bytes(DATA, ">", [*rounded, (3273, "d", 100 / 3)]))[0])
    content = segy_bytes(DATA, ">", rounded, lambda _: [(117, "H", 33)])
    assert "--rate" in opened(path, content)[0].notes[0]
    assert ends_on_time(opened(path, rate_hz=30_000)[0])
    assert ends_on_time(opened(path, seg2_bytes(DATA, lambda _: ["SAMPLE_INTERVAL 3.333E-5"]))[0])
    for layout, samples in (
        opened(write_prodml(path, DATA, 30_000)),
        opened(write_miniseed(path, [("A", 0, DATA[0])], 30_000)),
    ):
        assert ends_on_time(layout) and not layout.problem and np.array_equal(samples[0], DATA[0])
    with h5py.File(path, "w") as file:
        file["data"], file["time"] = DATA.T, START_NS + 33_333 * np.arange(2000)
    assert ends_on_time(opened(path)[0])


@pytest.mark.parametrize("order", "<>")
def test_seg2_delay_scale_and_spacing(path, order):
    def strings(n):
        return "DELAY -0.010", f"DESCALING_FACTOR {2**n}", f"RECEIVER_LOCATION 0 {1.5 * n}"

    layout, samples = opened(path, seg2_bytes(DATA, strings, order))
    assert np.array_equal(samples, DATA * [[1], [2], [4]])
    assert (layout.start_ns, layout.spacing_m) == (START_NS - 10**7, 1.5)


# What happens to the clock after the first second, and what must come of it.
TIMING = {
    "nothing": (0, 0, Quality.OK),
    "0.3 samples off the grid": (0.0003, 0, Quality.TIMING),
    "eight samples dropped": (0.008, 1, Quality.OK),
    "eight samples repeated": (-0.008, 0, Quality.TIMING),
    "a leap second": (-1, 0, Quality.TIMING),
}


@pytest.mark.parametrize("fault", TIMING)
@pytest.mark.parametrize("family", ["miniSEED", "PRODML"])
def test_timing_faults_leave_a_gap_or_a_flag(path, family, fault):
    step_s, gaps, problem = TIMING[fault]
    if family == "miniSEED":
        write_miniseed(path, [("A", 1 + step_s, DATA[0, 1000:]), ("A", 0, DATA[0, :1000])])
    else:
        stamps_us = 1000 * np.arange(2000) + np.repeat([0, round(step_s * 1e6)], 1000)
        write_prodml(path, DATA, stamps_us=START_NS // 1000 + stamps_us)
    layout, samples = opened(path)
    assert (layout.gaps, layout.problem, layout.start_ns) == (gaps, problem, START_NS)
    if not problem:
        expected = np.insert(DATA[0], 1000, [np.nan] * 8 * gaps)
        assert np.array_equal(samples[0], expected, equal_nan=True)


def test_process_gives_the_right_shift_or_none(tmp_path):
    def pulses(late_s):
        after_s = np.arange(2000) / 1000 - np.array([[0.3], [0.4], [0.5]]) - late_s
        return 1e6 * np.exp(-((after_s / 0.02) ** 2)) * np.cos(300 * after_s) + noise(3, 2000)

    paths = [write_miniseed(tmp_path / "first", [(n, 0, pulses(0)[int(n)]) for n in "012"])]
    for number, (step_s, _, _) in enumerate(TIMING.values(), 1):
        pieces = [
            (str(channel), 10 * number + after_s, part)
            for channel, row in enumerate(pulses(2e-4))
            for after_s, part in ((0, row[:200]), (0.2 + step_s, row[200:]))
        ]
        paths.append(write_miniseed(tmp_path / str(number), pieces))
    rows = json_rows("process", *paths)
    assert [row["dt_s"] for row in rows[3:6]] == pytest.approx([2e-4] * 3, abs=2e-5)
    assert [row["quality"] for row in rows[6::3]] == ["timing", "gap", "timing", "timing"]
    assert {row["dt_s"] for row in rows[6:]} == {None}


def test_timestamps_overrule_a_stale_rate_and_show_drift(path):
    for step_us in (4000, 1000.05):
        stamps_us = START_NS // 1000 + np.rint(np.arange(2000) * step_us).astype(int)
        layout, samples = opened(write_prodml(path, DATA, stamps_us=stamps_us, by_locus=True))
        assert layout.rate_hz == pytest.approx(1e6 / step_us, rel=1e-6) and not layout.problem
        assert np.array_equal(samples, DATA)


def test_miniseed_sent_twice_beside_a_slow_channel(path):
    once = write_miniseed(path, [("B", 0, DATA[0]), ("A", 0, DATA[1])]).read_bytes()
    slow = write_miniseed(path, [("SOH", 0, DATA[2, :2])], 1).read_bytes()
    layout, samples = opened(path, slow + once + once[:1024])
    assert np.array_equal(samples, DATA[:2]) and not layout.problem and "SOH" in layout.notes[0]
    ordered = open_recording(path, order=("XX.A..GPZ", "XX.C..GPZ")).read(0, 2)
    assert np.array_equal(ordered[0], DATA[1]) and np.isnan(ordered[1]).all()


def test_tdms_in_several_segments(path):
    layout, samples = opened(write_tdms(path, DATA))
    assert np.array_equal(samples, DATA) and (layout.rate_hz, layout.start_ns) == (500, START_NS)


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4", "f8"])
def test_wav(path, kind):
    data = DATA // 30
    wavfile.write(path, 8000, (data + 128 * (kind == "u1")).T.astype(kind))
    assert np.array_equal(opened(path)[1], data)


def test_wav_of_24_bits(path):
    raw = DATA.T.astype("<i4", order="C").view("u1").reshape(-1, 4)[:, :3].tobytes()
    head = struct.pack("<4sI8sIHHIIHH", b"RIFF", 0, b"WAVEfmt ", 16, 1, 3, 8000, 0, 9, 24)
    assert np.array_equal(opened(path, head + b"data" + struct.pack("<I", len(raw)) + raw)[1], DATA)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n", "picture"),
        (bytes.fromhex("0001 0015 000000000000 99 0126 113835").ljust(999, b"\0"), "SEG-D.*0015"),
        (segy_bytes(DATA, ">", [(3269, "i", 2**31 - 1), (3501, "B", 2)])[:5000], "truncated"),
        (segy_bytes(DATA, ">", [(3513, "Q", 4), (3501, "B", 2)]), "3 of its 4 traces"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_their_cause(path, content, cause):
    with pytest.raises(InputError, match=cause):
        opened(path, content, 1000)
