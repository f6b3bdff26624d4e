"""What goes into the library: the same samples, rate and clock, from whatever holds them."""

import subprocess
import sys

import numpy as np
import obspy
import pytest
import xarray as xr

import sweepwatch as sw
from tests.files.writers import seg2_bytes, segy_bytes, write_miniseed
from tests.support import write_segy

DATA = np.random.default_rng(0).normal(size=(3, 600)).astype(np.float32)
START = np.datetime64("2026-02-01T00:00:07", "ns")


def trace(data, station, after_s=0.0, rate_hz=1000):
    start = obspy.UTCDateTime(str(START)) + after_s
    return obspy.Trace(data, {"sampling_rate": rate_hz, "starttime": start, "station": station})


def dated(rate_hz):
    return START + (np.arange(600) * int(1e9 / rate_hz)).astype("m8[ns]")


def patch(rate_hz):
    import dascore

    coords = {"time": dated(rate_hz), "distance": [10.0, 20, 30]}
    made = dascore.Patch(DATA.T, coords, ("time", "distance"), {"gauge_length": 10})
    return made.set_units(distance="ft")


HOLDERS = {
    "obspy": lambda hz: obspy.Stream([trace(r, f"S{n}", 0, hz) for n, r in enumerate(DATA)]),
    "obspy without ids": lambda hz: obspy.Stream([trace(row, "", 0, hz) for row in DATA]),
    "xarray": lambda hz: xr.DataArray(DATA.T, {"time": dated(hz)}, ("time", "sensor")),
    "dascore": patch,
}


@pytest.mark.parametrize("rate_hz", [1000, 3000])
@pytest.mark.parametrize("holder", HOLDERS)
def test_each_library_gives_the_same_record(holder, rate_hz):
    record = sw.record(HOLDERS[holder](rate_hz))
    assert (record.dims, record.rate_hz) == (("channel", "time"), rate_hz)
    assert (record.trigger_time.values, float(record.time[0])) == (START, 0)
    np.testing.assert_array_equal(record, DATA)
    xr.testing.assert_identical(sw.record(record), record)


def test_a_patchs_distances_are_in_metres():
    record = sw.record(patch(1000))
    assert record.distance_m.values == pytest.approx([3.048, 6.096, 9.144])
    assert record.gauge_length_m == 10


def test_a_file_reads_as_its_samples_and_its_time(tmp_path):
    record = sw.read(write_segy(tmp_path / "shot.sgy", DATA, 500, second=7))
    assert (record.rate_hz, record.trigger_time.values) == (500, START)
    np.testing.assert_array_equal(record, DATA)


@pytest.mark.filterwarnings("ignore::UserWarning:obspy")
@pytest.mark.parametrize(
    "content",
    [
        seg2_bytes(DATA, lambda _: ["DELAY -0.02"]),
        segy_bytes(DATA, trace=lambda _: [(109, "h", -20)]),
        segy_bytes(DATA, trace=lambda _: [(109, "h", -200), (215, "h", -10)]),
    ],
    ids=["SEG-2", "SEG-Y", "SEG-Y with a scalar"],
)
def test_a_pre_trigger_that_obspy_leaves_in_the_header_is_used(tmp_path, content):
    (path := tmp_path / "shot").write_bytes(content)
    name = "SEG2" if content.startswith(b"\x55\x3a") else "SEGY"
    record, own = sw.record(obspy.read(path, name)), sw.read(path)
    assert float(record.time[0]) == -0.02
    xr.testing.assert_equal(record, own.drop_vars("name", errors="ignore"))


def test_distances_start_where_the_file_says_so_a_move_is_refused(tmp_path):
    def gather(first_m):
        def placed(n):
            return [(81, "i", first_m + 2 * n)]

        (path := tmp_path / f"{first_m}.sgy").write_bytes(segy_bytes(DATA, trace=placed))
        return sw.deconvolve(sw.read(path))

    assert gather(100).distance_m.values.tolist() == [100, 102, 104]
    with pytest.raises(sw.InputError, match="distance_m differs"):
        sw.time_shifts(gather(100), gather(102))


def test_a_channel_whose_clock_cannot_be_trusted_is_flagged_for_that(tmp_path):
    pieces = [("A", 0, 1000 * DATA[0]), ("B", 86_400, 1000 * DATA[1]), ("C", 0, 1000 * DATA[2])]
    with pytest.warns(UserWarning):
        record = sw.read(write_miniseed(tmp_path / "shot", pieces))
    assert sw.deconvolve(record).quality.values.tolist() == ["ok", "timing", "ok"]
    assert sw.deconvolve(record[1:]).quality.values.tolist() == ["timing", "ok"]


def test_a_cut_and_thinned_record_has_its_own_rate_start_and_channel_numbers():
    record = sw.record(sw.record(DATA, rate_hz=1000)[1:, 100::4])
    assert (record.rate_hz, float(record.time[0])) == (250, 0.1)
    assert record.channel.values.tolist() == [1, 2]


def test_late_and_broken_traces_keep_their_own_times():
    pieces = (
        trace(DATA[0, :200], "A"),
        trace(DATA[1, :500], "B", 0.1),
        trace(DATA[0, 300:], "A", 0.3),
    )
    expected = DATA[:2].copy()
    expected[0, 200:300], expected[1, :100], expected[1, 100:] = np.nan, np.nan, DATA[1, :500]
    for stream in (obspy.Stream(pieces), obspy.Stream(pieces).copy().merge()):
        np.testing.assert_array_equal(sw.record(stream), expected)


@pytest.mark.parametrize(
    ("data", "rate_hz", "words"),
    [
        (DATA, None, "no sample rate"),
        (DATA, -1, "positive"),
        (DATA[None], 100, "channel × time"),
        (DATA * 1j, 100, "real numbers"),
        ([[1, 2], [3]], 100, "one length"),
        ("shot.sgy", None, r"sweepwatch\.read"),
        (trace(DATA[0], "A"), 500, "but the data are at 1000 Hz"),
        (obspy.Stream([trace(DATA[0], "A"), trace(DATA[1], "B", 3e-4)]), None, "300 µs off"),
        (obspy.Stream([trace(DATA[0], "A"), trace(DATA[1], "B", 0, 500)]), None, "500, 1000 Hz"),
        (xr.DataArray(DATA, dims=("x", "y")), None, "time dimension"),
        (xr.DataArray(DATA[0, :3], {"time": [0, 1, 3]}), None, "not evenly spaced"),
        (xr.DataArray(DATA[0, :2], {"time": ("time", [0, 1], {"units": "h"})}), None, "in 'h'"),
    ],
)
def test_what_cannot_be_a_record_is_refused_with_the_cause(data, rate_hz, words):
    with pytest.raises(sw.InputError, match=words):
        sw.record(data, rate_hz=rate_hz)


def test_importing_the_package_loads_none_of_the_science_and_all_its_names_exist():
    code = "import sys, sweepwatch; print({'numpy', 'xarray', 'pandas'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all(getattr(sw, name).__doc__ for name in sw.__all__)
