"""Giving out files in the order of their data, also while an archive is still being copied in."""

import math
import time
from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath

from sweepwatch.drivers.folder.scan import Pending
from sweepwatch.timebase import SECOND_NS

_FRESH_NS = 600 * SECOND_NS  # data newer than this come from an instrument, and not an archive
_PAUSES = 3  # a copy is over after this many times its longest pause


class CopyWatch:
    """When a new file is older than the last, one older still may follow, so all of them wait.

    The first file after a silence may be the first of such a copy, and waits too.
    """

    def __init__(self, lull_s: float, silence_s: float) -> None:
        self._least_lull_s, self._silence_s = lull_s, silence_s
        self._lull_s = lull_s
        self._doubted_at = self._arrived_at = -math.inf
        self._last_end_ns = 0

    def note(self, files: Iterable[Pending]) -> None:
        """Files whose span of time has just been read."""
        for file in sorted(files, key=lambda each: each.still_since):
            if not file.span_ns:
                continue
            first = file.still_since - self._arrived_at > self._silence_s
            if first or file.span_ns[1] < self._last_end_ns:
                pause_s = file.still_since - self._doubted_at
                if pause_s > 2 * self._lull_s:
                    self._lull_s = self._least_lull_s
                else:
                    self._lull_s = max(self._lull_s, min(_PAUSES * pause_s, self._silence_s))
                self._doubted_at = max(self._doubted_at, file.still_since)
            self._arrived_at = max(self._arrived_at, file.still_since)
            self._last_end_ns = file.span_ns[1]

    def in_order(
        self,
        ready: Iterable[tuple[PurePosixPath, Pending]],
        pending: Mapping[PurePosixPath, Pending],
        has_begun: bool,
        writing_since: float = math.inf,
    ) -> list[tuple[PurePosixPath, Pending]]:
        """Those that need not wait. Once the stream `has_begun`, fresh data never do.

        `writing_since` is when a file was begun that still has a temporary name.
        """
        if self._is_copying(pending.values(), writing_since):
            fresh_ns = time.time_ns() - _FRESH_NS if has_begun else math.inf
            ready = (each for each in ready if not each[1].span_ns or each[1].span_ns[1] > fresh_ns)
        return sorted(ready, key=lambda each: each[1].span_ns or (0, 0))

    def _is_copying(self, pending: Iterable[Pending], writing_since: float) -> bool:
        now, over_at = time.monotonic(), self._doubted_at + self._lull_s
        if now < over_at:
            return True
        # A large file that was begun in time may yet turn out to be older.
        unread = any(not each.dated and each.noticed <= over_at for each in pending)
        return (unread or writing_since <= over_at) and now < over_at + self._silence_s
