"""WAV, with samples as stored. SciPy cannot read part of a 24-bit file, so it is not used."""

import struct
from fractions import Fraction
from pathlib import Path

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import FormatError, Reader, cut_short
from sweepwatch.drivers.formats.coding import Trace, is_wide, read_interleaved
from sweepwatch.drivers.formats.mislabels import true_coding
from sweepwatch.drivers.recording import Layout

_CODINGS = {(1, 1): "u1", (1, 2): "i2", (1, 3): "i3", (1, 4): "i4", (3, 4): "f4", (3, 8): "f8"}
_EXTENSIBLE = 0xFFFE
_UNSET = 0xFFFFFFFF
_MOST_CHUNKS = 1000


def recognises(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def load(path: Path, rate_hz: float | None) -> Reader:
    return WavFile(path)


class WavFile(Reader):
    def __init__(self, path: Path) -> None:
        self._path, size, chunks = path, path.stat().st_size, {}
        with path.open("rb") as file:
            order = ">" if file.read(12).startswith(b"RIFX") else "<"
            for _ in range(_MOST_CHUNKS):
                if len(heading := file.read(8)) < 8:
                    raise FormatError("is truncated: it ends before its samples begin")
                name, length = struct.unpack(f"{order}4sI", heading)
                self._offset = file.tell()
                if name == b"data":
                    break
                chunks[name] = file.read(min(length, 64))
                file.seek(self._offset + length + length % 2)
        if name != b"data" or b"fmt " not in chunks:
            raise FormatError("is damaged: it lacks the format or the data chunk of a WAV file")
        tag, channels, rate_hz, _, row_bytes = struct.unpack_from(f"{order}HHIIH", chunks[b"fmt "])
        if tag == _EXTENSIBLE:
            tag = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)[0]
        if not channels or not rate_hz or row_bytes % channels:
            raise FormatError("is damaged: its WAV header states no usable rate or channels")
        if (tag, row_bytes // channels) not in _CODINGS:
            raise FormatError(f"is WAV in coding {tag}; only PCM and floating point are read")
        self._coding = order + _CODINGS[tag, row_bytes // channels]
        if length == _UNSET and b"ds64" in chunks:
            length = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
        # A recorder fills in the length when it closes the file.
        unfinished = length in (0, _UNSET)
        if unfinished:
            length = size - self._offset
        if self._offset + length > size:
            raise cut_short(self._offset + length, size)
        coding, notes = true_coding(path, [Trace(self._offset, length // 4, self._coding)])
        self._coding = coding or self._coding
        self.wide = is_wide(self._coding)
        self.layout = Layout(
            channels, length // row_bytes, Fraction(rate_hz), unfinished=unfinished, notes=notes
        )

    def read(self, channels: range, samples: range) -> Floats:
        blocks, total = [(self._offset, self.layout.samples)], self.layout.channels
        data = read_interleaved(
            self._path, blocks, total, self._coding, channels, samples, self.kind
        )
        return data - 128 if self._coding.endswith("u1") else data
