"""miniSEED 2 and 3, through pymseed. Channels are in the order the file first names them."""

import os
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import FormatError, Reader
from sweepwatch.drivers.formats.pieces import Piece, Pieced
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
_HEALTH_HZ = 1  # and slower: SEED's long-period and state-of-health bands
_MOST_NAMED = 6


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
    notes: list[str] = []
    every = list({record[:5]: record for record in _records(path, notes)}.values())
    if not every:
        raise FormatError("is SEED with logs or metadata only, and holds no time series")
    stated: dict[str, Counter[float]] = defaultdict(Counter)
    for record in every:
        stated[record.name][record.rate_hz] += record.samples
    usual_hz = _usual_rate(stated)
    records = [each for each in every if abs(each.rate_hz / usual_hz - 1) < _SAME_RATE]
    timed = {each.name for each in records}
    others = {each.name for each in every if abs(each.rate_hz / usual_hz - 1) >= _SAME_RATE}
    if timed <= others:
        raise FormatError(f"changes its sample rate within {min(timed)}")
    # A sensor at another rate keeps its number. Health channels and decimated copies have none.
    sensors = set(map(_sensor, timed))
    extra = {n for n in others - timed if _sensor(n) in sensors or max(stated[n]) <= _HEALTH_HZ}
    if extra:
        notes.append(f"left out for another sample rate: {', '.join(sorted(extra))}")
    rows = {name: row for row, name in enumerate(name for name in stated if name not in extra)}
    # Without blockette 1001, miniSEED 2 keeps time to 100 µs.
    coarse = all(each.start_ns % 100_000 == 0 for each in records) and any(
        each.samples * 10_000 % exact_rate(usual_hz) for each in records[:1000]
    )
    pieces = [
        Piece(rows[each.name], each.start_ns, each.samples, each.offset << 24 | each.length)
        for each in records
    ]
    own_hz = [usual_hz if name in others else stated[name].most_common(1)[0][0] for name in rows]
    drifts = [float(exact_rate(usual_hz) / exact_rate(each)) - 1 for each in own_hz]
    resolution_ns, values = 100_000 if coarse else 2000, partial(_values, path)
    reader = Pieced(pieces, values, exact_rate(usual_hz), resolution_ns, len(rows), drifts)
    if odd := sorted(others - extra):
        codes = ", ".join(map(_seed_code, odd[:_MOST_NAMED]))
        reason = f"at another sample rate, and left empty ({codes})"
        reader.distrust([rows[name] for name in odd], reason)
    doubted = list({rows[each.name] for each in records if each.doubted})
    reader.distrust(doubted, "the recorder marked its own time as questionable")
    reader.note(*notes)
    reader.layout = replace(reader.layout, unit="counts", names=tuple(map(_seed_code, rows)))
    reader.wide = True
    return reader


def _usual_rate(stated: dict[str, Counter[float]]) -> float:
    """That of most sensors or, of two as common, that with the most samples."""
    channels, samples = Counter[float](), Counter[float]()
    fastest: dict[str, float] = {}
    for name, own in stated.items():
        samples.update(own)
        fastest[_sensor(name)] = max(fastest.get(_sensor(name), 0), own.most_common(1)[0][0])
    channels.update(each for each in fastest.values() if each > _HEALTH_HZ)
    return max(samples, key=lambda each: (channels[each], samples[each]))


def _sensor(name: str) -> str:
    """The name less its band code, which follows the rate."""
    parts = name.split("_")
    return "_".join(parts[:3] + parts[4:]) if len(parts) == 6 else name


def _values(path: Path, key: int) -> Floats:
    with path.open("rb", buffering=0) as file:
        raw = os.pread(file.fileno(), key & 0xFFFFFF, key >> 24)
    record = _parse(memoryview(raw), unpack=True)[0]
    return np.array(record.np_datasamples)  # a copy, as the record owns its samples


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
