"""One channel's records, put in time order and rid of what came twice."""

from bisect import insort
from collections import deque
from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats

_SEAMLESS_NS = 1000  # miniSEED 2 rounds a timestamp to a microsecond


@dataclass
class Segment:
    start_ns: int
    end_ns: int
    samples: Floats
    untimed: bool  # its timestamp is not to be trusted
    arrived_s: float  # counted in data given out, so that an outage ages nothing
    used: int = 0

    @property
    def left(self) -> int:
        return len(self.samples) - self.used


class ChannelQueue:
    """`ready` segments follow on from what was given out. `early` ones lie beyond a hole."""

    def __init__(self, period_ns: float, filling_s: float) -> None:
        self._period_ns, self.filling_s = period_ns, filling_s
        self.discarded = self.dropped_records = self.clock_steps = 0
        self.restart()

    def restart(self) -> None:
        self.ready: deque[Segment] = deque()
        self.early: list[Segment] = []
        self.missing = False  # no longer waited for
        self.early_in_a_row = 0  # of the latest records, each following on from the one before
        self._ready_samples = self._early_samples = 0
        self._came_early = 0  # samples, since a record last came in its turn
        self._last: Segment | None = None
        self._conflict_end_ns: int | None = None

    @property
    def started(self) -> bool:
        return self._last is not None

    @property
    def held(self) -> bool:
        return bool(self.ready or self.early)

    @property
    def backlog(self) -> int:
        """In samples. Stray records, or a clock that is far ahead, must hurry no other channel."""
        early = 0 if self.missing else min(self._early_samples, self._came_early)
        return self._ready_samples + early

    @property
    def head_ns(self) -> int:
        segment = self.ready[0] if self.ready else self.early[0]
        return segment.start_ns + round(segment.used * self._period_ns)

    def add(self, segment: Segment, done_ns: int | None) -> bool:
        """Whether any of it was kept. Nothing before `done_ns` is wanted any more."""
        conflict_end_ns, self._conflict_end_ns = self._conflict_end_ns, None
        if conflict_end_ns is not None and not self._between(conflict_end_ns, segment.start_ns):
            # It carries on from a record that gave old times new values: the clock went back.
            segment.untimed = True
        front_ns = self._front_ns(done_ns)
        if front_ns is None or self._between(front_ns, segment.start_ns) > 0:
            follows = self.early and not self._between(self.early[-1].end_ns, segment.start_ns)
            self.early_in_a_row = self.early_in_a_row + 1 if follows else 1
            insort(self.early, segment, key=lambda each: each.start_ns)
            self._early_samples += segment.left
            self._came_early += segment.left
            kept = True
        elif kept := self._append(segment, front_ns):
            self._came_early = 0
            self.catch_up(done_ns)
        elif self._conflicts(segment):
            self._conflict_end_ns = segment.end_ns
        if kept and conflict_end_ns is not None:
            self.clock_steps += not self._between(conflict_end_ns, segment.start_ns)
        return kept

    def catch_up(self, done_ns: int | None) -> None:
        """Make ready the early segments that no hole now precedes."""
        while self.early and (front_ns := self._front_ns(done_ns)) is not None:
            if self._between(front_ns, self.early[0].start_ns) > 0:
                return
            self._append(self._pop_early(), front_ns)

    def seamless(self, most: int) -> int:
        """How many samples one timestamp can stand for. It gives up on a hole before them."""
        if not self.ready:
            self._make_ready(self._pop_early())
        count, first = 0, self.ready[0]
        for segment in self.ready:
            due_ns = round((first.used + count - segment.used) * self._period_ns) + first.start_ns
            alike = (
                abs(segment.start_ns - due_ns) <= _SEAMLESS_NS and segment.untimed == first.untimed
            )
            if count >= most or not alike:
                break
            count += segment.left
        return count

    def pop_into(self, row: Floats) -> None:
        done = 0
        while done < len(row):
            segment = self.ready[0]
            part = segment.samples[segment.used : segment.used + len(row) - done]
            row[done : done + len(part)] = part
            done, segment.used = done + len(part), segment.used + len(part)
            if not segment.left:
                self.ready.popleft()
        self._ready_samples -= done

    def forget_early(self, after_ns: int, arrived_before_s: float) -> None:
        """Drop what came long ago and is still far in the future: its timestamp was wrong."""
        for place in (0, -1):
            while self.early and self.early[place].start_ns > after_ns:
                if self.early[place].arrived_s >= arrived_before_s:
                    break
                self._drop(self._pop_early(place))

    def _between(self, from_ns: int, to_ns: int) -> int:
        """In whole samples."""
        return round((to_ns - from_ns) / self._period_ns)

    def _front_ns(self, done_ns: int | None) -> int | None:
        return self.ready[-1].end_ns if self.ready else done_ns

    def _conflicts(self, segment: Segment) -> bool:
        """Whether it gives other values to times that the last segment covered."""
        if self._last is None:
            return False
        place = self._between(self._last.start_ns, segment.start_ns)
        old, new = self._last.samples[max(place, 0) :], segment.samples[max(-place, 0) :]
        return not np.array_equal(old[: len(new)], new[: len(old)], equal_nan=True)

    def _append(self, segment: Segment, front_ns: int) -> bool:
        repeated = self._between(segment.start_ns, front_ns)
        if repeated >= segment.left or (repeated and self._conflicts(segment)):
            self._drop(segment)
            return False
        segment.used = repeated
        self.discarded += repeated
        self._make_ready(segment)
        return True

    def _make_ready(self, segment: Segment) -> None:
        self.ready.append(segment)
        self._ready_samples += segment.left
        self._last, self.missing, self.early_in_a_row = segment, False, 0

    def _pop_early(self, place: int = 0) -> Segment:
        segment = self.early.pop(place)
        self._early_samples -= segment.left
        return segment

    def _drop(self, segment: Segment) -> None:
        self.discarded += segment.left
        self.dropped_records += 1
        self.early_in_a_row = 0
