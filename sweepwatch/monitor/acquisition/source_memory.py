"""A vibrator's state: changed at once, and written down as soon as the disk takes it."""

import asyncio
import math
import sqlite3
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import structlog

from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import (
    BY_A_PERSON,
    OUT_OF_CONTROL,
    Cause,
    load_state,
    save_state,
)
from sweepwatch.timebase import SECOND_NS, to_ns

log = structlog.get_logger()


class UnsavedError(SweepwatchError):
    pass


class SourceMemory:
    def __init__(self, name: str, store: Store) -> None:
        self._name, self._store = name, store
        self.state = self._saved = load_state(store, name)
        self.stops = 0  # times it had cause to latch, other than a fault that a reset may mend
        self.hazard_at = -math.inf  # when it was last found out of control
        self._writing = threading.Lock()
        self._clock_offset_ns = time.time_ns() - time.monotonic_ns()

    def change(self, **changes: Any) -> None:
        self.state = replace(self.state, **changes)

    def latch(self, cause: Cause, reason: str) -> None:
        """Every cause is kept, each with its first reason."""
        self.stops += cause != Cause.DRIVE_FAULT
        if cause not in self.state.latches:
            self.change(latches={**self.state.latches, cause: reason})
            if cause in OUT_OF_CONTROL:
                self.hazard_at = time.monotonic()
            if cause not in BY_A_PERSON:
                log.error("source latched", source=self._name, cause=cause.value, reason=reason)

    async def save(self) -> None:
        try:
            if self._saved != self.state or self._writing.locked():
                await asyncio.to_thread(self._write)
        except sqlite3.Error as error:
            raise UnsavedError(
                f"the state of {self._name} has changed, but a restart would forget it: {error}"
            ) from error

    async def try_to_save(self) -> None:
        with suppress(UnsavedError):
            await self.save()

    def now_ns(self) -> int:
        """On the clock that the state's times are on, which steps only in `follow_clock`."""
        return time.monotonic_ns() + self._clock_offset_ns

    def follow_clock(self, rest_s: float) -> None:
        """Intervals and rests are real time: a step of the clock neither cuts nor adds to them."""
        now_ns = time.time_ns()
        step_ns = now_ns - self.now_ns()
        self._clock_offset_ns += step_ns
        if (started_ns := self.state.last_start_ns) is None:
            return
        if abs(step_ns) > SECOND_NS:
            rested_ns = self.state.rest_until_ns + step_ns
            self.change(last_start_ns=started_ns + step_ns, rest_until_ns=rested_ns)
        elif started_ns > now_ns:  # it went back while the daemon was down
            self.change(last_start_ns=now_ns, rest_until_ns=now_ns + to_ns(rest_s))

    def _write(self) -> None:
        with self._writing:  # the state is read in here, so an older one cannot be written last
            state = self.state
            save_state(self._store, self._name, state)
            self._saved = state
