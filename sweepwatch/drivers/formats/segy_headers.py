"""SEG-Y's headers: where the traces lie, when the header's own counts cannot be trusted."""

import os
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import MOST_CHANNELS, FormatError, check_size
from sweepwatch.drivers.formats.coding import width

CODINGS = {
    1: "ibm4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8", 10: "u4", 11: "u2",
    12: "u8", 15: "u3", 16: "u1",
}  # fmt: skip
_FIXED_POINT = 4
_TEXT_BYTES, _FILE_BYTES, TRACE_BYTES = 3200, 3600, 240
_MOST_TEXT_HEADERS = 1000
# The fields that are read from every trace, by byte number and type.
_COLUMNS = {
    "record": (9, "i4"), "number": (13, "i4"), "delay": (109, "i2"), "interval": (117, "u2"),
    "clock": (157, "5i2"), "weight": (169, "i2"), "time_scalar": (215, "i2"),
}  # fmt: skip
_HEADERS_AT_ONCE = 4096

Table = NDArray[np.void]  # a row for each trace: those columns, its "offset" and its "samples"


def scaled(value: int, scalar: int) -> float:
    """A negative scalar divides."""
    return value / -scalar if scalar < 0 else value * (scalar or 1)


def stated_delays_s(delays_ms: ArrayLike, scalars: ArrayLike) -> Floats:
    """Before revision 1 the time scalar's bytes were free, so only a power of ten counts."""
    given = np.asarray(scalars, float)
    size = np.where(np.isin(np.abs(given), (10, 100, 1000, 10000)), np.abs(given), 1)
    return np.asarray(
        np.where(given < 0, np.divide(delays_ms, size), np.multiply(delays_ms, size)) / 1000
    )


def byte_order(head: bytes) -> str | None:
    for order in "><":
        code = struct.unpack_from(f"{order}H", head.ljust(_FILE_BYTES), 3224)[0]
        if code in CODINGS or code == _FIXED_POINT:
            return order
    return None


def text_of(raw: bytes) -> str:
    return raw.decode("cp037" if raw.count(0x40) > raw.count(0x20) else "latin-1")


class Fields:
    """Fields by the byte numbers of the standard, which count from 1."""

    def __init__(self, raw: bytes, order: str) -> None:
        self.raw, self._order = raw, order

    def __call__(self, byte: int, kind: str = "h") -> Any:
        return struct.unpack_from(self._order + kind, self.raw, byte - 1)[0]


