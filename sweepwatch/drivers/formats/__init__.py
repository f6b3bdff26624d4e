"""Waveform files, recognised by content. One module per family."""

import stat
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from sweepwatch.drivers.formats.base import FormatError, Reordered, Scratch
from sweepwatch.drivers.formats.recording import FileRecording, reading

# Most certain signature first. Each module has recognises(head) and load(path, rate_hz).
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
_OTHER_KINDS = {
    b"PK\x03\x04": "a zip archive: unpack it",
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


def open_recording(
    path: Path, rate_hz: float | None = None, trim: bool = True, order: Sequence[str] = ()
) -> FileRecording:
    """Read a file's headers. `rate_hz` is for files that state none, or only a rounded one.

    With `trim`, ends that only some channels reach are left out, if they are short. Channels that
    have names are put in `order`, as a recorder need not name them in the same order each time.
    """
    with reading(path, "a waveform file"):
        if not stat.S_ISREG(path.stat().st_mode):
            raise FormatError("is not a file")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        family, unpacked = _unpack(path) if head.startswith(_GZIP) else (_family(head), None)
    with reading(path, _FAMILIES[family]):
        reader = import_module(f"{__name__}.{family}").load(
            unpacked.path if unpacked else path, rate_hz
        )
        name = reader.variant or _FAMILIES[family]
        if set(order) & set(reader.layout.names) and tuple(order) != reader.layout.names:
            reader = Reordered(reader, order)
        return FileRecording(path, name, reader, unpacked, trim)


def _family(head: bytes) -> str:
    if not head:
        raise FormatError("is empty")
    for signature, kind in _OTHER_KINDS.items():
        if head.startswith(signature):
            raise FormatError(f"is {kind}")
    for family in _FAMILIES:
        if import_module(f"{__name__}.{family}").recognises(head):
            return family
    raise FormatError(f"is in none of the formats that are read: {', '.join(_FAMILIES.values())}")


def _unpack(path: Path) -> tuple[str, Scratch]:
    import gzip
    import shutil

    with reading(path, "gzip"), gzip.open(path) as packed:
        block = packed.read(_HEAD_BYTES)
        family, scratch = _family(block), Scratch()
        room = min(shutil.disk_usage(scratch.path).free - _SPARE_DISK_BYTES, _MOST_UNPACKED_BYTES)
        with scratch.path.open("wb") as file:
            while block:
                if file.tell() > room:
                    raise FormatError(f"unpacks to more than the {room:,} bytes there is room for")
                file.write(block)
                block = packed.read(2**20)
    return family, scratch
