"""Join records that arrive one channel at a time into frames of all channels."""

from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.frame import Frame
from sweepwatch.timebase import SECOND_NS, sample_time_ns

_ON_GRID = 0.05  # samples


@dataclass
class _Record:
    start_ns: int
    samples: Floats
    used: int = 0


@dataclass
class _Channel:
    records: deque[_Record] = field(default_factory=deque)
    end_ns: int | None = None


class FrameAssembler:
    """A channel that is more than `patience_s` behind the others, or off their grid, is NaN."""

    def __init__(self, channels: int, rate_hz: Fraction, patience_s: float) -> None:
        self.rate_hz = rate_hz
        self.discarded = 0  # samples that came too late or off the grid
        self._channels = [_Channel() for _ in range(channels)]
        self._patience_ns = round(patience_s * SECOND_NS)
        self._period_ns = float(SECOND_NS / rate_hz)
        self._done_ns: int | None = None
        self._newest_ns = 0
        self._empty = channels

    def add(self, index: int, start_ns: int, samples: Floats) -> list[Frame]:
        if not len(samples):
            return []
        channel, frames = self._channels[index], []
        if channel.end_ns is not None and start_ns < channel.end_ns - self._period_ns / 2:
            # This channel's clock went back. Start afresh, and let the timestamps tell.
            frames = self.flush()
        channel.end_ns = sample_time_ns(start_ns, len(samples), self.rate_hz)
        late = 0 if self._done_ns is None else round((self._done_ns - start_ns) / self._period_ns)
        late = min(max(late, 0), len(samples))
        self.discarded += late
        if late < len(samples):
            self._empty -= not channel.records
            channel.records.append(_Record(start_ns, samples, late))
            self._newest_ns = max(self._newest_ns, channel.end_ns)
        return frames + self._emit(self._patience_ns)

    def flush(self) -> list[Frame]:
        frames = self._emit(0)
        self._done_ns, self._newest_ns = None, 0
        for channel in self._channels:
            channel.end_ns = None
        return frames

    def _head_ns(self, channel: _Channel) -> int:
        record = channel.records[0]
        return record.start_ns + round(record.used * self._period_ns)

    def _emit(self, patience_ns: int) -> list[Frame]:
        frames = []
        while self._empty < len(self._channels):
            waited_ns = self._newest_ns - (self._done_ns or 0)
            if self._empty and waited_ns <= patience_ns:
                break
            heads = {i: self._head_ns(c) for i, c in enumerate(self._channels) if c.records}
            first_ns = min(heads.values())
            if self._empty and self._newest_ns - first_ns <= patience_ns:
                break
            frames.append(self._take(heads, first_ns))
        return frames

    def _take(self, heads: dict[int, int], first_ns: int) -> Frame:
        due = {i: head for i, head in heads.items() if head - first_ns < 0.75 * self._period_ns}
        # Most channels are right: the median sets the grid.
        start_ns = sorted(due.values())[(len(due) - 1) // 2]
        records = {index: self._channels[index].records[0] for index in due}
        lengths = [len(record.samples) - record.used for record in records.values()]
        lengths += [round((heads[i] - start_ns) / self._period_ns) for i in heads if i not in due]
        count = max(min(lengths), 1)
        data = np.full((len(self._channels), count), np.nan, np.float32)
        for index, record in records.items():
            if abs(due[index] - start_ns) <= max(_ON_GRID * self._period_ns, 2000):
                data[index] = record.samples[record.used : record.used + count]
            else:
                self.discarded += count
            record.used += count
            if record.used == len(record.samples):
                self._channels[index].records.popleft()
                self._empty += not self._channels[index].records
        frame = Frame(start_ns, self.rate_hz, data)
        self._done_ns = frame.end_ns
        return frame
