"""What headers say of single channels and of shots, and what they say that cannot be true."""

import struct
import tracemalloc
from fractions import Fraction

import h5py
import numpy as np
import pytest
import segyio
from nptdms import ChannelObject, TdmsWriter
from scipy.io import wavfile

from sweepwatch.drivers.folder import Watch
from sweepwatch.drivers.folder.reading import examine
from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.base import NoRateError
from sweepwatch.drivers.formats.hdf5 import archives
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.pipeline import screen
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS
from tests.files.hdf5_layouts import febus
from tests.files.reading import opened
from tests.files.writers import (
    START_NS,
    noise,
    seg2_bytes,
    segd_bytes,
    segy_bytes,
    write_miniseed,
    write_prodml,
    write_tdms,
)

DATA = noise(6, 1000)
START = np.datetime64(START_NS // 1000, "us")


def tones(times_s):
    return 1e6 * (np.sin(2 * np.pi * 37 * times_s) + np.cos(2 * np.pi * 310 * times_s))


def clock(second):
    return [(157 + 2 * n, "h", value) for n, value in enumerate((2026, 60, 12, 0, second))]


def written(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(("late_s", "drift"), [(3e-4, 0), (-4.5e-4, 0), (0, 2e-6), (2e-4, -1.5e-4)])
def test_a_station_off_the_grid_or_adrift_is_put_on_it(path, late_s, drift):
    grid_s = np.arange(6000) / 1000
    own_s = late_s + grid_s * (1 + drift)
    pieces = [("A", own_s[at], tones(own_s[at : at + 100])) for at in range(0, 6000, 100)]
    layout, samples = opened(write_miniseed(path, pieces + [(n, 0, tones(grid_s)) for n in "BC"]))
    assert (layout.start_ns, layout.problem, layout.untimed) == (START_NS, Quality.OK, set())
    # A microsecond's error at 310 Hz would be 2,000.
    assert np.abs(samples[0] - samples[1])[20:-20].max() < 1000
    assert np.array_equal(samples[1], tones(grid_s).astype("i4"))


def test_a_whole_file_that_drifts_can_be_read_at_anothers_rate(path):
    grid_s = np.arange(6000) / 1000
    own_s = grid_s * (1 + 1.25e-4)
    with h5py.File(path, "w") as file:
        file["data"] = [tones(own_s)] * 2
        file["time"] = START_NS + np.rint(own_s * 1e9).astype(int)
    recording = open_recording(path)
    steady = recording.at_rate(Fraction(1000))
    assert recording.layout.rate_hz < 1000 == steady.layout.rate_hz
    assert np.abs(steady.read(0, 2) - tones(grid_s))[:, 20:-20].max() < 1000
    assert recording.at_rate(Fraction(1001)) is recording


def test_a_clipped_station_off_the_grid_is_still_seen_to_be(path):
    wave = np.clip(1e6 * np.sin(np.arange(4000) / 20.3), -7e5, 7e5)
    write_miniseed(path, [("A", 3e-4, wave), ("B", 0, wave), ("C", 0, wave)])
    assert screen(open_recording(path).read(0, 1))[0] == Quality.CLIPPED


@pytest.mark.parametrize(
    ("pieces", "sound"),
    [
        ([(0, DATA[1, :80]), (0, DATA[1])], True),
        ([(0, DATA[1, :501]), (0.5, DATA[1, 500:])], True),
        ([(0, DATA[1, :500]), (0.492, DATA[1, 500:])], False),
        ([(0, DATA[1, :500]), (0.5003, DATA[1, 500:])], False),
        ([(0, DATA[1, :500]), (3e7, DATA[1, 500:])], False),
        ([(-3e7, DATA[1])], False),
        ([(0, DATA[1, ::2], 500)], False),
        ([(0, noise(1, 8000)[0], 8000)], False),
        ([(0, DATA[1, :500]), (0.5, DATA[1, 500::2], 500)], False),
    ],
)
def test_one_stations_trouble_costs_no_other(path, pieces, sound):
    odd = [("B", *piece) for piece in pieces]
    layout, samples = opened(write_miniseed(path, [("A", 0, DATA[0]), *odd, ("C", 0, DATA[2])]))
    assert (layout.start_ns, layout.problem) == (START_NS, Quality.OK)
    assert np.array_equal(samples[::2, :1000], DATA[:3:2])
    assert layout.untimed == (set() if sound else {1}) and bool(layout.notes) != sound
    assert np.array_equal(samples[1], DATA[1]) if sound else np.isnan(samples[1]).all()
    ordered = open_recording(path, order=layout.names[1:])
    assert ordered.layout.untimed == (set() if sound else {0})


def test_a_station_that_starts_far_earlier_leaves_no_gap_in_the_rest(path):
    write_miniseed(path, [("A", -0.6, DATA[0]), ("B", 0, DATA[1]), ("C", 0, DATA[2])])
    recording = open_recording(path)
    assert (recording.layout.start_ns, recording.layout.delay_s) == (START_NS, 0)
    assert np.array_equal(recording.read(1, 3), DATA[1:3])


@pytest.mark.parametrize("family", ["SEG-Y", "SEG-2", "TDMS"])
def test_a_channel_at_another_rate_keeps_its_number(path, family):
    if family == "SEG-Y":
        path.write_bytes(segy_bytes(DATA, trace=lambda n: [(117, "H", 500)] * (n == 0)))
    elif family == "SEG-2":
        path.write_bytes(seg2_bytes(DATA, lambda n: ["SAMPLE_INTERVAL 0.0005"] * (n == 0)))
    else:
        write_tdms(path, DATA, lambda n: {"wf_increment": 0.001 if n else 0.0005})
    layout, samples = opened(path)
    assert (layout.rate_hz, layout.untimed) == (1000, {0}) and "another sample" in layout.notes[0]
    assert np.array_equal(samples[1:], DATA[1:]) and np.isnan(samples[0]).all()


def test_a_tdms_channel_takes_no_start_from_its_neighbour(path):
    unset = {"wf_start_time": np.datetime64("1904-01-01", "us")}
    assert opened(write_tdms(path, DATA, lambda n: unset if n == 4 else {}))[0].untimed == {4}


@pytest.mark.parametrize("lost_ms", [0, 7])
def test_tdms_segments_that_each_state_their_start(path, lost_ms):
    with TdmsWriter(path) as file:
        for at in (0, 500):
            channels = []
            for n, row in enumerate(DATA):
                start = START + np.timedelta64(at and at + lost_ms * (n == 2), "ms")
                about = {"wf_increment": 1e-3, "wf_start_time": start}
                channels.append(ChannelObject("g", f"it's {n}", row[at : at + 500], about))
            file.write_segment(channels)
    layout = opened(path)[0]
    assert (layout.start_ns, layout.untimed) == (START_NS, {2} if lost_ms else set())


def tdms_groups(path):
    with TdmsWriter(path) as file:
        for n, row in enumerate(DATA):
            start = START + np.timedelta64(30 * (n // 3), "s")
            about = {"wf_increment": 1e-3, "wf_start_time": start}
            file.write_segment([ChannelObject(f"shot {n // 3}", str(n % 3), row, about)])
    return path.read_bytes()


def seg2_shot(n):
    return f"SHOT_SEQUENCE_NUMBER {n // 3}", f"ACQUISITION_TIME 12:00:{30 * (n // 3):02}"


TWO_SHOTS = {
    "SEG-Y by record": lambda _: segy_bytes(
        DATA, trace=lambda n: [(9, "i", 7 + n // 3), *clock(30 * (n // 3))]
    ),
    "SEG-Y by receiver": lambda _: segy_bytes(
        DATA[[0, 3, 1, 4, 2, 5]], trace=lambda n: [(9, "i", 7 + n % 2), *clock(30 * (n % 2))]
    ),
    "SEG-Y by trace number": lambda _: segy_bytes(
        DATA, trace=lambda n: [(13, "i", 1 + n % 3), *clock(30 * (n // 3))]
    ),
    "SEG-Y by time": lambda _: segy_bytes(DATA, trace=lambda n: clock(30 * (n // 3))),
    "SEG-D": lambda _: segd_bytes(DATA[:3]) + segd_bytes(DATA[3:], second=30),
    "SEG-2": lambda _: seg2_bytes(DATA, seg2_shot),
    "TDMS": tdms_groups,
}


@pytest.mark.parametrize("kind", TWO_SHOTS)
def test_two_shots_in_one_file(path, kind):
    layout, samples = opened(path, TWO_SHOTS[kind](path))
    assert np.array_equal(samples, DATA[:3]) and "2 shots" in layout.notes[0]
    shots = open_recording(path).shots()
    assert [shot.layout.start_ns - START_NS for shot in shots] == [0, 30 * SECOND_NS]
    assert np.array_equal(np.vstack([shot.read(0, 9) for shot in shots]), DATA)
    assert not any(shot.layout.notes for shot in shots)


@pytest.mark.parametrize(
    ("binary", "trace"),
    [
        ([], lambda n: [(9, "i", n + 1), *clock(0)]),
        ([(3213, "H", 6)], lambda n: [(13, "i", 1 + n % 3), *clock(0)]),
        ([(3213, "H", 1)], lambda _: clock(0)),
        ([(3229, "h", 4)], lambda n: [(9, "i", n // 3)]),
        ([], lambda n: [(117, "H", 977 * n + 5)]),
    ],
    ids=["traces counted", "components", "one to a record", "a stack", "junk intervals"],
)
def test_segy_that_only_looks_like_several_shots(path, binary, trace):
    assert np.array_equal(opened(path, segy_bytes(DATA, ">", binary, trace))[1], DATA)


def test_one_sensors_traces_that_follow_on_are_joined(path):
    def stamped(step_us):
        return lambda n: {52: (1_456_401_618_000_250 + n * step_us).to_bytes(8)}

    layout, samples = opened(path, segd_bytes(DATA, stamped(10**6), maker=0x61))
    assert layout.start_ns == START_NS + 250_000 and np.array_equal(samples, [DATA.ravel()])
    shared_ends = [DATA.ravel()[at : at + 1001] for at in range(0, 5000, 1000)]
    samples = opened(path, segd_bytes(shared_ends, stamped(10**6), maker=0x61))[1]
    assert np.array_equal(samples, [DATA.ravel()[:5001]])
    assert opened(path, segd_bytes(DATA, stamped(1_010_000), maker=0x61))[0].gaps == 5
    layout, samples = opened(path, segy_bytes(DATA, trace=clock))
    assert layout.start_ns == START_NS and np.array_equal(samples, [DATA.ravel()])


@pytest.mark.parametrize(
    ("delays_ms", "problem", "untimed"),
    [
        ([0, 0, 21_000, 0, 0, 0], Quality.OK, {2}),
        ([-31_000, 7, 21_000, 3000, -900, 12_345], Quality.TIMING, set()),
        ([-20_000] * 6, Quality.TIMING, set()),
        ([32_767] * 6, Quality.TIMING, set()),
    ],
)
def test_delays_that_cannot_be_true(path, delays_ms, problem, untimed):
    for content in (
        segy_bytes(DATA, trace=lambda n: [(109, "h", delays_ms[n])]),
        seg2_bytes(DATA, lambda n: [f"DELAY {delays_ms[n] / 1000}"]),
    ):
        layout, samples = opened(path, content)
        assert (layout.problem, layout.untimed, layout.delay_s) == (problem, untimed, 0)
        assert np.array_equal(samples[0], DATA[0]) and "cannot be true" in layout.notes[0]


@pytest.mark.parametrize("size", [1e-9, 1e-3, 0.99, 1.9, 3e4])
@pytest.mark.parametrize(("true", "stated"), [(5, 1), (1, 5), (5, 2), (1, 2), (1, 1), (5, 5)])
def test_segy_floats_under_any_code(path, size, true, stated):
    data = (size * np.sin(np.arange(6000) ** 1.3 / 50)).reshape(6, -1).astype("f4")
    segyio.tools.from_array2D(path, data, format=true, dt=1000)
    raw = bytearray(path.read_bytes())
    struct.pack_into(">h", raw, 3224, stated)
    layout, samples = opened(path, raw)
    assert np.allclose(samples, data, rtol=2e-6, atol=0)
    assert any("its header says" in note for note in layout.notes) == (true != stated)


def test_integers_and_floats_under_each_others_code(path):
    assert np.array_equal(opened(path, segy_bytes(DATA.astype("i4")))[1], DATA)
    wavfile.write(path, 1000, (DATA.T / 4096).view("i4"))
    assert np.array_equal(opened(path)[1], DATA / 4096)
    loud = np.random.default_rng(1).integers(-(2**31), 2**31, 5000)
    for counts in (loud, loud // 7, 2**30 * np.sign(loud) + loud // 10**6):
        wavfile.write(path, 1000, counts.astype("i4"))
        assert np.array_equal(opened(path)[1][0], counts.astype("f4"))


def test_segy_with_a_further_text_header_in_revision_0(path):
    extra = b"((a note))".ljust(3200, b"\0")
    assert np.array_equal(
        opened(path, segy_bytes(DATA, ">", [(3505, "h", 1)], extra=extra))[1], DATA
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda path, data: write_miniseed(path, [(str(n), 0, row) for n, row in enumerate(data)]),
        lambda path, data: written(path, segy_bytes(data, ">", [(3225, "h", 2)])),
        lambda path, data: wavfile.write(path, 1000, data.T),
        write_tdms,
        write_prodml,
    ],
)
def test_a_large_offset_loses_no_counts(path, write):
    offsets = np.array([[2**30], [0], [-2 * 10**9], [2**26], [10**6], [0]], "i4")
    write(path, DATA.astype("i4") + offsets)
    recording = open_recording(path)
    assert np.array_equal(np.diff(recording.read(0, 6)), np.diff(DATA))
    assert np.array_equal(recording.window(0, 6, 700, 900), recording.read(0, 6)[:, 700:900])
    assert recording.layout.notes[0].startswith("channels 0, 2–3: a constant")


@pytest.mark.parametrize("interval", ["0.000020833", "0.0000208", "0.000021", "0"])
def test_a_given_rate_settles_a_rounded_seg2_interval(path, interval):
    content = seg2_bytes(DATA, lambda _: [f"SAMPLE_INTERVAL {interval}"])
    assert opened(path, content, 48_000)[0].rate_hz == 48_000
    assert opened(path, seg2_bytes(DATA), 800)[0].rate_hz == 1000


def test_unix_times_in_float32_give_no_rate(path):
    with h5py.File(path, "w") as file:
        file["raw"], file["timestamp"] = DATA, (START_NS / 1e9 + np.arange(1000) / 10).astype("f4")
        with pytest.raises(NoRateError, match="float32, which step by 128 s"):
            archives.plain(file)
        layout = archives.plain(file, 10).layout
    assert (layout.rate_hz, layout.samples, layout.start_ns) == (10, 1000, None)


@pytest.mark.parametrize("late_s", [86_400, 365 * 86_400])
@pytest.mark.parametrize("family", ["miniSEED", "PRODML", "Febus"])
def test_a_late_stamp_is_flagged_and_costs_nothing(path, family, late_s):
    if family == "miniSEED":
        parts = (0, slice(900)), (late_s, slice(900, None))
        write_miniseed(path, [(str(n), at, DATA[n, part]) for n in range(6) for at, part in parts])
    elif family == "PRODML":
        stamps_us = 1000 * np.arange(1000) + 10**6 * late_s * (np.arange(1000) >= 900)
        write_prodml(path, DATA, stamps_us=START_NS // 1000 + stamps_us)
    else:
        with h5py.File(path, "w") as file:
            febus(file)
            file["fa1/Source1/time"][-1] += late_s
    layout = open_recording(path).layout
    assert layout.problem == Quality.TIMING and layout.samples <= 2000
    with pytest.raises(InputError, match="far from the rest"):
        examine(path, Watch(path.parent), ())


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_hdf5_that_was_never_written_is_refused_unread(path, compression):
    with h5py.File(path, "w") as file:
        data = file.create_dataset(
            "data", (10**8, 60), "f4", chunks=(500, 6), compression=compression
        )
        data[:1000, :6] = DATA.T
        times = file.create_dataset("time", (10**8,), "f8", chunks=(50_000,))
        times[:1000] = START_NS / 1e9 + np.arange(1000) / 1000
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match=r"claims .* but holds"):
                archives.plain(file)
            assert tracemalloc.get_traced_memory()[1] < 100e6
        finally:
            tracemalloc.stop()


def test_hdf5_timestamps_that_pack_to_nothing_are_not_all_unpacked(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", (4 * 10**6, 2), "f4", chunks=True)
        stamps_ns = START_NS + 2**20 * np.arange(4 * 10**6)
        file.create_dataset("time", data=stamps_ns, chunks=(10**6,), shuffle=True, compression=1)
    with pytest.raises(InputError, match="more than it has bytes"):
        open_recording(path)


def test_one_long_trace_does_not_stretch_many_short_ones(path):
    with pytest.raises(InputError, match="few of its channels reach"):
        opened(path, seg2_bytes([noise(1, 10**5)[0], *noise(300, 4)]))
