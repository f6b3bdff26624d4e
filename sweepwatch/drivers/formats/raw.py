"""Bare samples: a binary file that the user describes, or what another reader has set down."""

from dataclasses import dataclass
from pathlib import Path

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import (
    FormatError,
    NoRateError,
    Reader,
    Scratch,
    check_size,
    missing,
    overlap,
)
from sweepwatch.drivers.formats.coding import Trace, is_wide, read_interleaved, read_traces, width
from sweepwatch.drivers.formats.description import Description
from sweepwatch.drivers.recording import Layout
from sweepwatch.timebase import exact_rate


@dataclass
class Interleaved(Reader):
    """A row for each sample. The channels are the last columns of a row."""

    layout: Layout
    path: Path
    columns: int
    runs: list[tuple[int, int, int]]  # as a Clock's
    coding: str = "=f4"
    offset: int = 0
    scratch: Scratch | None = None  # keeps a temporary `path` in being

    def __post_init__(self) -> None:
        self.wide = is_wide(self.coding)

    def read(self, channels: range, samples: range) -> Floats:
        data, skipped = missing(channels, samples, self.kind), self.columns - self.layout.channels
        columns = range(skipped + channels.start, skipped + channels.stop)
        for first, count, row in self.runs:
            own, place = overlap(first, count, samples)
            if own.start < own.stop:
                rows = range(row + own.start, row + own.stop)
                data[:, place] = read_interleaved(
                    self.path,
                    [(self.offset, row + count)],
                    self.columns,
                    self.coding,
                    columns,
                    rows,
                    self.kind,
                )
        return data


@dataclass
class Traces(Reader):
    """For each channel, its stretches of samples, each of which lies unbroken in the file."""

    layout: Layout
    path: Path
    pieces: list[list[Trace]]
    scratch: Scratch | None = None
    by_channel = True

    def __post_init__(self) -> None:
        self.wide = is_wide(self.pieces[0][0].coding)

    def read(self, channels: range, samples: range) -> Floats:
        data = missing(channels, samples, self.kind)
        for row, channel in zip(data, channels, strict=True):
            for piece in self.pieces[channel]:
                place = overlap(piece.lead, piece.samples, samples)[1]
                if part := samples[place]:
                    row[place] = read_traces(self.path, [piece], part, self.kind)[0]
        return data


def load(path: Path, rate_hz: float | None, described: Description) -> Reader:
    described.allow("raw binary", "type", "endian", "channels", "header", "axes")
    if (channels := described.channels) is None:
        raise FormatError("needs channels= in its layout")
    time_axis = described.time_axis() if channels > 1 else 0
    coding, offset = f"{described.endian or '<'}{described.type}", described.header or 0
    samples, rest = divmod(size := path.stat().st_size - offset, channels * width(coding))
    if samples < 1 or rest:
        raise FormatError(
            f"has {max(size, 0):,} bytes after a header of {offset:,}, which is no whole number "
            f"of samples on {channels:,} channels: check type=, channels= and header="
        )
    check_size(channels, samples)
    if rate_hz is None:
        raise NoRateError("is raw binary and states no sample rate: give --rate")
    layout = Layout(channels, samples, exact_rate(rate_hz))
    if time_axis:
        offsets = range(offset, offset + size, size // channels)
        return Traces(layout, path, [[Trace(each, samples, coding)] for each in offsets])
    return Interleaved(layout, path, channels, [(0, samples, 0)], coding, offset)
