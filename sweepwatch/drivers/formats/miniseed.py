"""miniSEED 2 and 3, through pymseed. Channels are in the order the file first names them."""

import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import FormatError, Reader, missing, overlap
from sweepwatch.drivers.formats.pieces import Piece, place
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, exact_rate

_RECORD = re.compile(rb"MS\x03|[0-9 \0]{6}[DRQM][ \0]")
_VOLUME = re.compile(rb"\d{6}V[ *]0(?:05|08|10|11)")
_FILLER = re.compile(rb"\d{6}.? {40}")
_TEXT_ENCODING = 0
_QUESTIONABLE_TIME = 0x02
_SMALLEST_RECORD = 64
_LARGEST_RECORD = 10 * 2**20
_LARGEST_OLD_RECORD = 2**16
_WINDOW_BYTES = 3 * _LARGEST_RECORD
_MOST_RECORDS = 5_000_000
_SAME_RATE = 1e-4


class _Record(NamedTuple):
    name: str
    rate_hz: float
    start_ns: int
    samples: int
    checksum: int  # tells a record sent twice from a clock that went back
    doubted: bool
    offset: int
    length: int


def recognises(head: bytes) -> bool:
    starts = range(0, len(head), _SMALLEST_RECORD) if _FILLER.match(head) else [0]
    heads = (head[at : at + _SMALLEST_RECORD] for at in starts)
    found = (_RECORD.match(each) and min(each[8:], default=0) < 9 for each in heads)
    return bool(_VOLUME.match(head)) or any(found)


def load(path: Path, rate_hz: float | None) -> Reader:
    return MiniSeedFile(path)


class MiniSeedFile(Reader):
    def __init__(self, path: Path) -> None:
        self._path = path
        notes: list[str] = []
        every = list({record[:5]: record for record in _records(path, notes)}.values())
        if not every:
            raise FormatError("is SEED with logs or metadata only, and holds no time series")
        totals = Counter[float]()
        for record in every:
            totals[record.rate_hz] += record.samples
        rate_hz = totals.most_common(1)[0][0]
        records = [each for each in every if abs(each.rate_hz / rate_hz - 1) < _SAME_RATE]
        rows = {name: row for row, name in enumerate(dict.fromkeys(each.name for each in records))}
        others = {each.name for each in every if abs(each.rate_hz / rate_hz - 1) >= _SAME_RATE}
        if others & set(rows):
            raise FormatError(f"changes its sample rate within {min(others & set(rows))}")
        if others:
            notes.append(f"left out for another sample rate: {', '.join(sorted(others))}")
        # Without blockette 1001, miniSEED 2 keeps time to 100 µs.
        coarse = all(each.start_ns % 100_000 == 0 for each in records) and any(
            each.samples * 10_000 % exact_rate(rate_hz) for each in records[:1000]
        )
        pieces = [
            Piece(rows[each.name], each.start_ns, each.samples, each.offset << 24 | each.length)
            for each in records
        ]
        layout, self._placed = place(pieces, exact_rate(rate_hz), 100_000 if coarse else 2000)
        self.extents = [(int(t[0, 0]), int(t[:, :2].sum(axis=1).max())) for t in self._placed]
        if any(each.doubted for each in records):
            notes.append("the recorder marked its own time as questionable")
            layout = replace(layout, problem=Quality.TIMING)
        names = tuple(map(_seed_code, rows))
        self.layout = replace(layout, unit="counts", notes=(*layout.notes, *notes), names=names)

    def read(self, channels: range, samples: range) -> Floats:
        data = missing(channels, samples)
        with self._path.open("rb", buffering=0) as file:
            for row, channel in zip(data, channels, strict=True):
                table = self._placed[channel]
                wanted = (table[:, 0] < samples.stop) & (table[:, 0] + table[:, 1] > samples.start)
                for first, count, key in table[wanted].tolist():
                    raw = os.pread(file.fileno(), key & 0xFFFFFF, key >> 24)
                    record = _parse(memoryview(raw), unpack=True)[0]
                    own, target = overlap(first, count, samples)
                    row[target] = record.np_datasamples[own]
        return data


def _seed_code(name: str) -> str:
    """FDSN:IU_COLA_00_L_H_Z is IU.COLA.00.LHZ."""
    parts = name.removeprefix("FDSN:").split("_")
    return ".".join([*parts[:3], "".join(parts[3:])]) if len(parts) == 6 else name


def _parse(view: memoryview, unpack: bool = False) -> tuple[Any, int]:
    """The record and its start, forgiving two habits of old recorders."""
    from pymseed import MiniSEEDError, MS3Record

    try:
        record = MS3Record.parse(view, unpack_data=unpack)
    except MiniSEEDError:
        # Without blockette 1000, a record ends where another header is seen.
        raw = bytearray(view[:_LARGEST_OLD_RECORD]) + view[:_SMALLEST_RECORD]
        wrapped = bytes(raw[28:30]) in (
            b"\x27\x10",
            b"\x10\x27",
        )  # 10,000 ten-thousandths of a second
        if wrapped:
            raw[28:30] = b"\0\0"
        record = MS3Record.parse(raw, unpack_data=unpack)
        if record.reclen > len(view):
            raise
        return record, record.starttime + wrapped * SECOND_NS
    return record, record.starttime


def _records(path: Path, notes: list[str]) -> Iterator[_Record]:
    from pymseed import MiniSEEDError

    size, offset, found, damaged = path.stat().st_size, 0, 0, 0
    window, base, failure = b"", 0, ""
    with path.open("rb", buffering=0) as file:
        while offset < size:
            if base + len(window) < min(offset + _LARGEST_RECORD, size):
                window, base = os.pread(file.fileno(), _WINDOW_BYTES, offset), offset
            at = offset - base
            if not _RECORD.match(window, at):
                # Padding, or the control headers of a full SEED volume.
                rest = window[at : at + _SMALLEST_RECORD]
                if len(rest) < 8 and rest.strip(b" \0\r\n"):
                    failure = "the last record has no whole header"
                offset += _SMALLEST_RECORD
                continue
            view = memoryview(window)[at : at + _LARGEST_RECORD]
            try:
                record, start_ns = _parse(view)
            except (MiniSEEDError, ValueError) as error:
                failure, damaged = str(error), damaged + 1
                following = _RECORD.search(window, at + 8)
                offset = base + (following.start() if following else len(window))
                if damaged > found + 100:
                    break
                continue
            failure, found, length = "", found + 1, record.reclen
            if found > _MOST_RECORDS:
                raise FormatError(f"has more than the limit of {_MOST_RECORDS:,} records")
            if record.samprate > 0 and record.samplecnt > 0 and record.encoding != _TEXT_ENCODING:
                yield _Record(
                    record.sourceid or "",
                    record.samprate,
                    start_ns,
                    record.samplecnt,
                    zlib.crc32(view[8:length]),
                    bool(record.flags & _QUESTIONABLE_TIME),
                    offset,
                    length,
                )
            offset += length
    if failure:
        raise FormatError(f"is truncated or damaged after {found:,} miniSEED records: {failure}")
    if damaged:
        notes.append(f"{damaged} damaged records are left out")
