"""SEG-Y revisions 0 to 2, in either byte order.

segyio needs the counts in the headers to be right and cannot read part of a trace, so the traces
are found here. Opening looks at a few trace headers, however many there are.
"""

import os
import re
from fractions import Fraction
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import (
    ON_GRID,
    FormatError,
    NoRateError,
    Reader,
    check_size,
    day_of_year_ns,
    even_spacing,
)
from sweepwatch.drivers.formats.coding import Trace, leads_of, read_traces
from sweepwatch.drivers.formats.segy_headers import TRACE_BYTES, Fields, Headers, byte_order
from sweepwatch.drivers.recording import Layout
from sweepwatch.errors import InputError
from sweepwatch.kernels import words
from sweepwatch.quality import Quality
from sweepwatch.textfile import marked_encoding
from sweepwatch.timebase import SECOND_NS, exact_rate, parse_time, rate_of_interval, to_ns

_SAMPLED_HEADERS = 16
_UNITS = {1: "Pa", 2: "V", 3: "mV", 4: "A", 5: "m", 6: "m/s", 7: "m/s²", 8: "N", 9: "W"}
_FINE_TIME = re.compile(r"(\d{4})[/-](\d\d)[/-](\d\d)[ T](\d\d:\d\d:\d\d\.\d+)")
_FEET = 2
_DELAY_BYTES = [108, 109, 214, 215]
_MOST_AT_ONCE = 512  # traces: half the buffers that one call can fill


def recognises(head: bytes) -> bool:
    # Text in UTF-16 can look like a format code: a tab is 9, and a line end 10.
    if byte_order(head):
        binary = head[3200:3600]
        return binary.count(0) > 200 or not marked_encoding(binary)
    return len(head) < 3600 and head[:3] in (b"C 1", b"C01", b"\xc3\x40\xf1", b"\xc3\xf0\xf1")


def load(path: Path, rate_hz: float | None) -> Reader:
    return SegyFile(path, rate_hz)


