"""TDMS, from Silixa or any LabVIEW waveform, through npTDMS.

npTDMS reads every channel to get at one where they are interleaved. Those samples are read here.
"""

import logging
import math
import re
import struct
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats import silixa
from sweepwatch.drivers.formats.base import (
    ON_GRID,
    FormatError,
    NoRateError,
    Reader,
    check_shots,
    cut_short,
    first_of,
    listed,
    missing,
    overlap,
)
from sweepwatch.drivers.formats.coding import is_wide, read_interleaved
from sweepwatch.drivers.formats.starts import after_trigger, lay_out, usual_rate
from sweepwatch.timebase import SECOND_NS, exact_rate, rate_of_interval, sample_time_ns

_LEAD_IN = 28
_RAW_DATA, _INTERLEAVED, _BIG_ENDIAN, _DAQMX = 8, 32, 64, 128
_NEVER_CLOSED = 2**64 - 1
_SECONDS_1904_TO_1970 = 2_082_844_800
_MOST_SEGMENTS = 1_000_000
_TIMESTAMP = 0x44
# An object's path, after its length in either byte order.
_PATH = {"<": rb"(?<=..\0\0)(/')", ">": rb"(?<=\0\0..)(/')"}


class _Segments(NamedTuple):
    samples: list[tuple[int, int]]  # the offset and bytes of each one's
    flags: set[int]  # how they are laid out
    end: int  # where the last should end
    stamps_ns: dict[bytes, list[int]]  # every wf_start_time, by its object's path


def recognises(head: bytes) -> bool:
    return head[:4] in (b"TDSm", b"TDSh")


def load(path: Path, rate_hz: float | None) -> Reader:
    segments = _segments(path)
    with _open(path) as file:
        channels = _waveforms(file)
        readers = [
            TdmsShot(path, file, segments, channels, rows, rate_hz)
            for rows in _shots(file, channels)
        ]
    return first_of(readers)


