import gzip
import pickle
import tempfile
from dataclasses import replace

import h5py
import numpy as np
import pandas
import pytest

from sweepwatch.drivers.formats import libraries, open_recording, text_numbers
from sweepwatch.errors import InputError
from sweepwatch.quality import Quality
from tests.files import further_formats as further
from tests.files.reading import opened

DATA = np.random.default_rng(7).integers(-900, 900, (5, 400)).astype(np.float32)
AT = further.Setting()


def described(path, layout, rate_hz=None):
    recording = open_recording(path, rate_hz, layout=layout)
    return recording.layout, recording.read(0, 10**6)


@pytest.mark.parametrize("name", further.WRITERS)
def test_samples_and_what_is_stated_come_back(path, name):
    write, stated = further.WRITERS[name]
    write(path, DATA, AT)
    layout, samples = opened(path)
    assert np.array_equal(samples, DATA)
    assert (layout.rate_hz, layout.problem, layout.gaps) == (AT.rate_hz, Quality.OK, 0)
    for key in stated:  # seconds in float64 are good to a quarter of a microsecond
        assert abs(getattr(layout, key) - vars(AT)[key]) <= 250 * (key == "start_ns"), key
    untried = any("never tried on a real file" in note for note in layout.notes)
    assert untried == (name in ("Carina", "ODH4", "Uptech", "AI4EPS"))


@pytest.mark.parametrize("name", ["SAC", "SACXY"])
def test_sac_keeps_a_rate_that_is_no_whole_microsecond(path, name):
    further.through_obspy(name)(path, DATA[:1], replace(AT, rate_hz=300))
    layout, samples = opened(path)
    assert np.array_equal(samples, DATA[:1]) and layout.start_ns == AT.start_ns
    assert float(layout.rate_hz) == pytest.approx(300, rel=1e-6)


def test_sac_begins_before_its_reference(path):
    from obspy.io.sac import SACTrace

    SACTrace(data=DATA[0], delta=0.002, b=-0.125, nzyear=2026).write(str(path))
    assert opened(path)[0].delay_s == -0.125


@pytest.mark.parametrize("order", "<>")
def test_su_with_two_shots_and_a_delay(path, order):
    further.su(path, np.vstack([DATA, -DATA]), replace(AT, delay_s=-0.02), order, len(DATA))
    first, second = open_recording(path).shots()
    assert np.array_equal(second.read(0, 9), -DATA) and second.layout.delay_s == -0.02
    assert second.layout.start_ns - first.layout.start_ns == 10**9
    assert np.array_equal(described(path, "shot=2")[1], -DATA)
    with pytest.raises(InputError, match="no shot 3"):
        described(path, "shot=3")


def test_a_lost_sintela_packet_is_flagged(path):
    further.sintela(path, DATA, AT, lost=[100])
    assert opened(path)[0].problem == Quality.TIMING


def test_without_dascore_the_message_says_how_to_get_it(path, monkeypatch):
    further.sintela(path, DATA, AT)
    monkeypatch.setattr(libraries, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"Sintela.*sweepwatch\[das\]"):
        open_recording(path)


def test_a_pickle_is_never_loaded(path, tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    # With the words by which each library knows its own pickles.
    path.write_bytes(pickle.dumps(["obspy.core.stream dascore.core Patch", Marker()]))
    with pytest.raises(InputError, match="none of the formats"):
        open_recording(path)
    assert not (tmp_path / "loaded").exists()


def test_netcdf_packed_with_a_gap_a_lead_and_feet(path):
    array = further.labelled(DATA / 4 + 10, AT).assign_coords(time=np.arange(-50, 350) / 500)
    array.distance.attrs["units"], array[2, 7] = "ft", np.nan
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 10, "_FillValue": -9999}
    kept = array.drop_isel(time=[200, 201]).rename("strain")
    kept.to_netcdf(path, engine="h5netcdf", encoding={"strain": packing})
    layout, samples = opened(path)
    array[:, 200:202] = np.nan
    assert np.array_equal(samples, array, equal_nan=True)
    assert (layout.delay_s, layout.gaps, layout.spacing_m) == (-0.1, 1, pytest.approx(0.6096))


