"""Waveform files, recognised by content. One module per family."""

import math
import stat
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from sweepwatch.drivers.formats import libraries
from sweepwatch.drivers.formats.base import FormatError, Reader, Reordered, Scratch
from sweepwatch.drivers.formats.description import Description, parse_description
from sweepwatch.drivers.formats.libraries import UnknownLayoutError
from sweepwatch.drivers.formats.recording import FileRecording, reading

# Most certain signature first. Each module has recognises(head) and load(path, rate_hz), and
# those that can be described take the description too.
_FAMILIES = {
    "wav": "WAV",
    "tdms": "TDMS",
    "hdf5": "HDF5",
    "seg2": "SEG-2",
    "miniseed": "miniSEED",
    "segd": "SEG-D",
    "segy": "SEG-Y",
    "text": "text",
}
_DESCRIBED = ("hdf5", "text", "raw")
_OTHER_KINDS = {
    b"PK\x03\x04": "a zip archive, to be unpacked, or a workbook, which import-gauge reads",
    b"BZh9": "compressed with bzip2: unpack it",
    b"\xfd7zXZ": "compressed with xz: unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard: unpack it",
    b"%PDF": "a PDF document, and holds no time series",
    b"\x89PNG": "a picture, and holds no time series",
    b"\xff\xd8\xff\xe0": "a picture, and holds no time series",
    b"<?xml": "XML, and holds no time series",
    b"\x93NUMPY": "a NumPy array, which is not read",
    b"MATLAB 5": "a MATLAB file, which is not read",
    b"version https://git-lfs": "a Git LFS pointer, and not the recording itself",
}
_HEAD_BYTES = 8192
_GZIP = b"\x1f\x8b\x08"
_MOST_UNPACKED_BYTES = 64 * 2**30
_SPARE_DISK_BYTES = 256 * 2**20
_BLOCK_BYTES = 2**20
_SAME_RATE, _SAME_SPACING = 1e-6, 1e-3


def open_recording(
    path: Path,
    rate_hz: float | None = None,
    trim: bool = True,
    order: Sequence[str] = (),
    layout: str | None = None,
) -> FileRecording:
    """Read a file's headers. `rate_hz` is for files that state none, or only a rounded one.

    With `trim`, ends that only some channels reach are left out, if they are short. Channels that
    have names are put in `order`, as a recorder need not name them in the same order each time.
    `layout` describes a file that does not describe itself: see `description`.
    """
    described = parse_description(layout)
    with reading(path, "a waveform file"):
        if not stat.S_ISREG(path.stat().st_mode):
            raise FormatError("is not a file")
        unpacked = _unpack(path, described) if is_packed(path) else None
        source = unpacked.path if unpacked else path
        head = _head(source)
        family = "raw" if described.type else _family(head)
        if family not in ("raw", "hdf5") and libraries.claims(source, head):
            family = None
    name = "raw binary" if family == "raw" else _FAMILIES.get(family or "", "a waveform file")
    with reading(path, name):
        try:
            reader = _load(source, family, rate_hz, described)
        except UnknownLayoutError as unknown:
            reader, unpacked = libraries.load(source, head, unknown, das_only=family == "hdf5")
        name = reader.variant or name
        if described.shot:
            reader = _one_shot(reader, described.shot)
        if set(order) & set(reader.layout.names) and tuple(order) != reader.layout.names:
            reader = Reordered(reader, order)
        for each in {id(each): each for each in (reader, *reader.shots())}.values():
            _take_what_is_given(each, rate_hz, described.spacing)
        return FileRecording(path, name, reader, unpacked, trim)


def is_packed(path: Path) -> bool:
    return _head(path).startswith(_GZIP)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _family(head: bytes) -> str | None:
    if not head:
        raise FormatError("is empty")
    for signature, kind in _OTHER_KINDS.items():
        if head.startswith(signature):
            raise FormatError(f"is {kind}")
    modules = (import_module(f"{__name__}.{family}") for family in _FAMILIES)
    return next(
        (family for family, each in zip(_FAMILIES, modules, strict=True) if each.recognises(head)),
        None,
    )


def _load(path: Path, family: str | None, rate_hz: float | None, described: Description) -> Reader:
    if family is None:
        described.allow("a file of unknown format without type=")
        raise UnknownLayoutError(
            f"is in none of the formats that are read: {', '.join(_FAMILIES.values())}, or "
            "ObsPy's. Describe raw binary as in --layout type=int16,channels=24,axes=time-channel"
        )
    load: Callable[..., Reader] = import_module(f"{__name__}.{family}").load
    if family in _DESCRIBED:
        return load(path, rate_hz, described)
    described.allow(_FAMILIES[family])
    return load(path, rate_hz)


def _one_shot(reader: Reader, number: int) -> Reader:
    if number > len(shots := reader.shots()):
        raise FormatError(f"has no shot {number}: it holds {len(shots)}")
    return shots[number - 1]


def _take_what_is_given(reader: Reader, rate_hz: float | None, spacing_m: float | None) -> None:
    """What the file states stands, and a note says that what was given does not."""
    used_hz = float(reader.layout.rate_hz)
    if rate_hz is not None and not math.isclose(rate_hz, used_hz, rel_tol=_SAME_RATE):
        reader.note(f"--rate {rate_hz:g} is ignored: the file states {used_hz:.8g} Hz")
    if not spacing_m:
        return
    if not (stated_m := reader.layout.spacing_m):
        reader.layout = replace(reader.layout, spacing_m=spacing_m)
    elif not math.isclose(spacing_m, stated_m, rel_tol=_SAME_SPACING):
        reader.note(f"spacing={spacing_m:g} is ignored: the file states {stated_m:g} m")


def _unpack(path: Path, described: Description) -> Scratch:
    import gzip
    import shutil

    with reading(path, "gzip"), gzip.open(path) as packed:
        if not described.type and _family(packed.read(_HEAD_BYTES)) in ("text", None):
            # Measured first, so that nothing is written of a file that would be refused.
            while packed.read(_BLOCK_BYTES):
                if packed.tell() > libraries.MOST_BYTES:
                    raise FormatError("unpacks to more than the limit of 1 GiB")
        packed.seek(0)
        scratch = Scratch()
        room = min(shutil.disk_usage(scratch.path).free - _SPARE_DISK_BYTES, _MOST_UNPACKED_BYTES)
        with scratch.path.open("wb") as file:
            while block := packed.read(_BLOCK_BYTES):
                if file.tell() > room:
                    raise FormatError(f"unpacks to more than the {room:,} bytes there is room for")
                file.write(block)
    return scratch
