"""The last minutes of a live stream on disk, from which shots that nobody announced are cut.

A segment is one file: a line of JSON, then float32 channel × time.
"""

import json
import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from sweepwatch.drivers.frame import Frame, Rows, along_fibre_m
from sweepwatch.monitor.store.files import replacing
from sweepwatch.timebase import SECOND_NS, sample_time_ns

_SEGMENT_BYTES = 16 * 2**20
_LONGEST_HEAD = 2**20
_SEAMLESS_NS = 100
_TILE = 256  # channels transposed at a time, to stay in cache

Mapped = tuple[Frame, str | None]  # with its channel map


@dataclass(frozen=True)
class BufferSegment:
    number: int
    start_ns: int
    end_ns: int
    rate_hz: str
    channels: int
    samples: int
    unit: str | None
    spacing_m: float | None
    gauge_length_m: float | None
    channel_map: str | None
    untimed: Rows = ()
    data_scale: float = 1.0
    first_m: float | None = None


class RingBuffer:
    in_order = True

    def __init__(self, folder: Path, keep_s: float) -> None:
        """What the last daemon left is kept as if it had just come."""
        self._folder, self._keep_s, self._lock = folder, keep_s, threading.Lock()
        self._segments: deque[tuple[float, BufferSegment]] = deque()
        self._number = 0
        for path in sorted(folder.glob("*")):
            try:
                with path.open("rb") as file:
                    segment = BufferSegment(**json.loads(file.readline(_LONGEST_HEAD)))
                    size = file.tell() + 4 * segment.channels * segment.samples
                if path != self._path(segment) or path.stat().st_size != size:
                    raise ValueError("it was cut short")
            except (ValueError, TypeError):
                path.unlink()
            else:
                self._segments.append((time.monotonic(), segment))
                self._number = segment.number

    def add(self, frames: Sequence[Mapped]) -> None:
        run: list[Frame] = []
        samples, run_map = 0, None
        for frame, channel_map in frames:
            if run and (channel_map != run_map or not _continues(run[0], samples, frame)):
                self._write(run, run_map)
                run, samples = [], 0
            run.append(frame)
            samples, run_map = samples + frame.samples, channel_map
        if run:
            self._write(run, run_map)

    def forget_old(self, longer_s: float = 0.0) -> None:
        while self._segments and time.monotonic() - self._segments[0][0] > self._keep_s + longer_s:
            with self._lock:
                _, segment = self._segments.popleft()
            self._path(segment).unlink(missing_ok=True)

    def arrivals(self, after: int) -> list[BufferSegment]:
        with self._lock:
            return [segment for _, segment in self._segments if segment.number > after]

    def covering(self, start_ns: int, stop_ns: int) -> list[BufferSegment]:
        with self._lock:
            found = [p for _, p in self._segments if p.end_ns > start_ns and p.start_ns < stop_ns]
        return sorted(found, key=lambda segment: segment.start_ns)

    def frames(
        self,
        stretches: Sequence[BufferSegment],
        start_ns: int,
        stop_ns: int,
        channels: tuple[int, int] | None = None,
    ) -> Iterator[Mapped]:
        """Samples that came twice are given once. Any other overlap is left to be flagged."""
        last = None
        for segment in stretches:
            try:
                frame = self._read(segment, channels or (0, segment.channels))
            except FileNotFoundError:
                continue
            per_ns = float(frame.rate_hz) / SECOND_NS
            first = max(math.ceil((start_ns - frame.start_ns) * per_ns), _repeated(last, frame))
            stop = min(math.ceil((stop_ns - frame.start_ns) * per_ns), frame.samples)
            if first < stop:
                last, first_ns = frame, sample_time_ns(frame.start_ns, first, frame.rate_hz)
                cut = replace(frame, start_ns=first_ns, data=frame.data[:, first:stop])
                yield cut, segment.channel_map

    def _path(self, segment: BufferSegment) -> Path:
        return self._folder / f"{segment.number:012d}.segment"

    def _write(self, run: Sequence[Frame], channel_map: str | None) -> None:
        first, samples = run[0], sum(frame.samples for frame in run)
        self._number += 1
        segment = BufferSegment(
            number=self._number,
            start_ns=first.start_ns,
            end_ns=run[-1].end_ns,
            rate_hz=str(first.rate_hz),
            channels=first.channels,
            samples=samples,
            unit=first.unit,
            spacing_m=first.spacing_m,
            gauge_length_m=first.gauge_length_m,
            channel_map=channel_map,
            untimed=first.untimed,
            data_scale=first.data_scale,
            first_m=first.first_m,
        )
        with replacing(self._path(segment), durable=False) as file:
            file.write(json.dumps(asdict(segment)).encode() + b"\n")
            for row in range(0, first.channels, _TILE):
                rows = [frame.data[row : row + _TILE] for frame in run]
                tile = np.empty((len(rows[0]), samples), "<f4")
                file.write(np.concatenate(rows, axis=1, out=tile).data)
        with self._lock:
            self._segments.append((time.monotonic(), segment))

    def _read(self, segment: BufferSegment, channels: tuple[int, int]) -> Frame:
        first, stop = (min(each, segment.channels) for each in channels)
        with self._path(segment).open("rb", buffering=0) as file:
            file.seek(-4 * segment.samples * (segment.channels - first), os.SEEK_END)
            data = np.frombuffer(file.read(4 * segment.samples * (stop - first)), "<f4")
        return Frame(
            *(segment.start_ns, Fraction(segment.rate_hz), data.reshape(-1, segment.samples)),
            *(segment.unit, segment.spacing_m, segment.gauge_length_m),
            untimed=tuple(
                (max(low, first) - first, min(high, stop) - first)
                for low, high in segment.untimed
                if low < stop and high > first
            ),
            data_scale=segment.data_scale,
            first_m=along_fibre_m(segment.first_m, segment.spacing_m, first),
        )


def _continues(first: Frame, samples: int, frame: Frame) -> bool:
    def setup(each: Frame) -> tuple[object, ...]:
        fibre = each.spacing_m, each.gauge_length_m, each.data_scale, each.first_m
        return each.channels, each.rate_hz, each.unit, each.untimed, fibre

    due_ns = sample_time_ns(first.start_ns, samples, first.rate_hz)
    return (
        abs(frame.start_ns - due_ns) <= _SEAMLESS_NS
        and setup(frame) == setup(first)
        and 4 * first.channels * (samples + frame.samples) <= _SEGMENT_BYTES
    )


def _repeated(last: Frame | None, frame: Frame) -> int:
    """How many of the frame's first samples `last` holds too, with the same values."""
    if last is None or frame.start_ns >= last.end_ns:
        return 0
    place = round((frame.start_ns - last.start_ns) * last.rate_hz / SECOND_NS)
    again = last.data[:, place : place + frame.samples]
    same = np.array_equal(again, frame.data[:, : again.shape[1]], equal_nan=True)
    return again.shape[1] if same else 0