class SegyFile(Reader):
    by_channel = True

    def __init__(self, path: Path, given_hz: float | None) -> None:
        self._path = path
        with path.open("rb", buffering=0) as file:
            headers = Headers(file)
            self._offsets, self._counts = headers.find_traces()
            count = len(self._offsets)
            check_size(count, max(self._counts))
            spread = self._offsets[:: max(count // _SAMPLED_HEADERS, 1)]
            sampled = [headers.trace(offset) for offset in (*spread, self._offsets[-1])]
            if len({_delay_s(each) for each in sampled}) > 1 or len(self._counts) > 1:
                delays_s = [_delay_s(headers.trace(offset)) for offset in self._offsets]
            else:
                delays_s = [_delay_s(sampled[0])]
            middle = self._offsets[max(count - _SAMPLED_HEADERS, 0) // 2 :][:_SAMPLED_HEADERS]
            spacing_m = _spacing_m(headers, [headers.trace(offset) for offset in middle])
        if headers.revision_2 and count < (stated := headers.binary(3513, "Q")) < 2**32:
            raise FormatError(f"is truncated: it holds {count:,} of its {stated:,} traces")
        self._order, self._coding = headers.order, headers.coding
        self._header_bytes = headers.header_bytes
        rate_hz, notes = _rate(headers, sampled[0], given_hz)
        leads, on_grid = leads_of(delays_s, rate_hz)
        if len(leads) > 1:
            counts = self._counts * (len(leads) // len(self._counts))
            self.extents = [(lead, lead + each) for lead, each in zip(leads, counts, strict=True)]
        trigger_ns, per_record = _trigger_ns(headers, sampled[0]), headers.binary(3213, "H")
        if count < per_record:
            notes += (f"it holds {count} of the {per_record} traces its header gives a record",)
        self.layout = Layout(
            count,
            max((stop for _, stop in self.extents), default=self._counts[0]),
            rate_hz,
            None if trigger_ns is None else trigger_ns + to_ns(min(delays_s)),
            min(delays_s),
            spacing_m,
            unit=_UNITS.get(sampled[0](203)),
            problem=Quality.OK if on_grid else Quality.TIMING,
            unfinished=count < per_record,
            notes=notes,
        )

    def read(self, channels: range, samples: range) -> Floats:
        with self._path.open("rb", buffering=0) as file:
            if (data := self._read_alike(file.fileno(), channels, samples)) is not None:
                return data
            traces = [self._trace(file.fileno(), channel) for channel in channels]
        return read_traces(self._path, traces, samples)

    def _read_alike(self, file: int, channels: range, samples: range) -> Floats | None:
        """The usual case, whole float traces with one delay, in one call to the system."""
        size = len(channels) * len(samples)
        if not (self._coding in words.CODINGS and size >= words.WORTHWHILE):
            return None
        first = self._trace(file, channels[0])
        whole = self._counts == [len(samples)] == [first.samples] and samples.start == first.lead
        if not whole or len(channels) > _MOST_AT_ONCE:
            return None
        headers = np.empty((len(channels), self._header_bytes), np.uint8)
        data = np.empty((len(channels), len(samples)), np.float32)
        parts = [part.data for trace in zip(headers, data, strict=True) for part in trace]
        complete = os.preadv(file, parts, self._offsets[channels[0]]) == headers.size + 4 * size
        if not complete or (headers[:, _DELAY_BYTES] != headers[0, _DELAY_BYTES]).any():
            return None
        words.decode_in_place(data, self._coding)
        return data

    def _trace(self, file: int, channel: int) -> Trace:
        offset = self._offsets[channel]
        header = Fields(os.pread(file, TRACE_BYTES, offset), self._order)
        count = self._counts[channel if len(self._counts) > 1 else 0]
        # Each trace's own delay counts, also where opening did not look at it.
        lead = (_delay_s(header) - self.layout.delay_s) * float(self.layout.rate_hz)
        if abs(lead - round(lead)) > ON_GRID:
            count = 0
        weighted = self._coding[1:] not in ("f4", "f8", "ibm4") and 0 < header(169) < 64
        scale = 2.0 ** -header(169) if weighted else 1.0
        return Trace(offset + self._header_bytes, count, self._coding, scale, round(lead))


def _scaled(value: int, scalar: int) -> float:
    return value / -scalar if scalar < 0 else value * (scalar or 1)


def _delay_s(header: Fields) -> float:
    scalar = header(215)
    return _scaled(header(109), scalar if abs(scalar) in (10, 100, 1000, 10000) else 1) / 1000


def _rate(
    headers: Headers, first: Fields, given_hz: float | None
) -> tuple[Fraction, tuple[str, ...]]:
    whole_us, fine_us = headers.binary(3217, "H") or first(117, "H"), headers.binary(3273, "d")
    if 1e-3 < fine_us < 1e9 and (headers.revision_2 or abs(fine_us - whole_us) < 1):
        return rate_of_interval(fine_us / 1e6), ()
    if given_hz is not None and (not whole_us or abs(1e6 / exact_rate(given_hz) - whole_us) < 1):
        return exact_rate(given_hz), ()
    if not whole_us:
        raise NoRateError("states no sample interval: give --rate")
    notes: tuple[str, ...] = ()
    if first(117, "H") not in (0, whole_us):
        notes = (f"the trace headers' interval of {first(117, 'H')} µs is taken to be stale",)
    elif whole_us < 1000 and 10**7 % whole_us:
        notes = (f"the interval of {whole_us} µs may be rounded; --rate gives the exact rate",)
    return Fraction(10**6, whole_us), notes


def _trigger_ns(headers: Headers, first: Fields) -> int | None:
    coarse_ns = day_of_year_ns(*(first(byte) for byte in range(157, 167, 2)))
    # Trace headers stop at the second. Interrogators give the rest in the text header.
    for found in _FINE_TIME.finditer(headers.text):
        try:
            fine_ns = parse_time("{}-{}-{}T{}".format(*found.groups()))
        except InputError:
            continue
        line = headers.text[found.start() // 80 * 80 :][:80]
        if "UTC" in line if coarse_ns is None else abs(fine_ns - coarse_ns) < SECOND_NS:
            return fine_ns
    return coarse_ns


def _spacing_m(headers: Headers, traces: list[Fields]) -> float | None:
    angular = traces[0](89) in (2, 3, 4)
    places = [
        [_scaled(each(byte, "i"), each(71)) for byte in (81, 85)]
        + [_scaled(each(41, "i"), each(69))]
        for each in traces
    ]
    if "RECMD(237-240)" in headers.text:  # Silixa's measured depth
        angular, places = False, [[_scaled(each(237, "i"), each(69))] for each in traces]
    metres = 0.3048 if headers.binary(3255) == _FEET else 1.0
    return None if angular else even_spacing(np.array(places) * metres)
