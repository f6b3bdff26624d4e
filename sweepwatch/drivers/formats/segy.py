"""SEG-Y revisions 0 to 2, in either byte order.

segyio needs the counts in the headers to be right and cannot read part of a trace, so the traces
are found here.
"""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import (
    FormatError,
    NoRateError,
    Reader,
    as_slice,
    even_spacing,
    first_of,
    first_position,
)
from sweepwatch.drivers.formats.coding import Trace, is_wide, read_traces, trace_values
from sweepwatch.drivers.formats.mislabels import true_coding
from sweepwatch.drivers.formats.pieces import Piece, Pieced
from sweepwatch.drivers.formats.segy_headers import (
    Fields,
    Headers,
    Table,
    byte_order,
    scaled,
    stated_delays_s,
)
from sweepwatch.drivers.formats.segy_records import records_of, times_ns
from sweepwatch.drivers.formats.starts import after_trigger, lay_out
from sweepwatch.drivers.units import FOOT_M
from sweepwatch.errors import InputError
from sweepwatch.kernels import words
from sweepwatch.textfile import marked_encoding
from sweepwatch.timebase import SECOND_NS, exact_rate, parse_time, rate_of_interval, sample_time_ns

_SAMPLED_HEADERS = 16
_UNITS = {1: "Pa", 2: "V", 3: "mV", 4: "A", 5: "m", 6: "m/s", 7: "m/s²", 8: "N", 9: "W"}
_FINE_TIME = re.compile(r"(\d{4})[/-](\d\d)[/-](\d\d)[ T](\d\d:\d\d:\d\d\.\d+)")
_FEET = 2
_MOST_INTERVALS = 4  # in the trace headers; with more, the field holds something else
_MOST_AT_ONCE = 512  # traces: half the buffers that one call can fill


def recognises(head: bytes) -> bool:
    # Text in UTF-16 can look like a format code: a tab is 9, and a line end 10.
    if byte_order(head):
        binary = head[3200:3600]
        return binary.count(0) > 200 or not marked_encoding(binary)
    return len(head) < 3600 and head[:3] in (b"C 1", b"C01", b"\xc3\x40\xf1", b"\xc3\xf0\xf1")


