"""SEG-D revisions 1 and 2, demultiplexed. Fairfield's receiver gathers go through ObsPy."""

from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, NamedTuple

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import (
    FormatError,
    Reader,
    Spilled,
    as_slice,
    check_size,
    cut_short,
    day_of_year_ns,
    missing,
)
from sweepwatch.drivers.formats.coding import Trace, read_traces
from sweepwatch.drivers.formats.pieces import Piece, place
from sweepwatch.drivers.recording import Layout
from sweepwatch.textfile import marked_encoding
from sweepwatch.timebase import exact_rate, to_ns

_CODINGS = {"8036": ">i3", "8038": ">i4", "8058": ">f4", "8080": ">f8"}
_CODES = {f"{kind}0{code}" for kind in "089" for code in (15, 22, 24, 36, 38, 42, 44, 48, 58, 80)}
_BLOCK, _LABEL = 32, 128
_FAIRFIELD = 0x20
_MOST_GATHER_SAMPLES = 2**29


class _ChannelSet(NamedTuple):
    channels: int
    rate_hz: Fraction
    start_s: float
    end_s: float
    scale: float


def _label_bytes(head: bytes) -> int:
    return _LABEL if head[4:6] == b"SD" and head[7:8] == b"." else 0


def recognises(head: bytes) -> bool:
    dated = len(head) >= _BLOCK and head[12:16].hex().isdecimal() and b"\0" in head[:_BLOCK]
    coded = head[2:4].hex() in _CODES and not marked_encoding(head)
    return bool(_label_bytes(head)) or (dated and coded)


def load(path: Path, rate_hz: float | None) -> Reader:
    with path.open("rb") as file:
        start = _label_bytes(file.read(_LABEL))
        file.seek(start)
        general = _take(file, 2 * _BLOCK)
        if general[16] == _FAIRFIELD and general[42:44] == b"\1\6":
            return _receiver_gather(path)
        file.seek(start)
        return SegdFile(path, file)


class SegdFile(Reader):
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, size = path, path.stat().st_size
        general = _take(file, _BLOCK)
        more = _take(file, _BLOCK * (general[11] >> 4)).ljust(_BLOCK, b"\0")
        code, coding = general[2:4].hex(), _CODINGS.get(general[2:4].hex())
        if not coding or more[10] >= 3:
            raise FormatError(
                f"is SEG-D revision {more[10]} in format {code}, which is not read: "
                "export it as SEG-Y"
            )
        sets = []
        for _ in range(_decimal(general[27:28])):
            count = _count(general[28:29], more[3:5])
            sets += [_channel_set(_take(file, _BLOCK), general[22]) for _ in range(count)]
            _take(file, _BLOCK * _decimal(general[29:30]))
        _take(
            file, _BLOCK * (_count(general[30:31], more[5:7]) + _count(general[31:32], more[7:9]))
        )
        sets = [each for each in sets if each.channels]
        if len({(each.rate_hz, each.start_s) for each in sets}) != 1:
            raise FormatError("is SEG-D without channel sets of one rate and start: not read")
        self._traces = [
            _next_trace(file, each, coding, size) for each in sets for _ in range(each.channels)
        ]
        self.extents = [(0, trace.samples) for trace in self._traces]
        day = int(general[11:13].hex()[1:])
        clock = (_decimal(general[at : at + 1]) for at in (13, 14, 15))
        trigger_ns = day_of_year_ns(_decimal(general[10:11]) or 2000, day, *clock)
        left = size - file.tell()
        self.layout = Layout(
            len(self._traces),
            max(trace.samples for trace in self._traces),
            sets[0].rate_hz,
            None if trigger_ns is None else trigger_ns + to_ns(sets[0].start_s),
            sets[0].start_s,
            unit="mV",
            notes=(f"{left:,} bytes after the first record are left out",) if left else (),
        )

    def read(self, channels: range, samples: range) -> Floats:
        return read_traces(self._path, self._traces[as_slice(channels)], samples)


def _take(file: BinaryIO, count: int) -> bytes:
    if len(raw := file.read(count)) < count:
        raise EOFError
    return raw


def _decimal(raw: bytes) -> int:
    if not raw.hex().isdecimal():
        raise FormatError("is damaged: a SEG-D header field is not a decimal number")
    return int(raw.hex())


def _count(short: bytes, long: bytes) -> int:
    return int.from_bytes(long) if short == b"\xff" else _decimal(short)


def _channel_set(raw: bytes, base_interval: int) -> _ChannelSet:
    # The descaling exponent is a sign and a magnitude, its low byte first.
    exponent = ((raw[7] & 0x7F) << 8 | raw[6]) / 1024 * (-1 if raw[7] & 0x80 else 1)
    return _ChannelSet(
        _decimal(raw[8:10]),
        Fraction(16_000 << (raw[11] >> 4), base_interval),
        int.from_bytes(raw[2:4]) / 500,
        int.from_bytes(raw[4:6]) / 500,
        2.0**exponent,
    )


def _next_trace(file: BinaryIO, channel_set: _ChannelSet, coding: str, size: int) -> Trace:
    extensions = _take(file, _BLOCK * _take(file, 20)[9])
    by_length = round((channel_set.end_s - channel_set.start_s) * channel_set.rate_hz)
    samples = int.from_bytes(extensions[7:10]) or by_length
    check_size(1, samples)
    trace = Trace(file.tell(), samples, coding, channel_set.scale)
    if trace.end > size:
        raise cut_short(trace.end, size)
    file.seek(trace.end)
    return trace


def _receiver_gather(path: Path) -> Reader:
    from obspy.io.rg16.core import _read_rg16

    if path.stat().st_size > 4 * _MOST_GATHER_SAMPLES:
        raise FormatError("is a Fairfield SEG-D gather above the limit of 2 GiB")
    try:
        traces = _read_rg16(str(path))
    except ValueError as error:
        raise FormatError(f"is a truncated or damaged Fairfield SEG-D gather: {error}") from error
    if not traces or len({trace.stats.npts for trace in traces}) > 1:
        raise FormatError("is a truncated Fairfield SEG-D gather")
    rows = {name: row for row, name in enumerate(dict.fromkeys(trace.id for trace in traces))}
    pieces = [
        Piece(rows[trace.id], trace.stats.starttime.ns, trace.stats.npts, number)
        for number, trace in enumerate(traces)
    ]
    layout, placed = place(pieces, exact_rate(traces[0].stats.sampling_rate), 1000)
    if layout.channels * layout.samples > _MOST_GATHER_SAMPLES:
        raise FormatError("is a Fairfield SEG-D gather whose traces are too far apart in time")
    data = missing(range(layout.channels), range(layout.samples))
    for row, table in enumerate(placed):
        for first, count, number in table.tolist():
            data[row, first : first + count] = traces[number].data
    reader = Spilled(layout, data)
    reader.variant = "Fairfield SEG-D"
    return reader
