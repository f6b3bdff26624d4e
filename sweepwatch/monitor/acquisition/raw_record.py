"""One stream's share of a shot on disk.

STREAM.f32 is a run of chunks, each float32 channel × time, so that a block of channels is a
few long reads. STREAM.json has the chunks' lengths and every frame's timestamp.
"""

import json
import os
import re
from fractions import Fraction
from itertools import accumulate
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.recording import Layout, Recording
from sweepwatch.errors import InputError
from sweepwatch.monitor.store.files import replacing
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS

_CHUNK_BYTES = 16 * 2**20
_TILE = 256  # channels transposed at a time, to stay in cache
_MOST_DRIFT = 2e-4
_ABOUT = ("unit", "spacing_m", "gauge_length_m", "data_scale", "first_m")


class RawRecordWriter:
    def __init__(self, folder: Path, stream: str, first: Frame) -> None:
        self._index_path = folder / f"{stream}.json"
        self._file = (folder / f"{stream}.f32").open("wb")
        self._shape = first.channels, first.rate_hz
        self._about = {key: getattr(first, key) for key in _ABOUT}
        self._untimed: set[tuple[int, int]] = set()
        self._chunk = np.empty((first.channels, max(_CHUNK_BYTES // 4 // first.channels, 1)), "<f4")
        self._filled = 0
        self._chunks: list[int] = []
        self._frames: list[tuple[int, int]] = []
        self._changed = False

    def add(self, frame: Frame) -> None:
        self._changed |= (frame.channels, frame.rate_hz) != self._shape
        if self._changed:
            return
        self._frames.append((frame.start_ns, frame.samples))
        self._untimed.update(frame.untimed)
        done = 0
        while done < frame.samples:
            count = min(frame.samples - done, self._chunk.shape[1] - self._filled)
            for row in range(0, frame.channels, _TILE):
                rows = slice(row, row + _TILE)
                self._chunk[rows, self._filled : self._filled + count] = frame.data[
                    rows, done : done + count
                ]
            done, self._filled = done + count, self._filled + count
            if self._filled == self._chunk.shape[1]:
                self._flush()

    def finish(self) -> None:
        with self._file:
            self._flush()
            self._file.flush()
            os.fsync(self._file.fileno())
        index = {
            "channels": self._shape[0],
            "rate_hz": str(self._shape[1]),
            "layout_changed": self._changed,
            "chunks": self._chunks,
            "frames": self._frames,
            "untimed": sorted(self._untimed),
            **self._about,
        }
        with replacing(self._index_path) as file:
            file.write(json.dumps(index).encode())

    def abandon(self) -> None:
        self._file.close()

    def _flush(self) -> None:
        if self._filled:
            self._file.write(np.ascontiguousarray(self._chunk[:, : self._filled]).data)
            self._chunks.append(self._filled)
            self._filled = 0


class RawRecord(Recording):
    def __init__(
        self, folder: Path, stream: str, jitter_s: float = 2e-6, channel_map: str | None = None
    ) -> None:
        self._path = folder / f"{stream}.f32"
        index = json.loads((folder / f"{stream}.json").read_bytes())
        self._chunks: list[int] = index["chunks"]
        self.nominal_rate_hz = Fraction(index["rate_hz"])
        start_ns, rate_hz, gaps, problem = _clock(index["frames"], self.nominal_rate_hz, jitter_s)
        untimed = frozenset(row for rows in index.get("untimed", ()) for row in range(*rows))
        if len(untimed) == index["channels"]:
            problem = Quality.TIMING
        # None in a raw record of release 0.1.0, which left an OptoDAS header's dataScale out.
        self.data_scale: float | None = index.get("data_scale")
        self.gain = 1.0  # applied on reading
        spacing_m = index["spacing_m"]
        if self.data_scale is None:
            spacing_m = corrected_spacing_m(spacing_m, channel_map)
        self.layout = Layout(
            index["channels"],
            sum(self._chunks),
            rate_hz,
            start_ns,
            spacing_m=spacing_m,
            gauge_length_m=index["gauge_length_m"],
            unit=index["unit"],
            gaps=gaps,
            problem=Quality.LAYOUT_CHANGED if index["layout_changed"] else problem,
            untimed=untimed,
            first_m=index.get("first_m"),
        )

    def read(self, first: int, stop: int) -> Floats:
        stop, channels = min(stop, self.layout.channels), self.layout.channels
        data = np.empty((stop - first, self.layout.samples), np.float32)
        pieces = [
            (done, count, 4 * (done * channels + first * count), 4 * count * (stop - first))
            for done, count in zip(accumulate(self._chunks, initial=0), self._chunks, strict=False)
        ]
        with self._path.open("rb", buffering=0) as file:
            for _, _, offset, size in pieces:  # so that the disk works on them all at once
                os.posix_fadvise(file.fileno(), offset, size, os.POSIX_FADV_WILLNEED)
            for done, count, offset, size in pieces:
                raw = os.pread(file.fileno(), size, offset)
                if len(raw) < size:
                    raise InputError(f"{self._path} is shorter than its index says")
                data[:, done : done + count] = np.frombuffer(raw, "<f4").reshape(-1, count)
        if self.gain != 1:
            data *= np.float32(self.gain)
        return data


def corrected_spacing_m(stored_m: float | None, channel_map: str | None) -> float | None:
    """Release 0.1.0 multiplied an OptoDAS spacing by roiDec, with which its channel map ends."""
    found = re.search(r":(\d+)(\.0)?$", channel_map or "")
    return stored_m / int(found[1]) if stored_m and found else stored_m


def _clock(
    frames: list[list[int]], rate_hz: Fraction, jitter_s: float
) -> tuple[int, Fraction, int, Quality]:
    """The start and true rate that the timestamps show, their gaps, and any fault."""
    starts, counts = np.array(frames, np.int64).T
    expected_s = (np.cumsum(counts) - counts) / float(rate_hz)
    late_s = (starts - starts[0]) / SECOND_NS - expected_s
    first_ns = int(starts[0])
    if np.abs(late_s).max() <= 1e-9:
        return first_ns, rate_hz, 0, Quality.OK
    if gaps := int((np.diff(late_s) > max(0.5 / rate_hz, 2 * jitter_s)).sum()):
        return first_ns, rate_hz, gaps, Quality.GAP
    # A clock that drifts steadily is only a slightly different rate.
    drift, offset_s = np.polyfit(expected_s, late_s, 1) if len(frames) > 3 else (0.0, 0.0)
    if abs(drift) > _MOST_DRIFT or np.abs(late_s - offset_s - drift * expected_s).max() > jitter_s:
        return first_ns, rate_hz, 0, Quality.TIMING
    if abs(drift) * expected_s[-1] < jitter_s:
        return first_ns + round(late_s.mean() * SECOND_NS), rate_hz, 0, Quality.OK
    true_rate_hz = Fraction(float(rate_hz) / (1 + drift))
    return first_ns + round(offset_s * SECOND_NS), true_rate_hz, 0, Quality.OK