def load(path: Path, rate_hz: float | None) -> Reader:
    with path.open("rb", buffering=0) as file:
        headers = Headers(file)
        table = headers.table()
        if headers.revision_2 and len(table) < (stated := headers.binary(3513, "Q")) < 2**32:
            raise FormatError(f"is truncated: it holds {len(table):,} of its {stated:,} traces")
        if len(set(table["interval"].tolist())) > _MOST_INTERVALS:
            table["interval"] = 0
        spread = table[:: max(len(table) // _SAMPLED_HEADERS, 1)]
        mended, notes = true_coding(path, _traces(spread, headers, headers.coding), ibm=True)
        records = records_of(table, headers)
        # The file's interval overrules the traces', unless they show that it changes.
        own_rate = len(set(table["interval"].tolist()) - {0}) > 1
        shots: list[Reader] = [
            SegyShot(path, headers, table[rows], mended or headers.coding, rate_hz, own_rate)
            for rows in records
        ]
        if len(shots) > 1 and len(set(table["record"])) == 1 and _follow_on(shots):
            traces = _traces(table[np.concatenate(records)], headers, mended or headers.coding)
            shots = [_joined(path, shots, traces)]
    for shot in shots:
        shot.note(*notes)
    return first_of(shots)


class SegyShot(Reader):
    by_channel = True

    def __init__(
        self,
        path: Path,
        headers: Headers,
        table: Table,
        coding: str,
        given_hz: float | None,
        own_rate: bool,
    ) -> None:
        self._path, self._coding, self._header_bytes = path, coding, headers.header_bytes
        self.wide, count = is_wide(coding), len(table)
        # A trace that states no interval has the file's.
        stated_us = Counter(table["interval"][table["interval"] > 0].tolist())
        file_us = headers.binary(3217, "H")
        usual_us = (
            file_us
            if file_us in stated_us
            else max(stated_us, key=stated_us.__getitem__, default=0)
        )
        alike = np.isin(table["interval"], (0, usual_us))
        first = headers.trace(int(table["offset"][alike.argmax()]))
        rate_hz, notes = _rate(headers, first, given_hz)
        if own_rate and usual_us not in (0, file_us):
            rate_hz, notes = Fraction(10**6, usual_us), ()
        coarse_ns, delays_s = after_trigger(times_ns(table))
        delays_s += stated_delays_s(table["delay"], table["time_scalar"])
        starts = lay_out(delays_s, table["samples"], rate_hz, np.flatnonzero(~alike).tolist())
        self._offsets = table["offset"] + headers.header_bytes
        self._counts, self._leads = np.array(table["samples"]), np.array(starts.leads)
        self._scales = _scales(table, coding)
        if count < (per_record := headers.binary(3213, "H")) and count == headers.count:
            notes += (f"it holds {count} of the {per_record} traces its header gives a record",)
        middle = max(count - _SAMPLED_HEADERS, 0) // 2
        offsets = table["offset"][middle:][:_SAMPLED_HEADERS].tolist()
        places_m = _places_m(headers, [headers.trace(offset) for offset in offsets])
        starts.apply(
            self,
            _trigger_ns(headers, coarse_ns) if table["offset"][0] == headers.start else coarse_ns,
            spacing_m=even_spacing(places_m),
            first_m=first_position(places_m, middle),
            unit=_UNITS.get(first(203)),
            unfinished=count == headers.count and count < per_record,
            notes=notes,
        )

    def read(self, channels: range, samples: range) -> Floats:
        if (data := self._read_alike(as_slice(channels), samples)) is not None:
            return data
        columns = self._offsets, self._counts, self._scales, self._leads
        rows = zip(*(column[as_slice(channels)].tolist() for column in columns), strict=True)
        traces = [Trace(at, count, self._coding, scale, lead) for at, count, scale, lead in rows]
        return read_traces(self._path, traces, samples, self.kind)

    def _read_alike(self, rows: slice, samples: range) -> Floats | None:
        """The usual case, whole float traces one after another, in one call to the system."""
        offsets, stride = self._offsets[rows], self._header_bytes + 4 * len(samples)
        size = len(offsets) * len(samples)
        if self._coding not in words.CODINGS or size < words.WORTHWHILE or self.wide:
            return None
        whole = (self._counts[rows] == len(samples)) & (self._leads[rows] == samples.start)
        if len(offsets) > _MOST_AT_ONCE or not whole.all() or (np.diff(offsets) != stride).any():
            return None
        header = np.empty(self._header_bytes, np.uint8)
        data = np.empty((len(offsets), len(samples)), np.float32)
        parts = [part.data for trace in data for part in (header, trace)][1:]
        with self._path.open("rb", buffering=0) as file:
            if os.preadv(file.fileno(), parts, offsets[0]) < len(offsets) * stride - len(header):
                return None
        words.decode_in_place(data, self._coding)
        return data


def _traces(table: Table, headers: Headers, coding: str) -> list[Trace]:
    rows = zip(table[["offset", "samples"]].tolist(), _scales(table, coding).tolist(), strict=True)
    return [Trace(at + headers.header_bytes, count, coding, scale) for (at, count), scale in rows]


def _follow_on(parts: Sequence[Reader]) -> bool:
    """Whether each begins at the sample after the last one's end, with the same channels."""
    if any(part.extents or part.slips or part.layout.untimed for part in parts):
        return False
    return all(
        one.start_ns is not None
        and (other.channels, other.rate_hz) == (one.channels, one.rate_hz)
        and other.start_ns == sample_time_ns(one.start_ns, one.samples, one.rate_hz)
        for one, other in pairwise(part.layout for part in parts)
    )


def _joined(path: Path, parts: Sequence[Reader], traces: list[Trace]) -> Reader:
    first = parts[0].layout
    pieces = [
        Piece(
            key % first.channels, parts[key // first.channels].layout.start_ns or 0, t.samples, key
        )
        for key, t in enumerate(traces)
    ]
    reader = Pieced(pieces, partial(trace_values, path, traces), first.rate_hz, 1)
    reader.wide, reader.layout = parts[0].wide, replace(first, samples=reader.layout.samples)
    reader.note(f"each channel is {len(parts):,} traces that follow on, and they are joined")
    return reader


def _scales(table: Table, coding: str) -> Floats:
    weights = table["weight"].astype(float)
    weighted = (weights > 0) & (weights < 64) & (coding[1:] not in ("f4", "f8", "ibm4"))
    return np.asarray(2.0 ** -np.where(weighted, weights, 0))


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


def _trigger_ns(headers: Headers, coarse_ns: int | None) -> int | None:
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


def _places_m(headers: Headers, traces: list[Fields]) -> Floats:
    """All zero where they are angles, which give no spacing."""
    angular = traces[0](89) in (2, 3, 4)
    places = [
        [scaled(each(byte, "i"), each(71)) for byte in (81, 85)] + [scaled(each(41, "i"), each(69))]
        for each in traces
    ]
    if "RECMD(237-240)" in headers.text:  # Silixa's measured depth
        angular, places = False, [[scaled(each(237, "i"), each(69))] for each in traces]
    metres = FOOT_M if headers.binary(3255) == _FEET else 1.0
    return np.asarray(np.array(places) * (0 if angular else metres))