class Headers:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self.size = file.fileno(), os.fstat(file.fileno()).st_size
        head = os.pread(self._file, _FILE_BYTES, 0)
        order = byte_order(head)
        if order is None or self.size < _FILE_BYTES + TRACE_BYTES:
            raise FormatError("is truncated: this SEG-Y file ends before its first trace")
        self.order, self.binary = order, Fields(head, order)
        self.text = text_of(head[:_TEXT_BYTES])
        if self.binary(3225) == _FIXED_POINT:
            raise FormatError("is SEG-Y in the obsolete fixed-point coding, which is not read")
        self.coding = order + CODINGS[self.binary(3225)]
        self.revision_2 = head[3500:3502] in (b"\2\0", b"\2\1", b"\0\2")
        extra = self.binary(3507, "H") or self.binary(3507, "I") if self.revision_2 else 0
        self.header_bytes = TRACE_BYTES * (1 + extra)
        self.start = self._first_trace()
        self.end = self.size - _TEXT_BYTES * max(self.binary(3529, "i"), 0) * self.revision_2
        self._offsets, self._counts = self._find_traces()
        self.count = len(self._offsets)
        check_size(self.count, max(self._counts))

    def table(self) -> Table:
        kinds = [(name, kind) for name, (_, kind) in _COLUMNS.items()]
        fields: Any = {name: (kind, byte - 1) for name, (byte, kind) in _COLUMNS.items()}
        packed = np.dtype(fields).newbyteorder("<" if self.order == "<" else ">")
        table = np.empty(self.count, [*kinds, ("offset", "i8"), ("samples", "i8")])
        table["offset"], table["samples"] = self._offsets, self._counts
        for first in range(0, self.count, _HEADERS_AT_ONCE):
            rows = slice(first, first + _HEADERS_AT_ONCE)
            raw = b"".join(os.pread(self._file, packed.itemsize, at) for at in self._offsets[rows])
            for name in _COLUMNS:
                table[name][rows] = np.frombuffer(raw, packed)[name]
        return table

    def trace(self, offset: int) -> Fields:
        raw = os.pread(self._file, TRACE_BYTES, offset)
        if len(raw) < TRACE_BYTES:
            raise FormatError("is truncated: this SEG-Y file ends within a trace header")
        return Fields(raw, self.order)

    def stride(self, samples: int) -> int:
        return self.header_bytes + samples * width(self.coding)

    def _find_traces(self) -> tuple[range | list[int], list[int]]:
        """Where each header lies, and the samples of each trace or one count for all."""
        room, first = self.end - self.start, self.trace(self.start)
        stated = [count for count in self._stated_counts(first) if count > 0]
        fitting = [
            count
            for count in (*stated, *self._overflowed_counts(first))
            if count > 0 and room > 0 and room % self.stride(count) == 0
        ]
        for count in fitting:
            offsets = range(self.start, self.end, self.stride(count))
            later = [self.trace(offset) for offset in (*offsets[1:2], offsets[-1])]
            # A lone trace has no neighbour to bear out a count that no header states.
            alone = len(offsets) == 1 and count not in stated and self.binary(3213, "H") != 1
            if not alone and all(each.raw[114:118] == first.raw[114:118] for each in later):
                return offsets, [count]
        if walked := self._walk():
            return walked
        if fitting and fitting[0] in stated[:2]:
            return range(self.start, self.end, self.stride(fitting[0])), fitting[:1]
        if not stated:
            raise FormatError("is damaged: no SEG-Y header states the length of a trace")
        whole, rest = divmod(max(room, 0), self.stride(stated[0]))
        raise FormatError(
            f"is truncated, or its SEG-Y headers are wrong: it holds {whole:,} traces of "
            f"{stated[0]:,} samples and {rest:,} bytes of another"
        )

    def _stated_counts(self, first: Fields) -> Iterator[int]:
        short = self.binary(3221, "H")
        long = self.binary(3269, "i")
        # Writers use revision 2's long count without always saying so.
        trusted = self.revision_2 or long % 2**16 == short or short in (0, 32767, 65535)
        yield long if trusted and long > 0 else short
        yield first(115, "H")
        yield short
        # Silixa keeps long counts here.
        yield from (n for n in (first(233, "i"), self.binary(3263, "i")) if n > 32767)

    def _overflowed_counts(self, first: Fields) -> Iterator[int]:
        """A count past 65,535 wraps round, sticks at the top, or is left out."""
        short = self.binary(3221, "H") or first(115, "H")
        room, each = self.end - self.start, width(self.coding)
        if traces := self.binary(3213, "H"):
            count = (room // traces - self.header_bytes) // each
            if count > 32767 and (short in (0, 32767, 65535) or count % 2**16 == short):
                yield count
        yield from range(short + 2**16, min(room // each, 2**26), 2**16)

    def _walk(self) -> tuple[list[int], list[int]] | None:
        """Traces that each have their own length."""
        offsets: list[int] = []
        counts, offset = [], self.start
        interval = self.trace(offset)(117, "H")
        while offset + TRACE_BYTES <= self.end and len(offsets) <= MOST_CHANNELS:
            header = self.trace(offset)
            # Another rate is plausible only as a simple multiple: anything else is not a header.
            slow, fast = sorted((interval, header(117, "H")), reverse=True)
            if not header(115) or (slow != fast and (not fast or 10 * slow % fast)):
                return None
            offsets.append(offset)
            counts.append(header(115, "H"))
            offset += self.stride(counts[-1])
        return (offsets, counts) if offset == self.end and offsets else None

    def _begins_trace(self, offset: int) -> bool:
        """Whether a header there has the file's count of samples, and its interval or none."""
        if offset + TRACE_BYTES > self.size:
            return False
        header, samples = self.trace(offset), self.binary(3221)
        return bool(samples and header(115) == samples and header(117) in (0, self.binary(3217)))

    def _first_trace(self) -> int:
        if self.revision_2 and _FILE_BYTES <= (stated := self.binary(3521, "Q")) < self.size:
            return int(stated)
        # Before revision 1 the count of further text headers was unassigned, and may be anything.
        count, offset = self.binary(3505), _FILE_BYTES
        counted = offset + count * _TEXT_BYTES
        if count > 0 and self._begins_trace(counted) and not self._begins_trace(offset):
            return int(counted)
        for _ in range(_MOST_TEXT_HEADERS if count == -1 else min(count, _MOST_TEXT_HEADERS)):
            text = text_of(os.pread(self._file, _TEXT_BYTES, offset))
            opening = text[:TRACE_BYTES]
            worded = sum(map(str.isprintable, opening)) > 200 or not opening.strip("\0")
            if not text or not (worded or (count > 0 and self.binary(3501))):
                break
            offset += _TEXT_BYTES
            if count == -1 and "endtext" in text.lower():
                break
        return offset
