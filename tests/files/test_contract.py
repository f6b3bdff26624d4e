"""One record in every format. Whatever a file says has changed, `process` gives no false shift.

The ground's only change is SHIFT_S. Each repeat is sampled where and when its headers say.
"""

import json
from dataclasses import dataclass, replace
from functools import partial

import h5py
import numpy as np
import obspy
import pytest
from scipy.io import wavfile
from typer.testing import CliRunner

from sweepwatch.drivers.formats import open_recording
from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.main import build
from sweepwatch.timebase import SECOND_NS, format_time, parse_time
from tests.files.further_formats import WRITERS, Setting
from tests.files.writers import (
    START_NS,
    seg2_bytes,
    segd_bytes,
    segy_bytes,
    write_miniseed,
    write_tdms,
)

SHIFT_S, CHANNELS, SAMPLES = 2e-4, 5, 1000


@dataclass(frozen=True)
class Shot:
    second: int = 0  # of the trigger
    shift_s: float = 0.0
    delays_s: tuple[float, ...] = (0.0,) * CHANNELS
    first_m: float = 100.0
    spacing_m: float = 2.0

    @property
    def along_m(self):
        return self.first_m + self.spacing_m * np.arange(CHANNELS)

    @property
    def start_ns(self):
        return START_NS + self.second * SECOND_NS

    @property
    def stamps_ns(self):
        return self.start_ns + 10**6 * np.arange(SAMPLES)

    @property
    def data(self):
        times_s = np.array(self.delays_s)[:, None] + np.arange(SAMPLES) / 1000
        phase = (np.pi * 40 * (times_s - 0.2 - self.along_m[:, None] / 2500 - self.shift_s)) ** 2
        noise = np.random.default_rng(self.second).normal(0, 10, phase.shape)
        return (1e4 * (1 - 2 * phase) * np.exp(-phase) + noise).astype("f4")


def receiver(shot, n):
    clock = [(157 + 2 * k, "h", x) for k, x in enumerate((2026, 60, 12, 0, shot.second))]
    return *clock, (41, "i", round(-100 * shot.along_m[n])), (69, "h", -100)


def segy(path, shot):
    def trace(n):
        return *receiver(shot, n), (109, "h", round(shot.delays_s[n] * 1e5)), (215, "h", -100)

    path.write_bytes(segy_bytes(shot.data, trace=trace))


def su(path, shot):
    def trace(n):
        return *receiver(shot, n), (109, "h", round(shot.delays_s[n] * 1e3))

    path.write_bytes(segy_bytes(shot.data, trace=trace)[3600:])


def by_obspy(name, path, shot):
    miniseed(path, shot)
    obspy.read(path).write(str(path), name)


def further(write, path, shot):
    write(path, shot.data, Setting(1000, shot.start_ns, shot.first_m, shot.spacing_m))


def seg2(path, shot):
    def strings(n):
        when = f"ACQUISITION_TIME 12:00:{shot.second:02}", f"DELAY {shot.delays_s[n]}"
        return *when, f"RECEIVER_LOCATION {shot.along_m[n]}"

    path.write_bytes(seg2_bytes(shot.data, strings))


def segd(path, shot):
    def header(n):
        whole_ms, skew = divmod(round(shot.delays_s[n] * 256_000), 256)
        return {6: (256 * whole_ms).to_bytes(3), 10: bytes([skew])}

    path.write_bytes(segd_bytes(shot.data, header, shot.second))


def miniseed(path, shot):
    rows = zip("ABCDE", shot.delays_s, shot.data, strict=True)
    write_miniseed(path, [(name, shot.second + delay_s, row) for name, delay_s, row in rows])