def test_any_hdf5_can_be_described(path):
    with h5py.File(path, "w") as file:
        file["run, 1/v"], file["run, 1/clock"] = DATA.T, np.arange(400) / 250
    with pytest.raises(InputError, match=r"/run, 1/v \(400 × 5\).*--layout"):
        open_recording(path)
    layout, samples = described(path, "dataset=run, 1/v,axes=time-channel,spacing=4", 100)
    assert np.array_equal(samples, DATA) and (layout.rate_hz, layout.spacing_m) == (100, 4)
    layout, _ = described(path, "dataset=run, 1/v,axes=time-channel,times=run, 1/clock", 100)
    assert layout.rate_hz == 250 and "ignored" in layout.notes[-1]


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        (DATA.T.astype("<i2"), "type=int16,axes=time-channel"),
        (DATA.astype(">f8"), "type=float64,endian=big,axes=channel-time"),
    ],
)
def test_raw_binary_can_be_described(path, stored, words):
    path.write_bytes(gzip.compress(b"RIFF junk " + stored.tobytes()))
    assert np.array_equal(described(path, f"{words},channels=5,header=10", 100)[1], DATA)
    with pytest.raises(InputError, match="no whole number"):
        described(path, f"{words},channels=7,header=10", 100)


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("dataset=x", "text, to which dataset= does not apply"),
        ("colour=red", "no key 'colour'"),
        ("axes=rows", "one of time-channel, channel-time"),
        ("type=int8,channels=2", "needs axes="),
        ("type=int8", "needs channels="),
        ("shot=0", "from 1"),
    ],
)
def test_a_description_is_used_or_refused(path, layout, cause):
    path.write_text("1 2\n3 4\n")
    with pytest.raises(InputError, match=cause):
        described(path, layout, 100)


@pytest.mark.parametrize("traces", [5, 70])
def test_text_with_traces_in_rows(path, traces):
    data = np.sin(np.arange(400) / 9 + np.random.default_rng(1).uniform(0, 6, (traces, 1)))
    np.savetxt(path, data, "%.7f")
    layout, samples = opened(path, rate_hz=100)
    assert np.allclose(samples, data, atol=1e-6) and "taken as a trace" in layout.notes[0]
    assert described(path, "axes=time-channel", 100)[0].channels == 400
    pandas.DataFrame(data).to_csv(path)  # with its samples and its traces numbered
    assert np.allclose(opened(path, rate_hz=100)[1], data, atol=1e-6)
    np.savetxt(path, data[:, :9])
    assert described(path, "axes=channel-time", 100)[0].channels == traces


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("a,b", "{a},{b}"),
        ("n;time (ms);a;b;", "{n};{ms};{a};{b};"),
        ('"a","b"', '"{a},0","{b},0"'),
        ("when\ta\tb", "2026-03-01T12:00:00.{ms:03}Z\t{a}\t{b}"),
    ],
)
def test_text_in_pieces_is_the_whole(path, monkeypatch, heading, row):
    monkeypatch.setattr(text_numbers, "_PIECE_CHARACTERS", 300)
    rows = [row.format(n=n, ms=2 * n, a=a, b=b) for n, (a, b) in enumerate(DATA[:2].T.astype(int))]
    rows[250:250] = ["# a remark, 1.5", ""]
    assert np.array_equal(opened(path, "\r\n".join([heading, *rows]).encode(), 500)[1], DATA[:2])
    rows[300] += "x"
    with pytest.raises(InputError, match="line 302"):
        opened(path, "\r\n".join([heading, *rows]).encode(), 500)


def test_text_on_a_large_constant_keeps_its_counts(path):
    np.savetxt(path, DATA.T.astype(np.int64) + 2 * 10**9, "%d")
    assert np.array_equal(np.diff(described(path, None, 100)[1]), np.diff(DATA))


def test_a_gzip_over_the_limit_is_refused_before_anything_is_written(path, monkeypatch):
    monkeypatch.setattr(libraries, "MOST_BYTES", 2**21)
    monkeypatch.setattr(tempfile, "tempdir", str(path.parent / "not there"))
    path.write_bytes(gzip.compress(b"1 2\n" * 2**20))
    with pytest.raises(InputError, match="more than the limit"):
        open_recording(path, 100)
