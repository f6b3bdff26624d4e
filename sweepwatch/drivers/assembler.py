"""Join records that arrive one channel at a time into frames of all channels."""

import time
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.channel_queue import ChannelQueue, Segment
from sweepwatch.drivers.frame import Frame, row_ranges
from sweepwatch.timebase import SECOND_NS, sample_time_ns

_ON_GRID = 0.05  # samples
_ON_GRID_NS = 2000  # miniSEED 2 rounds each of two timestamps to a microsecond
_SAME_SAMPLE = 0.75  # starts that are closer than this, in samples, go into one frame
_FRAME_S = 0.25  # records are joined up to this length
_LEAP_RECORDS = 2  # one record far in the future is a wrong timestamp; more are an outage's end


class FrameAssembler:
    """A channel that is off the others' grid, or too far behind them, is NaN.

    A channel is waited for until another holds `patience_s` more data than its record can take
    to fill, and then for `grace_s` of the `clock`, because a server may replay a backlog station
    by station. From then on it is missing, and is given only `patience_s`, until it is back.
    """

    def __init__(
        self,
        channels: int,
        rate_hz: Fraction,
        patience_s: float,
        filling_s: float = 0.0,
        grace_s: float = 0.0,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`filling_s` holds for each channel until a record of its own says otherwise."""
        self.rate_hz = rate_hz
        self._patience_s, self._grace_s, self._clock = patience_s, grace_s, clock
        self._period_ns = float(SECOND_NS / rate_hz)
        self._queues = [ChannelQueue(self._period_ns, filling_s) for _ in range(channels)]
        self._frame_samples = max(round(_FRAME_S * rate_hz), 1)
        self._off_grid = self._backlog = 0
        self._made_s = 0.0  # of frames so far
        self._astray_s = 0.0
        self._begin()

    @property
    def discarded(self) -> int:
        """Samples that came twice, too late or off the grid."""
        return self._off_grid + sum(queue.discarded for queue in self._queues)

    @property
    def dropped_records(self) -> int:
        return sum(queue.dropped_records for queue in self._queues)

    @property
    def clock_steps(self) -> int:
        """Those that the frames' timestamps do not show."""
        return max(queue.clock_steps for queue in self._queues)

    @property
    def filling_s(self) -> float:
        awaited = [queue for queue in self._queues if not queue.missing] or self._queues
        return max(queue.filling_s for queue in awaited)

    @property
    def absent(self) -> list[int]:
        """The rows that have been NaN for a while."""
        since_ns = (self._done_ns or 0) - self._patience_s * SECOND_NS
        return [
            row
            for row, (queue, given_ns) in enumerate(zip(self._queues, self._given_ns, strict=True))
            if (queue.missing and not queue.held) or (given_ns and given_ns < since_ns)
        ]

    def add(
        self,
        index: int,
        start_ns: int,
        samples: Floats,
        untimed: bool = False,
        filling_s: float | None = None,
        hold: bool = False,
    ) -> list[Frame]:
        """`filling_s` is the longest that a record of this size can take to fill.

        With `hold`, all frames but the first are left for `due`, which makes fewer and longer ones.
        """
        if not len(samples):
            return []
        queue, now_s, frames = self._queues[index], self._clock(), []
        queue.filling_s = queue.filling_s if filling_s is None else filling_s
        wait_s = self._wait_s(queue)
        if self._astray_s and self._astray_s > self._patience_s + self.filling_s:
            # With nothing but old times, the stream's clock was set: let the timestamps tell.
            frames = self._skip_to(queue) if queue.early_in_a_row else self.flush()
        end_ns = sample_time_ns(start_ns, len(samples), self.rate_hz)
        segment = Segment(start_ns, end_ns, samples, untimed, self._made_s)
        was_ready = bool(queue.ready)
        kept = queue.add(segment, self._done_ns)
        self._unready -= bool(queue.ready) - was_ready
        if self._done_ns is not None:
            horizon_ns = self._done_ns + round(wait_s * SECOND_NS)
            queue.forget_early(horizon_ns, self._made_s - 2 * wait_s - self._grace_s)
        self._count_strays(kept and not queue.missing, now_s, wait_s)
        self._backlog = max(self._backlog, queue.backlog)
        return frames if hold and self._done_ns is not None else frames + self.due()

    def due(self) -> list[Frame]:
        """The frames that are complete, or have waited long enough."""
        frames = []
        while not self._unready or self._can_go_on():
            frames.append(self._take())
        return frames

    def flush(self) -> list[Frame]:
        frames = []
        while any(queue.held for queue in self._queues):
            frames.append(self._take())
        self._begin()
        return frames

    def _skip_to(self, queue: ChannelQueue) -> list[Frame]:
        """Go on with a channel that was missing, now that the others have fallen silent."""
        frames = []
        while queue.missing and queue.early:
            frames.append(self._take())
        return frames

    def _begin(self) -> None:
        for queue in self._queues:
            queue.restart()
        self._done_ns: int | None = None
        self._given_ns = [0] * len(self._queues)
        self._unready, self._backlog = len(self._queues), 0
        self._overdue_since: float | None = None
        self._astray_s = 0.0
        self._strayed_at: float | None = None

    def _wait_s(self, queue: ChannelQueue) -> float:
        return self._patience_s + queue.filling_s

    def _count_strays(self, useful: bool, now_s: float, wait_s: float) -> None:
        """For how long only useless records have come. A pause between two counts for little."""
        if useful:
            self._astray_s, self._strayed_at = 0.0, None
            return
        if self._strayed_at is not None:
            self._astray_s += min(now_s - self._strayed_at, wait_s / 2)
        self._strayed_at = now_s

    def _is_awaited(self, queue: ChannelQueue) -> bool:
        if queue.ready:
            return False
        if queue.started or not queue.early:
            return True
        # Channels begin wherever their first records do.
        return self._is_far_ahead(queue)

    def _is_far_ahead(self, queue: ChannelQueue) -> bool:
        if self._done_ns is None or not queue.early:
            return False
        return queue.head_ns - self._done_ns > self._wait_s(queue) * SECOND_NS

    def _has_leapt(self) -> bool:
        """Whether every channel that is still waited for has moved on, beyond an outage."""
        return all(
            queue.missing
            or (
                queue.early_in_a_row >= _LEAP_RECORDS and (queue.ready or self._is_far_ahead(queue))
            )
            for queue in self._queues
        ) and any(queue.early for queue in self._queues)

    def _can_go_on(self) -> bool:
        """Whether to make a frame though some channel lacks its next sample."""
        if self._has_leapt():
            return True
        backlog_s = self._backlog * self._period_ns / SECOND_NS
        pressed, awaited = backlog_s > self._patience_s, []
        for queue in filter(self._is_awaited, self._queues):
            if not queue.missing and not (pressed and backlog_s > self._wait_s(queue)):
                self._overdue_since = None
                return False
            awaited.append(queue)
        if not all(queue.missing for queue in awaited):
            now_s = self._clock()
            self._overdue_since = now_s if self._overdue_since is None else self._overdue_since
            if now_s - self._overdue_since < self._grace_s:
                return False
            for queue in awaited:
                queue.missing = True
        if not pressed:  # or each hole of a lossy channel would add a grace to the stream's delay
            self._overdue_since = None
        return not awaited or pressed

    def _take(self) -> Frame:
        queues, period_ns = self._queues, self._period_ns
        heads = {row: queue.head_ns for row, queue in enumerate(queues) if queue.held}
        last_ns = min(heads.values()) + round(_SAME_SAMPLE * period_ns)
        due = {row: head for row, head in heads.items() if head < last_ns}
        # Most channels are right: the median sets the grid.
        start_ns = sorted(due.values())[(len(due) - 1) // 2]
        lengths = [queues[row].seamless(self._frame_samples) for row in due]
        lengths += [round((heads[row] - start_ns) / period_ns) for row in heads if row not in due]
        count = max(min(lengths), 1)
        self._done_ns = done_ns = sample_time_ns(start_ns, count, self.rate_hz)
        self._made_s += count * period_ns / SECOND_NS
        data, untimed = np.full((len(queues), count), np.nan, np.float32), []
        for row, head_ns in due.items():
            if queues[row].ready[0].untimed:
                untimed.append(row)
            queues[row].pop_into(data[row])
            if abs(head_ns - start_ns) <= max(_ON_GRID * period_ns, _ON_GRID_NS):
                self._given_ns[row] = done_ns
            else:
                data[row] = np.nan
                self._off_grid += count
        for row, queue in enumerate(queues):
            self._given_ns[row] = self._given_ns[row] or start_ns
            queue.catch_up(done_ns)
        self._unready = sum(not queue.ready for queue in queues)
        self._backlog = max(queue.backlog for queue in queues)
        return Frame(start_ns, self.rate_hz, data, untimed=row_ranges(untimed))
