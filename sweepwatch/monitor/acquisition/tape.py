"""The last minutes of a live stream on disk, from which shots that nobody announced are cut.

A piece is one file: a line of JSON, then float32 channel × time.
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

from sweepwatch.drivers.frame import Frame, Rows
from sweepwatch.monitor.store.files import replacing
from sweepwatch.timebase import SECOND_NS, sample_time_ns

_PIECE_BYTES = 16 * 2**20
_LONGEST_HEAD = 2**20
_SEAMLESS_NS = 100
_TILE = 256  # channels transposed at a time, to stay in cache

Mapped = tuple[Frame, str | None]  # with its channel map


@dataclass(frozen=True)
class Piece:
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


class Tape:
    in_order = True

    def __init__(self, folder: Path, keep_s: float) -> None:
        """What the last daemon left is kept as if it had just come."""
        self._folder, self._keep_s, self._lock = folder, keep_s, threading.Lock()
        self._pieces: deque[tuple[float, Piece]] = deque()
        self._number = 0
        for path in sorted(folder.glob("*")):
            try:
                with path.open("rb") as file:
                    piece = Piece(**json.loads(file.readline(_LONGEST_HEAD)))
                    size = file.tell() + 4 * piece.channels * piece.samples
                if path != self._path(piece) or path.stat().st_size != size:
                    raise ValueError("it was cut short")
            except (ValueError, TypeError):
                path.unlink()
            else:
                self._pieces.append((time.monotonic(), piece))
                self._number = piece.number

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
        while self._pieces and time.monotonic() - self._pieces[0][0] > self._keep_s + longer_s:
            with self._lock:
                _, piece = self._pieces.popleft()
            self._path(piece).unlink(missing_ok=True)

    def arrivals(self, after: int) -> list[Piece]:
        with self._lock:
            return [piece for _, piece in self._pieces if piece.number > after]

    def covering(self, start_ns: int, stop_ns: int) -> list[Piece]:
        with self._lock:
            found = [p for _, p in self._pieces if p.end_ns > start_ns and p.start_ns < stop_ns]
        return sorted(found, key=lambda piece: piece.start_ns)

    def frames(
        self,
        stretches: Sequence[Piece],
        start_ns: int,
        stop_ns: int,
        channels: tuple[int, int] | None = None,
    ) -> Iterator[Mapped]:
        """Samples that came twice are given once. Any other overlap is left to be flagged."""
        last = None
        for piece in stretches:
            try:
                frame = self._read(piece, channels or (0, piece.channels))
            except FileNotFoundError:
                continue
            per_ns = float(frame.rate_hz) / SECOND_NS
            first = max(math.ceil((start_ns - frame.start_ns) * per_ns), _repeated(last, frame))
            stop = min(math.ceil((stop_ns - frame.start_ns) * per_ns), frame.samples)
            if first < stop:
                last, first_ns = frame, sample_time_ns(frame.start_ns, first, frame.rate_hz)
                cut = replace(frame, start_ns=first_ns, data=frame.data[:, first:stop])
                yield cut, piece.channel_map

    def _path(self, piece: Piece) -> Path:
        return self._folder / f"{piece.number:012d}.piece"

    def _write(self, run: Sequence[Frame], channel_map: str | None) -> None:
        first, samples = run[0], sum(frame.samples for frame in run)
        self._number += 1
        piece = Piece(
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
        )
        with replacing(self._path(piece), durable=False) as file:
            file.write(json.dumps(asdict(piece)).encode() + b"\n")
            for row in range(0, first.channels, _TILE):
                rows = [frame.data[row : row + _TILE] for frame in run]
                tile = np.empty((len(rows[0]), samples), "<f4")
                file.write(np.concatenate(rows, axis=1, out=tile).data)
        with self._lock:
            self._pieces.append((time.monotonic(), piece))

    def _read(self, piece: Piece, channels: tuple[int, int]) -> Frame:
        first, stop = (min(each, piece.channels) for each in channels)
        with self._path(piece).open("rb", buffering=0) as file:
            file.seek(-4 * piece.samples * (piece.channels - first), os.SEEK_END)
            data = np.frombuffer(file.read(4 * piece.samples * (stop - first)), "<f4")
        return Frame(
            *(piece.start_ns, Fraction(piece.rate_hz), data.reshape(-1, piece.samples)),
            *(piece.unit, piece.spacing_m, piece.gauge_length_m),
            untimed=tuple(
                (max(low, first) - first, min(high, stop) - first)
                for low, high in piece.untimed
                if low < stop and high > first
            ),
            data_scale=piece.data_scale,
        )


def _continues(first: Frame, samples: int, frame: Frame) -> bool:
    def setup(each: Frame) -> tuple[object, ...]:
        fibre = each.spacing_m, each.gauge_length_m, each.data_scale
        return each.channels, each.rate_hz, each.unit, each.untimed, fibre

    due_ns = sample_time_ns(first.start_ns, samples, first.rate_hz)
    return (
        abs(frame.start_ns - due_ns) <= _SEAMLESS_NS
        and setup(frame) == setup(first)
        and 4 * first.channels * (samples + frame.samples) <= _PIECE_BYTES
    )


def _repeated(last: Frame | None, frame: Frame) -> int:
    """How many of the frame's first samples `last` holds too, with the same values."""
    if last is None or frame.start_ns >= last.end_ns:
        return 0
    place = round((frame.start_ns - last.start_ns) * last.rate_hz / SECOND_NS)
    again = last.data[:, place : place + frame.samples]
    same = np.array_equal(again, frame.data[:, : again.shape[1]], equal_nan=True)
    return again.shape[1] if same else 0
