"""Frames from the files that cover a span of time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.folder.ledger import ArrivedFile
from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.recording import FileRecording
from sweepwatch.drivers.frame import Frame, along_fibre_m, row_ranges
from sweepwatch.errors import InputError
from sweepwatch.timebase import SECOND_NS, sample_time_ns

FRAME_BYTES = 16 * 2**20
_ON_GRID = 0.05  # samples
_COMPARED = 256  # samples


@dataclass
class _Source:
    arrival: ArrivedFile

    @cached_property
    def recording(self) -> FileRecording:
        arrival = self.arrival
        recording = open_recording(
            arrival.path, arrival.rate_hz, False, arrival.order, arrival.layout
        )
        if arrival.shot is not None:
            if arrival.shot >= len(shots := recording.shots()):
                raise InputError(f"{arrival.path} holds fewer shots than it did")
            recording = shots[arrival.shot]
        if recording.layout.start_ns not in (None, self.first_ns):
            raise InputError(f"{arrival.path} has been overwritten with another recording")
        return recording

    @property
    def first_ns(self) -> int:
        return self.arrival.start_ns if self.arrival.first_ns is None else self.arrival.first_ns

    def place(self, time_ns: int) -> float:
        return float((time_ns - self.first_ns) * self.recording.layout.rate_hz / SECOND_NS)

    def index(self, time_ns: int) -> int:
        """Of the first sample at or after the time."""
        return math.ceil(self.place(time_ns) - _ON_GRID)

    def time_ns(self, index: int) -> int:
        return sample_time_ns(self.first_ns, index, self.recording.layout.rate_hz)

    def same_samples(self, other: "_Source", rows: tuple[int, int], begin: int, end: int) -> Floats:
        """What this holds of the other's samples begin:end. NaN if they do not share a grid."""
        data = np.full((rows[1] - rows[0], end - begin), np.nan, np.float32)
        try:
            own, theirs = self.recording.layout, other.recording.layout
        except InputError:
            return data
        place = self.place(other.time_ns(begin))
        at = round(place)
        alike = (own.channels, own.rate_hz) == (theirs.channels, theirs.rate_hz)
        if alike and abs(place - at) <= _ON_GRID and at + end - begin > 0:
            found = self.recording.window(*rows, max(at, 0), at + end - begin)
            data[:, max(-at, 0) :][:, : found.shape[1]] = found
        return data


def frames_between(
    arrivals: Sequence[ArrivedFile],
    start_ns: int,
    stop_ns: int,
    channels: tuple[int, int] | None = None,
    only: int | None = None,
) -> Iterator[Frame]:
    """`arrivals` are in order of time. `only` is the number of the one whose frames are wanted.

    Samples that two files share come once. If files overlap in time but not in their samples, a
    clock went back: both come whole, and their timestamps tell.
    """
    earlier: _Source | None = None
    for source in map(_Source, arrivals):
        if only in (None, source.arrival.number):
            yield from _frames(source, earlier, start_ns, stop_ns, channels)
        if earlier is None or source.arrival.end_ns > earlier.arrival.end_ns:
            earlier = source


def _frames(
    source: _Source,
    earlier: _Source | None,
    start_ns: int,
    stop_ns: int,
    channels: tuple[int, int] | None,
) -> Iterator[Frame]:
    arrival = source.arrival
    if arrival.end_ns <= start_ns or arrival.start_ns >= stop_ns:
        return
    layout = source.recording.layout
    wanted = range(layout.channels)[slice(*channels or (None,))]
    rows = wanted.start, wanted.stop
    begin = max(source.index(max(start_ns, arrival.start_ns)), 0)
    end = min(source.index(min(stop_ns, arrival.end_ns)), layout.samples)
    if earlier and (shared := min(source.index(earlier.arrival.end_ns), end)) > begin:
        span = max(begin, shared - _COMPARED), shared
        before = earlier.same_samples(source, (0, layout.channels), *span)
        again = source.recording.window(0, layout.channels, *span)
        both = np.isfinite(before) & np.isfinite(again)
        if np.isfinite(before).any() and np.array_equal(before[both], again[both]):
            begin = shared
    step = max(FRAME_BYTES // 4 // max(len(wanted), 1), 1)
    for first in range(begin, end if wanted else begin, step):
        stop = min(first + step, end)
        data = source.recording.window(*rows, first, stop)
        # miniSEED files are cut between records, at another time on each channel.
        if earlier and layout.names and (lacking := np.isnan(data)).any():
            data[lacking] = earlier.same_samples(source, rows, first, stop)[lacking]
        yield Frame(
            source.time_ns(first),
            layout.rate_hz,
            data,
            layout.unit,
            layout.spacing_m,
            layout.gauge_length_m,
            untimed=row_ranges(row - rows[0] for row in sorted(layout.untimed) if row in wanted),
            first_m=along_fibre_m(layout.first_m, layout.spacing_m, rows[0]),
        )
