"""SEG-2, with DELAY and DESCALING_FACTOR applied.

ObsPy and pyseg2 each refuse files that real seismographs write, so the blocks are read here.
"""

import re
import struct
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import FormatError, Reader, as_slice, cut_short, even_spacing
from sweepwatch.drivers.formats.coding import Trace, leads_of, read_traces
from sweepwatch.drivers.recording import Layout
from sweepwatch.quality import Quality
from sweepwatch.timebase import rate_of_interval, to_ns

_CODINGS = {1: "i2", 2: "i4", 3: "twenty2", 4: "f4", 5: "f8"}
_TRACE_BLOCK = 0x4422
_METRES = {"FEET": 0.3048, "INCHES": 0.0254, "CENTIMETERS": 0.01}
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?")

Strings = dict[str, str]


def recognises(head: bytes) -> bool:
    return head[:2] in (b"\x55\x3a", b"\x3a\x55") and b"\0" in head[2:4]


def load(path: Path, rate_hz: float | None) -> Reader:
    return Seg2File(path)


class Seg2File(Reader):
    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            about, traces, headers = _blocks(file, path.stat().st_size)
        intervals = {_numbers(each, "SAMPLE_INTERVAL")[:1] for each in headers}
        if () in intervals:
            raise FormatError("states no SAMPLE_INTERVAL")
        if len(intervals) > 1:
            raise FormatError("has traces with different sample intervals")
        interval = intervals.pop()[0]
        rate_hz = rate_of_interval(float(interval), 10.0 ** int(interval.as_tuple().exponent))
        delays_s = [_number(each, "DELAY", 0) for each in headers]
        leads, on_grid = leads_of(delays_s, rate_hz)
        self._traces = [
            trace._replace(scale=_number(each, "DESCALING_FACTOR", 1) or 1, lead=lead)
            for trace, each, lead in zip(traces, headers, leads, strict=True)
        ]
        self.extents = [(trace.lead, trace.lead + trace.samples) for trace in self._traces]
        trigger_ns, notes = _trigger(about)
        self.layout = Layout(
            len(traces),
            max(stop for _, stop in self.extents),
            rate_hz,
            None if trigger_ns is None else trigger_ns + to_ns(min(delays_s)),
            min(delays_s),
            _spacing_m(about, headers),
            unit="mV" if all("DESCALING_FACTOR" in each for each in headers) else None,
            problem=Quality.OK if on_grid else Quality.TIMING,
            notes=notes,
        )

    def read(self, channels: range, samples: range) -> Floats:
        return read_traces(self._path, self._traces[as_slice(channels)], samples)


def _blocks(file: BinaryIO, size: int) -> tuple[Strings, list[Trace], list[Strings]]:
    def take(offset: int, count: int) -> bytes:
        if offset + count > size:
            raise cut_short(offset + count, size)
        file.seek(offset)
        return file.read(count)

    head = take(0, 32)
    order = "<" if head[0] == 0x55 else ">"
    table_bytes, count = struct.unpack_from(f"{order}HH", head, 4)
    pointers = struct.unpack(f"{order}{count}I", take(32, 4 * count))
    if not pointers:
        raise FormatError("holds no traces")
    room = min(max(min(pointers) - 32 - table_bytes, 0), 2**20)
    about, traces, headers = _strings(take(32 + table_bytes, room), order), [], []
    for number, pointer in enumerate(pointers):
        mark, length, _, samples, code = struct.unpack(f"{order}HHIIB", take(pointer, 13))
        if mark != _TRACE_BLOCK or length < 32 or code not in _CODINGS:
            raise FormatError(f"is damaged: SEG-2 trace {number} has no valid descriptor")
        traces.append(Trace(pointer + length, samples, order + _CODINGS[code]))
        if traces[-1].end > size:
            raise cut_short(traces[-1].end, size)
        headers.append(about | _strings(take(pointer + 32, length - 32), order))
    return about, traces, headers


def _strings(block: bytes, order: str) -> Strings:
    """Each string begins with its own length, so the declared terminator is not needed."""
    strings, at = {}, 0
    while at + 2 <= len(block) and (length := struct.unpack_from(f"{order}H", block, at)[0]) >= 2:
        words = block[at + 2 : at + length].split(b"\0")[0].decode("latin-1").split(None, 1)
        if len(words) == 2:
            strings[words[0].upper()] = words[1].strip()
        at += length
    return strings


def _numbers(strings: Strings, key: str) -> tuple[Decimal, ...]:
    return tuple(Decimal(each.replace(",", ".")) for each in _NUMBER.findall(strings.get(key, "")))


def _number(strings: Strings, key: str, default: float) -> float:
    return float(next(iter(_numbers(strings, key)), default))


def _spacing_m(about: Strings, headers: list[Strings]) -> float | None:
    places = [(*_numbers(each, "RECEIVER_LOCATION"), 0, 0, 0)[:3] for each in headers]
    return even_spacing(np.array(places, float) * _METRES.get(about.get("UNITS", "").upper(), 1))


def _trigger(about: Strings) -> tuple[int | None, tuple[str, ...]]:
    from sweepwatch.drivers.tables.dates import parse_times

    utc = "ACQUISITION_DATE_UTC" in about and "ACQUISITION_TIME_UTC" in about
    day, clock = (about.get(f"ACQUISITION_{key}{'_UTC' * utc}") for key in ("DATE", "TIME"))
    if not day or not clock:
        return None, ()
    clock = re.sub(r":(\d)(?!\d)", r":0\1", re.sub(r": ", ":", clock))
    # The standard puts the day first. Some makers do not, which shows only after the 12th.
    for pattern in ("dd/mm/yyyy", "mm/dd/yyyy"):
        try:
            time_ns = int(parse_times([f"{day} {clock}"], pattern)[0])
        except ValueError:
            continue
        if time_ns % 10**9 == 0:
            time_ns += round(_number(about, "ACQUISITION_NANOSECONDS", 0)) or to_ns(
                _number(about, "ACQUISITION_SECOND_FRACTION", 0) % 1
            )
        if not utc and _number(about, "UTC_OFFSET", 0):
            return time_ns, (f"UTC_OFFSET {about['UTC_OFFSET']} has no standard meaning: unused",)
        return time_ns, ()
    return None, (f"the acquisition time {day} {clock} is not understood",)
