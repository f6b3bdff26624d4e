"""TDMS, from Silixa or any LabVIEW waveform, through npTDMS.

npTDMS reads every channel to get at one where they are interleaved. Those samples are read here.
"""

import logging
import math
import struct
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats import silixa
from sweepwatch.drivers.formats.base import FormatError, NoRateError, Reader, cut_short, missing
from sweepwatch.drivers.formats.coding import read_interleaved
from sweepwatch.drivers.recording import Layout
from sweepwatch.timebase import SECOND_NS, rate_of_interval, to_ns

_LEAD_IN = 28
_RAW_DATA, _INTERLEAVED, _BIG_ENDIAN, _DAQMX = 8, 32, 64, 128
_NEVER_CLOSED = 2**64 - 1
_SECONDS_1904_TO_1970 = 2_082_844_800
_MOST_SEGMENTS = 1_000_000


def recognises(head: bytes) -> bool:
    return head[:4] in (b"TDSm", b"TDSh")


def load(path: Path, rate_hz: float | None) -> Reader:
    return TdmsFile(path, rate_hz)


class TdmsFile(Reader):
    def __init__(self, path: Path, given_hz: float | None) -> None:
        self._path = path
        segments, flags, end = _segments(path)
        with _open(path) as file:
            channels = _waveforms(file)
            properties = file.properties | channels[0].properties
            self._total, lengths = len(channels), [len(channel) for channel in channels]
            kinds = {np.dtype(channel.data_type.nptype) for channel in channels}
        row_bytes = self._total * min(kinds).itemsize
        self._coding = f"<{min(kinds).kind}{min(kinds).itemsize}"
        self._blocks = [(offset, length // row_bytes) for offset, length in segments]
        plain = (
            flags == {_INTERLEAVED} and len(kinds) == 1 and "NI_Number_Of_Scales" not in properties
        )
        if not plain or {sum(rows for _, rows in self._blocks)} != set(lengths):
            self._blocks = []
        size = path.stat().st_size
        # A file that was cropped, or never closed, is good as far as it goes if its rows are whole.
        if size < end < _NEVER_CLOSED and (not self._blocks or segments[-1][1] % row_bytes):
            raise cut_short(end, size)
        if sum(lengths) > size:
            raise cut_short(sum(lengths), size)
        self.extents = [(0, length) for length in lengths] if len(set(lengths)) > 1 else ()

        def number(name: str) -> float | None:
            value = properties.get(name)
            return float(value) if isinstance(value, int | float) and math.isfinite(value) else None

        if rate_hz := silixa.rate_of(number):
            self.variant = "Silixa TDMS"
        elif interval_s := number("wf_increment") or (given_hz and 1 / given_hz):
            rate_hz = rate_of_interval(interval_s)
        else:
            raise NoRateError("is TDMS that states no sample rate: give --rate")
        if str(properties.get("wf_xunit_string", "")).lower() == "hz":
            raise FormatError("holds TDMS spectra, and no time series")
        start_ns, notes = _start(properties)
        delay_s = number("wf_start_offset") or 0.0
        self.layout = Layout(
            self._total,
            max(lengths),
            rate_hz,
            None if start_ns is None else start_ns + to_ns(delay_s),
            delay_s,
            silixa.spacing_of(number),
            number("GaugeLength"),
            str(properties.get("unit_string", "")) or None,
            unfinished=end > size,
            notes=notes,
        )

    def read(self, channels: range, samples: range) -> Floats:
        if self._blocks:
            return read_interleaved(
                self._path, self._blocks, self._total, self._coding, channels, samples
            )
        data = missing(channels, samples)
        with _open(self._path) as file:
            for row, channel in zip(data, _waveforms(file)[channels.start :], strict=False):
                values = channel[samples.start : samples.stop]
                row[: len(values)] = values
        return data


def _open(path: Path) -> Any:
    # It warns of a short last chunk, which Silixa's files always have.
    import_module("nptdms.log").log_manager.set_level(logging.ERROR)
    return import_module("nptdms").TdmsFile.open(path, raw_timestamps=True)


def _waveforms(file: Any) -> list[Any]:
    channels = [
        channel
        for group in file.groups()
        for channel in group.channels()
        if len(channel) and channel.dtype.kind in "iuf"
    ]
    if not channels:
        raise FormatError("is TDMS that holds no time series")
    if len({channel.properties.get("wf_increment") for channel in channels}) > 1:
        raise FormatError("has TDMS channels with different sample intervals")
    return channels


def _segments(path: Path) -> tuple[list[tuple[int, int]], set[int], int]:
    """Each segment's samples as offset and bytes, their layouts, and where the last should end."""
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
            if lead_in[4] & _RAW_DATA:
                segments.append((first, min(offset, size) - first))
                flags.add(lead_in[4] & (_INTERLEAVED | _BIG_ENDIAN | _DAQMX))
            if offset >= size:
                return segments, flags, offset
    raise FormatError(f"has more than the limit of {_MOST_SEGMENTS:,} TDMS segments")


def _start(properties: dict[str, Any]) -> tuple[int | None, tuple[str, ...]]:
    for name in ("GPSTimeStamp", "wf_start_time", "CPUTimeStamp"):
        stamp: Any = properties.get(name)
        if getattr(stamp, "seconds", 0) > _SECONDS_1904_TO_1970:
            fraction_ns = (int(stamp.second_fractions) * SECOND_NS + 2**63) >> 64
            time_ns = (int(stamp.seconds) - _SECONDS_1904_TO_1970) * SECOND_NS + fraction_ns
            by_computer = ("there is no GPS time: the start is by the computer's clock",)
            return time_ns, by_computer if name == "CPUTimeStamp" else ()
    return None, ()
