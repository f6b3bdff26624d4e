"""SEG-D revisions 1 and 2, demultiplexed. Fairfield's receiver gathers go through ObsPy."""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import (
    FormatError,
    Reader,
    Spilled,
    as_slice,
    check_shots,
    check_size,
    cut_short,
    day_of_year_ns,
    first_of,
)
from sweepwatch.drivers.formats.coding import Trace, is_wide, read_traces, trace_values
from sweepwatch.drivers.formats.mislabels import true_coding
from sweepwatch.drivers.formats.pieces import Piece, Pieced
from sweepwatch.drivers.formats.starts import lay_out, usual_rate
from sweepwatch.drivers.recording import Layout
from sweepwatch.textfile import marked_encoding
from sweepwatch.timebase import DAY_NS, SECOND_NS, exact_rate

_CODINGS = {"8036": ">i3", "8038": ">i4", "8058": ">f4", "8080": ">f8"}
_CODES = {f"{kind}0{code}" for kind in "089" for code in (15, 22, 24, 36, 38, 42, 44, 48, 58, 80)}
_BLOCK, _LABEL = 32, 128
_FAIRFIELD, _SMARTSOLO = 0x20, 0x61
# GPS time counts from 6 January 1980, and has been 18 s ahead of UTC since 2017.
_GPS_EPOCH_NS = (315_964_800 - 18) * SECOND_NS
_MOST_GATHER_SAMPLES = 2**29


class _ChannelSet(NamedTuple):
    channels: int
    rate_hz: Fraction
    start_s: float
    end_s: float
    scale: float


class _Found(NamedTuple):
    trace: Trace
    channel_set: int
    start_s: float
    skew: int
    stamp_us: int  # in SmartSolo's files only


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
        shots, notes = [_record(path, file)], []
        while left := path.stat().st_size - (start := file.tell()):
            if file.read(4)[2:] != general[2:4]:
                notes.append(f"{left:,} bytes after the last record are left out")
                break
            file.seek(start)
            shots.append(_record(path, file))
            check_shots(len(shots))
    reader = first_of(shots)
    reader.note(*notes)
    return reader


def _record(path: Path, file: BinaryIO) -> Reader:
    general = _take(file, _BLOCK)
    more = _take(file, _BLOCK * (general[11] >> 4)).ljust(_BLOCK, b"\0")
    code, coding = general[2:4].hex(), _CODINGS.get(general[2:4].hex())
    if not coding or more[10] >= 3:
        raise FormatError(
            f"is SEG-D revision {more[10]} in format {code}, which is not read: export it as SEG-Y"
        )
    sets = []
    for _ in range(_decimal(general[27:28])):
        count = _count(general[28:29], more[3:5])
        sets += [_channel_set(_take(file, _BLOCK), general[22]) for _ in range(count)]
        _take(file, _BLOCK * _decimal(general[29:30]))
    _take(file, _BLOCK * (_count(general[30:31], more[5:7]) + _count(general[31:32], more[7:9])))
    sets, size = [each for each in sets if each.channels], path.stat().st_size
    found = [
        _next_trace(file, number, each, coding, size)
        for number, each in enumerate(sets)
        for _ in range(each.channels)
    ]
    rate_hz, other_rate = usual_rate([sets[each.channel_set].rate_hz for each in found])
    if rate_hz is None:
        raise FormatError("holds no samples")
    clock = (_decimal(general[at : at + 1]) for at in (13, 14, 15))
    day = int(general[11:13].hex()[1:])
    trigger_ns = day_of_year_ns(_decimal(general[10:11]) or 2000, day, *clock)
    mended, notes = true_coding(path, [each.trace for each in found])
    traces = [each.trace._replace(coding=mended or coding) for each in found]
    reader: Reader
    if general[16] == _SMARTSOLO and not other_rate and _in_sequence(found):
        reader = _node(path, found, traces, rate_hz, trigger_ns)
    else:
        # A trace's skew is in 256ths of the base interval, which is in 16ths of a millisecond.
        delays_s = [each.start_s + each.skew * general[22] / 4_096_000 for each in found]
        starts = lay_out(delays_s, [trace.samples for trace in traces], rate_hz, other_rate)
        leads = zip(traces, starts.leads, strict=True)
        reader = _Shot(path, [trace._replace(lead=lead) for trace, lead in leads])
        starts.apply(reader, trigger_ns)
    reader.wide = is_wide(traces[0].coding)
    reader.layout = replace(reader.layout, unit="mV", notes=reader.layout.notes + notes)
    return reader


class _Shot(Reader):
    def __init__(self, path: Path, traces: list[Trace]) -> None:
        self._path, self._traces = path, traces

    def read(self, channels: range, samples: range) -> Floats:
        return read_traces(self._path, self._traces[as_slice(channels)], samples, self.kind)


def _in_sequence(found: list[_Found]) -> bool:
    """Whether the traces of a channel set are stamped with different times."""
    stamped = {(each.channel_set, each.stamp_us) for each in found}
    return len(stamped) > len({each.channel_set for each in found})


def _node(
    path: Path, found: list[_Found], traces: list[Trace], rate_hz: Fraction, opened_ns: int | None
) -> Reader:
    """A SmartSolo node's record: each channel set is one sensor, and its traces follow on."""
    first_ns = 1000 * found[0].stamp_us
    epochs_ns = (ns for ns in (_GPS_EPOCH_NS, 0) if abs(ns + first_ns - (opened_ns or 0)) < DAY_NS)
    if (epoch_ns := next(epochs_ns, None)) is None:
        raise FormatError("is SmartSolo SEG-D whose traces' times contradict its header's")
    pieces = [
        Piece(each.channel_set, epoch_ns + 1000 * each.stamp_us, each.trace.samples, number)
        for number, each in enumerate(found)
    ]
    reader = Pieced(pieces, partial(trace_values, path, traces), rate_hz, 1000)
    reader.variant = "SmartSolo SEG-D"
    return reader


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


def _next_trace(
    file: BinaryIO, number: int, channel_set: _ChannelSet, coding: str, size: int
) -> _Found:
    header = _take(file, 20)
    extensions = _take(file, _BLOCK * header[9])
    by_length = round((channel_set.end_s - channel_set.start_s) * channel_set.rate_hz)
    samples = int.from_bytes(extensions[7:10]) or by_length
    check_size(1, samples)
    trace = Trace(file.tell(), samples, coding, channel_set.scale)
    if trace.end > size:
        raise cut_short(trace.end, size)
    file.seek(trace.end)
    # The first timing word, in 256ths of a millisecond, is finer than the set's start.
    start_s = int.from_bytes(header[6:9]) / 256_000 or channel_set.start_s
    return _Found(trace, number, start_s, header[10], int.from_bytes(extensions[32:40]))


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
    kept = Spilled(
        Layout(len(traces), traces[0].stats.npts, exact_rate(traces[0].stats.sampling_rate)),
        np.array([trace.data for trace in traces], np.float32),
    )
    reader = Pieced(pieces, partial(_row, kept), kept.layout.rate_hz, 1000)
    reader.variant = "Fairfield SEG-D"
    return reader


def _row(reader: Reader, number: int) -> Floats:
    values: Floats = reader.read(range(number, number + 1), range(reader.layout.samples))[0]
    return values
