"""Is a drive that was told to stop really stopping?"""

import time
from collections import deque
from enum import StrEnum

from sweepwatch.monitor.acquisition.interlocks import STANDSTILL_HZ

# A rotor out of control must be an alert within 10 s, and the alert rules run every 2 s.
SILENCE_S = 5.0
_PROGRESS_S = 3.0
_LAST_CHANCE_S = 1.0  # to be heard in, for a drive that was silent before the stop
_LEAST_FALL = 0.02  # of the speed: more than the ripple of a drive's steady output


class RotorState(StrEnum):
    AT_REST = "at_rest"
    SWEEPING = "sweeping"
    STOPPING = "stopping"  # told to, and it is too soon to say
    SLOWING = "slowing"
    COASTING = "coasting"  # the drive shows standstill, but may have let go of a turning rotor
    NOT_SLOWING = "not_slowing"
    LAST_SEEN_AT_REST = "last_seen_at_rest"  # locked out, and its drive has since gone silent
    UNKNOWN = "unknown"  # the drive does not answer


class StopCheck:
    """From the stop word to standstill. It may take the source's `stop_s`, and `SILENCE_S` more.

    In every `_PROGRESS_S` the speed must fall at half the rate that this allows, at least: an
    S-shaped ramp begins and ends gently.
    """

    def __init__(self, stop_s: float, heard: float | None = None) -> None:
        """`heard` is when the drive last answered, on the monotonic clock."""
        self._allowed_s, self._began = stop_s + SILENCE_S, time.monotonic()
        self._heard = self._began if heard is None else heard
        self._first_heard: float | None = None
        self._missed = False  # so that a stall of this process is not taken for the drive's
        self._peak_hz = 0.0
        self._recent: deque[tuple[float, float]] = deque()

    def miss(self) -> None:
        self._missed = True

    def observe(self, speed_hz: float) -> None:
        now = self._heard = time.monotonic()
        self._missed = False
        if self._first_heard is None:
            self._first_heard = now
        self._peak_hz = max(self._peak_hz, abs(speed_hz))
        self._recent.append((now, abs(speed_hz)))
        while len(self._recent) > 1 and now - self._recent[1][0] >= _PROGRESS_S:
            self._recent.popleft()

    @property
    def verdict(self) -> RotorState:
        now = time.monotonic()
        if self._missed and now - self._heard > SILENCE_S and now - self._began > _LAST_CHANCE_S:
            return RotorState.UNKNOWN
        if self._first_heard is None:
            return RotorState.STOPPING
        (then, then_hz), (last, last_hz) = self._recent[0], self._recent[-1]
        due_hz = self._peak_hz * (last - then) / self._allowed_s / 2
        stalled = last - then >= _PROGRESS_S and then_hz - last_hz < due_hz
        if stalled or last - self._first_heard > self._allowed_s:
            return RotorState.NOT_SLOWING
        slowing = then_hz - last_hz >= max(_LEAST_FALL * then_hz, STANDSTILL_HZ)
        return RotorState.SLOWING if slowing or last - then >= _PROGRESS_S else RotorState.STOPPING