def labview(path, shot, by_offset=False):
    def about(n):
        in_time_ns = 0 if by_offset else round(shot.delays_s[n] * 1e9)
        start = np.datetime64((shot.start_ns + in_time_ns) // 1000, "us")
        offset_s = shot.delays_s[n] * by_offset
        return {"wf_increment": 1e-3, "wf_start_time": start, "wf_start_offset": offset_s}

    write_tdms(path, shot.data, about)


def silixa_properties(shot):
    fibre = {"SpatialResolution[m]": shot.spacing_m, "Start Distance (m)": shot.first_m}
    return fibre | {"SamplingFrequency[Hz]": 1000.0}


def silixa_tdms(path, shot):
    start = {"GPSTimeStamp": np.datetime64(shot.start_ns // 1000, "us")}
    write_tdms(path, shot.data, root=silixa_properties(shot) | start)


def wav(path, shot):
    wavfile.write(path, 1000, shot.data.T)


def text(path, shot):
    np.savetxt(path, shot.data.T, "%.1f", header="Sample rate: 1000 Hz")


def hdf5(layout):
    """`layout(shot)` gives datasets by path, and attributes by path@name."""

    def write(path, shot):
        with h5py.File(path, "w") as file:
            for key, value in layout(shot).items():
                node, _, name = key.partition("@")
                if name:
                    (file[node] if node in file else file.create_group(node)).attrs[name] = value
                else:
                    file[node] = value

    return write


HDF5_LAYOUTS = {
    "PRODML": lambda shot: {
        "Acquisition/Raw[0]/RawData": shot.data.T,
        "Acquisition/Raw[0]/RawDataTime": shot.stamps_ns // 1000,
        "Acquisition/Raw[0]@StartLocusIndex": round(shot.first_m / shot.spacing_m),
        "Acquisition@SpatialSamplingInterval": shot.spacing_m,
    },
    "OptoDAS": lambda shot: {
        "data": shot.data.T,
        "header/time": shot.start_ns / 1e9,
        "header/dt": 1e-3,
        "header/dx": 0.5,
        "header/channels": np.rint(2 * shot.along_m).astype(int),
    },
    "Terra15": lambda shot: {
        "data_product/data": shot.data.T,
        "data_product/gps_time": shot.stamps_ns / 1e9,
        "/@data_product": "velocity",
        "/@dT": 1e-3,
        "/@dx": shot.spacing_m,
        "/@sensing_range_start": shot.first_m,
    },
    "AP Sensing": lambda shot: {
        "DAS": shot.data.T,
        "Metadata/Timestamp": format_time(shot.start_ns),
        "ProcessingServer/DataRate": 1000,
        "ProcessingServer/SpatialSampling": shot.spacing_m,
        "DAQ/PositionStart": shot.first_m,
    },
    "Silixa HDF5": lambda shot: {
        "Acoustic": shot.data.T,
        "Acoustic@GPSTimeStamp": format_time(shot.start_ns),
        **{f"Acoustic@{name}": value for name, value in silixa_properties(shot).items()},
    },
    "Neubrex": lambda shot: {
        "Acoustic": shot.data.T,
        "Acoustic@GPSTimeStamp(UTC)": format_time(shot.start_ns),
        "Acoustic@TimeSamplingInterval(seconds)": 1e-3,
        "Acoustic@SpatialSamplingInterval": shot.spacing_m,
        "Acoustic@StartPosition": shot.first_m,
    },
    "Febus": lambda shot: {
        "fa1/Source1/time": shot.stamps_ns[::500] / 1e9,
        "fa1/Source1/Zone1/StrainRate": shot.data.T.reshape(2, 500, -1),
        "fa1/Source1/Zone1@Spacing": [shot.spacing_m, 1, 1],
        "fa1/Source1/Zone1@Origin": [shot.first_m - 10 * shot.spacing_m, 0, 0],
        "fa1/Source1/Zone1@Extent": [10, 9 + CHANNELS, 0, 499, 0, 0],
    },
    "GDR": lambda shot: {
        "DasRawData/RawData": shot.data.T,
        "DasRawData/DasTimeArray": shot.stamps_ns,
        "DasMetadata/Interrogator/Acquisition@SpatialSamplingInterval": shot.spacing_m,
    },
    "DASDAE": lambda shot: {
        "/@__format__": "DASDAE",
        "waveforms/patch/data": shot.data,
        "waveforms/patch/_coord_time": shot.stamps_ns,
        "waveforms/patch/_coord_distance": shot.along_m,
        "waveforms/patch@_dims": "distance,time",
    },
    "HDF5": lambda shot: {
        "data": shot.data,
        "time": shot.stamps_ns,
        "distance": shot.along_m / 1000,
        "distance@units": "km",
    },
}

# Each format's writer, and what its headers can state. Only some keep a trigger apart from the
# start, and so can say that a whole record is late. "fine" starts can lie between samples.
FIBRE = {"clock", "position", "spacing"}
STATED = {"start_ns": "clock", "first_m": "position", "spacing_m": "spacing"}
FORMATS = {
    **{
        name: (partial(further, write), {STATED[each] for each in fields})
        for name, (write, fields) in WRITERS.items()
    },
    "SEG-Y": (segy, FIBRE | {"delay", "starts", "fine"}),
    "SEG-2": (seg2, FIBRE | {"delay", "starts", "fine"}),
    "SEG-D": (segd, {"clock", "delay", "starts", "fine"}),
    "miniSEED": (miniseed, {"clock", "starts", "fine", "early"}),
    "TDMS by time": (labview, {"clock", "starts", "fine", "early"}),
    "TDMS by offset": (
        partial(labview, by_offset=True),
        {"clock", "delay", "starts", "fine", "early"},
    ),
    "Silixa TDMS": (silixa_tdms, FIBRE),
    "SU": (su, FIBRE | {"starts"}),
    "SLIST": (partial(by_obspy, "SLIST"), {"clock", "starts", "fine", "early"}),
    "WAV": (wav, set()),
    "text": (text, set()),
    **{name: (hdf5(layout), FIBRE) for name, layout in HDF5_LAYOUTS.items()},
    "GDR": (hdf5(HDF5_LAYOUTS["GDR"]), {"clock", "spacing"}),
}
CHANGES = {
    "nothing": (None, {}),
    "all start later": ("delay", {"delays_s": (0.00725,) * CHANNELS}),
    "two start 3 ms later": ("starts", {"delays_s": (0, 0, 0, 0.003, 0.003)}),
    "most start later": ("starts", {"delays_s": (0, 0.002, 0.002, 0.002, 0.002)}),
    "each starts between samples": ("fine", {"delays_s": (0, 25e-5, 5e-4, 75e-5, 125e-5)}),
    "the first starts earlier": ("early", {"delays_s": (-0.00275, 0, 0, 0, 0)}),
    "moved 2 m": ("position", {"first_m": 102.0}),
    "spacing doubled": ("spacing", {"spacing_m": 4.0}),
}
CASES = [
    (name, change)
    for name, (_, states) in FORMATS.items()
    for change, (needs, _) in CHANGES.items()
    if needs in (None, *states)
]


@pytest.fixture(scope="module")
def process():
    app = build()
    return lambda *paths: CliRunner().invoke(app, ["process", *map(str, paths), "--json"])


@pytest.mark.parametrize(("name", "change"), CASES)
def test_the_true_shift_or_a_flag(tmp_path, process, name, change):
    (write, states), (needs, changed) = FORMATS[name], CHANGES[change]
    repeat = replace(Shot(30, SHIFT_S), **changed)
    write(tmp_path / "first", Shot())
    write(tmp_path / "repeat", repeat)
    layout = open_recording(tmp_path / "repeat").layout
    assert layout.first_m == (pytest.approx(repeat.first_m) if "position" in states else None)
    assert layout.spacing_m == (pytest.approx(repeat.spacing_m) if "spacing" in states else None)

    done = process(tmp_path / "first", tmp_path / "repeat")
    moved = needs in ("position", "spacing")
    if done.exit_code:
        assert moved and isinstance(done.exception, InputError), done.exception
        return
    rows = [json.loads(line) for line in done.stdout.splitlines()][CHANNELS:]
    assert len(rows) == CHANNELS
    for row in rows:
        if moved and row["quality"] != "ok":
            assert row["dt_s"] is None
        else:
            assert row["dt_s"] == pytest.approx(SHIFT_S, abs=1e-5), row["quality"]
        if "clock" in states:
            assert abs(parse_time(row["time"]) - repeat.start_ns) <= 1000


@pytest.mark.parametrize("drift", [2e-5, -1.25e-4])
def test_a_repeat_whose_clock_drifts_gives_the_true_shift(tmp_path, process, drift):
    for name, shot, stretch in (("first", Shot(), 1), ("repeat", Shot(30, SHIFT_S), 1 + drift)):
        times_s = np.arange(SAMPLES) / 1000 * stretch
        phase = (np.pi * 40 * (times_s - 0.6 - shot.shift_s)) ** 2
        noise = np.random.default_rng(shot.second).normal(0, 1, (2, SAMPLES))
        with h5py.File(tmp_path / name, "w") as file:
            file["data"] = 1e4 * (1 - 2 * phase) * np.exp(-phase) + noise
            file["time"] = shot.start_ns + np.rint(times_s * 1e9).astype(int)
    done = process(tmp_path / "first", tmp_path / "repeat")
    shifts = [json.loads(line)["dt_s"] for line in done.stdout.splitlines()][2:]
    assert shifts == pytest.approx([SHIFT_S] * 2, abs=3e-6)
