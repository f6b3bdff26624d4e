"""SEG-2, with DELAY and DESCALING_FACTOR applied.

ObsPy and pyseg2 each refuse files that real seismographs write, so the blocks are read here.
"""

import re
import struct
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import (
    FormatError,
    NoRateError,
    Reader,
    as_slice,
    check_shots,
    cut_short,
    even_spacing,
    first_of,
    first_position,
)
from sweepwatch.drivers.formats.coding import Trace, is_wide, read_traces
from sweepwatch.drivers.formats.mislabels import true_coding
from sweepwatch.drivers.formats.starts import after_trigger, lay_out, usual_rate
from sweepwatch.drivers.units import METRES
from sweepwatch.timebase import exact_rate, rate_of_interval, to_ns

_CODINGS = {1: "i2", 2: "i4", 3: "twenty2", 4: "f4", 5: "f8"}
_TRACE_BLOCK = 0x4422
_CLOCK = ("ACQUISITION_", "UTC_OFFSET")
_MOST_ROUNDING = 0.05  # of an interval written with two digits
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?")

Strings = dict[str, str]


def recognises(head: bytes) -> bool:
    return head[:2] in (b"\x55\x3a", b"\x3a\x55") and b"\0" in head[2:4]


def load(path: Path, rate_hz: float | None) -> Reader:
    with path.open("rb") as file:
        traces, headers = _blocks(file, path.stat().st_size)
    coding, notes = true_coding(path, traces)
    every = [
        (t._replace(coding=coding or t.coding), h) for t, h in zip(traces, headers, strict=True)
    ]
    shots: dict[str | None, list[tuple[Trace, Strings]]] = {}
    for trace, header in every:
        shots.setdefault(header.get("SHOT_SEQUENCE_NUMBER"), []).append((trace, header))
    # A number that differs on every trace, or is missing from some, does not count shots.
    if None in shots or len(shots) == len(traces):
        shots = {None: every}
    check_shots(len(shots))
    readers = [Seg2Shot(path, shot, rate_hz, notes) for shot in shots.values()]
    return first_of(readers)


class Seg2Shot(Reader):
    def __init__(
        self,
        path: Path,
        shot: list[tuple[Trace, Strings]],
        given_hz: float | None,
        notes: tuple[str, ...],
    ) -> None:
        self._path, headers = path, [header for _, header in shot]
        rate_hz, other_rate = usual_rate([_rate(each, given_hz) for each in headers])
        if rate_hz is None:
            raise NoRateError("states no SAMPLE_INTERVAL: give --rate")
        if rate_hz > 1000 and rate_hz.denominator > 1 and given_hz is None:
            notes += ("its SAMPLE_INTERVAL may be rounded; --rate gives the exact rate",)
        clocks = [tuple(x for x in each.items() if x[0].startswith(_CLOCK)) for each in headers]
        triggers = {clock: _trigger(dict(clock)) for clock in set(clocks)}
        trigger_ns, delays_s = after_trigger([triggers[clock][0] for clock in clocks])
        # Makers disagree on what SKEW counts from, but not on its differences between channels.
        skews_s = np.array([_number(each, "SKEW", np.nan) for each in headers])
        delays_s += np.nan_to_num(skews_s - np.fmin.reduce(skews_s))
        delays_s += [_number(each, "DELAY", 0) for each in headers]
        starts = lay_out(delays_s, [trace.samples for trace, _ in shot], rate_hz, other_rate)
        self._traces = [
            trace._replace(scale=_number(each, "DESCALING_FACTOR", 1) or 1, lead=lead)
            for (trace, each), lead in zip(shot, starts.leads, strict=True)
        ]
        self.wide = any(is_wide(trace.coding) for trace in self._traces)
        starts.apply(
            self,
            trigger_ns,
            spacing_m=even_spacing(places_m := _places_m(headers)),
            first_m=first_position(places_m),
            unit="mV" if all("DESCALING_FACTOR" in each for each in headers) else None,
            notes=notes + triggers[clocks[0]][1],
        )

    def read(self, channels: range, samples: range) -> Floats:
        return read_traces(self._path, self._traces[as_slice(channels)], samples, self.kind)


def _rate(header: Strings, given_hz: float | None) -> Fraction | None:
    """The given rate counts where the interval is missing, or could be its rounding."""
    interval = next(iter(_numbers(header, "SAMPLE_INTERVAL")), None)
    given = None if given_hz is None else exact_rate(given_hz)
    if not interval:
        return given
    interval_s, digit_s = float(interval), 10.0 ** int(interval.as_tuple().exponent)
    if given and abs(1 / given - interval_s) < min(digit_s, _MOST_ROUNDING * interval_s):
        return given
    return rate_of_interval(interval_s, digit_s)


def _blocks(file: BinaryIO, size: int) -> tuple[list[Trace], list[Strings]]:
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
    return traces, headers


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


def _places_m(headers: list[Strings]) -> Floats:
    places = [(*_numbers(each, "RECEIVER_LOCATION"), 0, 0, 0)[:3] for each in headers]
    return np.asarray(np.array(places, float) * METRES.get(headers[0].get("UNITS", "").lower(), 1))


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
