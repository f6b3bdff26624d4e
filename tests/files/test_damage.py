"""Any damage gives a recording or a clear error. benchmarks.files does this at length."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.summary import summarise
from sweepwatch.drivers.isolation import Isolated, ReaderDiedError
from sweepwatch.errors import InputError
from tests.files.writers import samples_of_each_family

FAMILIES = ("wav", "text", "tdms", "hdf5", "miniseed", "segy", "seg2", "segd", "gzip")
EXTREMES = st.sampled_from([b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\xff" * 8])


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
