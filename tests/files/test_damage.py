"""Any damage gives a recording or a clear error. benchmarks.files does this at length."""

import json
from contextlib import closing

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.summary import summarise
from sweepwatch.drivers.isolation import Isolated, ReaderDiedError
from sweepwatch.errors import InputError
from tests.files.hdf5_layouts import LAYOUTS
from tests.files.writers import samples_of_each_family

FAMILIES = ("wav", "text", "tdms", "hdf5", "miniseed", "segy", "seg2", "segd", "gzip")
EXTREMES = st.sampled_from([b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\xff" * 8])
ODD_VALUES = st.sampled_from(
    [None, 0, -1, 1e300, np.nan, "", "text", [], [0.0, 0.0], [b"a", b"b"], np.ones((2, 2)), 2**62]
)


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damage")
    with closing(Isolated(folder)) as reader:
        yield folder / "damaged", *samples_of_each_family(folder), reader


@pytest.mark.parametrize("family", FAMILIES)
def test_undamaged(bench, family):
    path, files, data, _ = bench
    path.write_bytes(files[family])
    assert np.array_equal(open_recording(path).read(0, 3), data)


@pytest.mark.parametrize("family", FAMILIES)
@given(
    edits=st.lists(st.tuples(st.integers(0, 700), st.binary(max_size=4) | EXTREMES), max_size=4),
    kept=st.just(1) | st.floats(0, 1),
)
def test_damaged(bench, family, edits, kept):
    path, files, _, reader = bench
    raw = bytearray(files[family])
    for place, content in edits:
        place += 3200 * (family == "segy")
        raw[place : place + len(content)] = content
    path.write_bytes(raw[: round(kept * len(raw))])
    try:
        summary = reader.call(60, summarise, path, None)
    except InputError as error:
        assert not isinstance(error, ReaderDiedError) and str(error).startswith(str(path))
    else:
        assert summary["channels"] > 0 and summary["samples"] > 0 and summary["rate_hz"] != 0


@settings(max_examples=150)
@given(
    write=st.sampled_from(LAYOUTS),
    edits=st.lists(st.tuples(st.integers(0, 100), ODD_VALUES), min_size=1, max_size=2),
)
def test_hdf5_layouts_with_parts_that_are_missing_or_odd(bench, write, edits):
    path, _, _, reader = bench
    with h5py.File(path, "w") as file:
        write(file)
        for place, value in edits:
            file.visit((names := []).append)
            parts = [(file, name) for name in names]
            parts += [(file[name].attrs, key) for name in ("/", *names) for key in file[name].attrs]
            holder, name = parts[place % len(parts)]
            del holder[name]
            if value is not None:
                holder[name] = value
    try:
        summary = reader.call(60, summarise, path, None)
    except InputError as error:
        assert not isinstance(error, ReaderDiedError) and str(error).startswith(str(path))
    else:
        json.dumps(summary, allow_nan=False)
        assert summary["channels"] > 0 and summary["samples"] > 0 and summary["rate_hz"] > 0
        assert all(
            summary[key] is None or summary[key] > 0 for key in ("spacing_m", "gauge_length_m")
        )


def test_hdf5_headers_that_hang_the_library_are_given_up(bench, monkeypatch):
    path, files, _, _ = bench
    path.write_bytes(files["hdf5"])
    open_recording(path)
    raw, heap = bytearray(files["hdf5"]), files["hdf5"].index(b"GCOL")
    raw[heap + 16 : heap + 32] = bytes(16)  # an object of no size, which it never gets past
    path.write_bytes(raw)
    monkeypatch.setattr("sweepwatch.drivers.isolation.deadline_for", lambda _: 1)
    with pytest.raises(InputError, match=r"damaged.*hung"):
        open_recording(path)


@pytest.mark.parametrize("family", [each for each in FAMILIES if each != "text"])
@given(kept=st.floats(0, 1))
def test_truncation_invents_no_samples(bench, family, kept):
    path, files, data, _ = bench
    path.write_bytes(files[family][: round(kept * len(files[family]))])
    try:
        samples = open_recording(path).read(0, 3)
    except InputError:
        return
    assert np.array_equal(samples, data[: len(samples), : samples.shape[1]])