class TdmsShot(Reader):
    def __init__(
        self,
        path: Path,
        file: Any,
        segments: _Segments,
        every: list[Any],
        rows: list[int],
        given_hz: float | None,
    ) -> None:
        self._path, self._rows, channels = path, rows, [every[row] for row in rows]
        self._total, lengths = len(every), [len(channel) for channel in every]
        abouts = [_properties(file, channel) for channel in channels]
        kinds = {np.dtype(channel.data_type.nptype) for channel in every if len(channel)}
        row_bytes = self._total * min(kinds).itemsize
        self._coding = f"<{min(kinds).kind}{min(kinds).itemsize}"
        self.wide = any(is_wide(f"<{kind.kind}{kind.itemsize}") for kind in kinds)
        self._blocks = [(offset, length // row_bytes) for offset, length in segments.samples]
        plain = segments.flags == {_INTERLEAVED} and len(kinds) == 1 and len(rows) == len(every)
        scaled = any("NI_Number_Of_Scales" in each for each in abouts)
        if scaled or not plain or {sum(count for _, count in self._blocks)} != set(lengths):
            self._blocks = []
        size, end = path.stat().st_size, segments.end
        # A file that was cropped, or never closed, is good as far as it goes if its rows are whole.
        if size < end < _NEVER_CLOSED and (not self._blocks or segments.samples[-1][1] % row_bytes):
            raise cut_short(end, size)
        if sum(lengths) > size:
            raise cut_short(sum(lengths), size)
        number = partial(_number, abouts[0])
        if str(abouts[0].get("wf_xunit_string", "")).lower() == "hz":
            raise FormatError("holds TDMS spectra, and no time series")
        rate_hz, other_rate = usual_rate([_rate(each) for each in abouts])
        if rate_hz is None:
            if given_hz is None:
                raise NoRateError("is TDMS that states no sample rate: give --rate")
            rate_hz = exact_rate(given_hz)
        self.variant = "Silixa TDMS" if silixa.rate_of(number) else None
        trigger_ns, delays_s, notes = _delays(channels, abouts, segments, rate_hz)
        starts = lay_out(delays_s, [len(channel) for channel in channels], rate_hz, other_rate)
        self._leads = starts.leads
        if any(self._leads) or other_rate:
            self._blocks = []
        starts.apply(
            self,
            trigger_ns,
            spacing_m=silixa.spacing_of(number),
            first_m=silixa.start_of(number),
            gauge_length_m=number("GaugeLength"),
            unit=str(abouts[0].get("unit_string", "")) or None,
            unfinished=end > size,
            notes=notes,
        )

    def read(self, channels: range, samples: range) -> Floats:
        if self._blocks:
            return read_interleaved(
                self._path, self._blocks, self._total, self._coding, channels, samples, self.kind
            )
        data = missing(channels, samples, self.kind)
        with _open(self._path) as file:
            every = _waveforms(file)
            for row, number in zip(data, channels, strict=True):
                channel = every[self._rows[number]]
                own, place = overlap(self._leads[number], len(channel), samples)
                if own.stop > own.start:
                    values = channel[own]
                    row[place][: len(values)] = values
        return data


def _properties(file: Any, channel: Any) -> ChainMap[str, Any]:
    return ChainMap(channel.properties, file[channel.group_name].properties, file.properties)


def _number(about: Mapping[str, Any], name: str) -> float | None:
    value = about.get(name)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _rate(about: Mapping[str, Any]) -> Fraction | None:
    if rate_hz := silixa.rate_of(partial(_number, about)):
        return rate_hz
    return rate_of_interval(interval_s) if (interval_s := _number(about, "wf_increment")) else None


def _shots(file: Any, channels: list[Any]) -> list[list[int]]:
    """Groups with the same channels, each begun after the last had ended, are shots."""
    groups: dict[str, list[int]] = {}
    for row, channel in enumerate(channels):
        groups.setdefault(channel.group_name, []).append(row)
    whole = [list(range(len(channels)))]
    if len({tuple(channels[row].name for row in rows) for rows in groups.values()}) > 1:
        return whole
    spans = []
    for rows in groups.values():
        about = _properties(file, channels[rows[0]])
        if (start_ns := _start(about)[0]) is None or (rate_hz := _rate(about)) is None:
            return whole
        spans.append((start_ns, sample_time_ns(start_ns, len(channels[rows[0]]) - 1, rate_hz)))
    if any(later[0] <= earlier[1] for earlier, later in pairwise(sorted(spans))):
        return whole
    check_shots(len(groups))
    return list(groups.values())


def _delays(
    channels: list[Any], abouts: Sequence[Mapping[str, Any]], segments: _Segments, rate_hz: Fraction
) -> tuple[int | None, Floats, tuple[str, ...]]:
    """The trigger, each channel's first sample after it, and notes."""
    times_ns, notes, broken = [], set[str](), []
    for row, (channel, about) in enumerate(zip(channels, abouts, strict=True)):
        time_ns, name = _start(about)
        if name == "CPUTimeStamp":
            notes.add("there is no GPS time: the start is by the computer's clock")
        # npTDMS keeps only the last value of a property that each segment writes anew.
        stamps_ns = segments.stamps_ns.get(channel.path.encode(), [])
        if name == "wf_start_time" and len(set(stamps_ns)) > 1:
            time_ns = stamps_ns[0]
            counts = np.array([len(chunk) for chunk in channel.data_chunks()])
            places = np.array([float((ns - time_ns) * rate_hz / SECOND_NS) for ns in stamps_ns])
            slack = max(ON_GRID, 1e-6 * rate_hz)
            if (
                len(counts) != len(places)
                or np.abs(places - counts.cumsum() + counts).max() > slack
            ):
                broken.append(row)
        times_ns.append(time_ns)
    trigger_ns, delays_s = after_trigger(times_ns)
    delays_s += [_number(about, "wf_start_offset") or 0.0 for about in abouts]
    delays_s[broken] = np.nan
    if broken:
        notes.add(f"{listed(broken)}: segments whose start times do not follow on")
    return trigger_ns, delays_s, tuple(sorted(notes))


def _open(path: Path) -> Any:
    # It warns of a short last chunk, which Silixa's files always have.
    import_module("nptdms.log").log_manager.set_level(logging.ERROR)
    return import_module("nptdms").TdmsFile.open(path, raw_timestamps=True)


def _waveforms(file: Any) -> list[Any]:
    channels = [
        channel
        for group in file.groups()
        for channel in group.channels()
        # A waveform that was left empty keeps its number.
        if (channel.dtype.kind in "iuf" if len(channel) else "wf_increment" in channel.properties)
    ]
    if not any(map(len, channels)):
        raise FormatError("is TDMS that holds no time series")
    return channels


def _segments(path: Path) -> _Segments:
    stamps_ns: dict[bytes, list[int]] = {}
    size, offset, segments, flags = path.stat().st_size, 0, [], set()
    with path.open("rb") as file:
        for _ in range(_MOST_SEGMENTS):
            file.seek(offset)
            lead_in = file.read(_LEAD_IN)
            if lead_in[:4] == b"TDSh":
                raise FormatError("is a TDMS index, and holds no time series")
            if len(lead_in) < _LEAD_IN:
                raise cut_short(offset + _LEAD_IN, size)
            if lead_in[:4] != b"TDSm":
                raise FormatError(f"is damaged: there is no TDMS segment at byte {offset:,}")
            order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
            length, metadata = struct.unpack_from(f"{order}QQ", lead_in, 12)
            first, offset = offset + _LEAD_IN + metadata, offset + _LEAD_IN + length
            if first > min(offset, size):
                raise cut_short(first, size)
            for owner, time_ns in _stamps(file.read(metadata), order):
                stamps_ns.setdefault(owner, []).append(time_ns)
            if lead_in[4] & _RAW_DATA:
                segments.append((first, min(offset, size) - first))
                flags.add(lead_in[4] & (_INTERLEAVED | _BIG_ENDIAN | _DAQMX))
            if offset >= size:
                return _Segments(segments, flags, offset, stamps_ns)
    raise FormatError(f"has more than the limit of {_MOST_SEGMENTS:,} TDMS segments")


def _stamps(metadata: bytes, order: str) -> Iterator[tuple[bytes, int]]:
    """Each wf_start_time in a segment's metadata, with the path of the object that has it."""
    owner, marker = b"", b"wf_start_time" + struct.pack(f"{order}I", _TIMESTAMP)
    if marker not in metadata:
        return
    for found in re.finditer(
        b"(?s)" + _PATH[order] + b"|" + re.escape(marker) + b"(.{16})", metadata
    ):
        if found[1]:
            length = struct.unpack_from(f"{order}I", metadata, found.start() - 4)[0]
            owner = metadata[found.start() : found.start() + length]
        elif order == "<":
            yield owner, _time_ns(*struct.unpack("<Qq", found[2])[::-1])
        else:
            yield owner, _time_ns(*struct.unpack(">qQ", found[2]))


def _time_ns(seconds: int, fractions: int) -> int:
    return (seconds - _SECONDS_1904_TO_1970) * SECOND_NS + ((fractions * SECOND_NS + 2**63) >> 64)


def _start(about: Mapping[str, Any]) -> tuple[int | None, str | None]:
    """The time, and the property that gave it."""
    for name in ("GPSTimeStamp", "wf_start_time", "CPUTimeStamp"):
        stamp: Any = about.get(name)
        if getattr(stamp, "seconds", 0) > _SECONDS_1904_TO_1970:
            return _time_ns(int(stamp.seconds), int(stamp.second_fractions)), name
    return None, None
