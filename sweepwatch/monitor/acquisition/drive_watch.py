"""What is known of a rotor from its drive. Every reading passes through here, in any state."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import structlog

from sweepwatch.drivers.modbus import ModbusLink
from sweepwatch.drivers.vfd.drive import Drive, Feedback
from sweepwatch.errors import DeviceError
from sweepwatch.monitor.acquisition.interlocks import STANDSTILL_HZ
from sweepwatch.monitor.acquisition.source_memory import SourceMemory
from sweepwatch.monitor.acquisition.stop_check import SILENCE_S, RotorState, StopCheck
from sweepwatch.monitor.settings.sources import DriveSettings, Source
from sweepwatch.monitor.store.sources import Cause

log = structlog.get_logger()

_VERDICT_POLL_S = 0.05


def connect(settings: DriveSettings) -> Drive:
    return Drive(
        partial(ModbusLink, settings.host, settings.port, settings.unit_id, settings.timeout_s),
        settings.register_map,
        settings.full_scale_hz,
        settings.rotor_hz_per_drive_hz,
    )


class DriveWatch:
    def __init__(self, name: str, source: Source, drive: Drive, memory: SourceMemory) -> None:
        self._name, self._coast_s, self._stop_s = name, source.limits.coast_s, source.stop_s
        self._drive, self._memory = drive, memory
        self.feedback: Feedback | None = None  # None while the drive cannot be reached
        self.link_error: str | None = None
        self.commanded = False  # motion is asked for
        self._heard: float | None = None
        self._stop: StopCheck | None = None
        self._still_at = 0.0
        if memory.state.turning:  # the last process died with the rotor turning
            self.expect_stop()

    @property
    def stop_pending(self) -> bool:
        return self._stop is not None

    @property
    def at_rest(self) -> bool:
        return not (self.commanded or self._stop) and time.monotonic() >= self._still_at

    @property
    def still_in_s(self) -> float:
        return max(self._still_at - time.monotonic(), 0)

    @property
    def rotor(self) -> RotorState:
        if stop := self._stop:
            return stop.verdict
        if self.commanded:
            return RotorState.SWEEPING
        if self.feedback is None:
            isolated = self.link_error and self._memory.state.lock_outs and self.at_rest
            return RotorState.LAST_SEEN_AT_REST if isolated else RotorState.UNKNOWN
        return RotorState.AT_REST if self.at_rest else RotorState.COASTING

    async def verdict(self) -> RotorState:
        """What came of a stop, as soon as there is something to say."""
        while (rotor := self.rotor) == RotorState.STOPPING:
            await asyncio.sleep(_VERDICT_POLL_S)
        return rotor

    def expect_stop(self) -> None:
        """From now until the drive shows standstill. Saying it again buys no more time."""
        self.commanded = False
        if self._stop is None:
            self._stop = StopCheck(self._stop_s, self._heard)
            if self.link_error:
                self._stop.miss()
        if self._memory.state.turning:
            self.assume_coasting()

    def review(self) -> None:
        """Latch a stop that has failed. It needs no reading, so a hung request cannot delay it."""
        reason = self._stop and {
            RotorState.UNKNOWN: "the drive did not confirm the stop: it does not answer",
            RotorState.NOT_SLOWING: "the drive did not confirm the stop: it is not slowing",
        }.get(self._stop.verdict)
        if reason:
            self._memory.change(turning=True)
            self._memory.latch(Cause.STOP_UNCONFIRMED, reason)
        elif self.at_rest:
            self._memory.change(turning=False)

    def assume_coasting(self) -> None:
        """No drive reports a coasting rotor, so wait as long as one can take."""
        # A hazard lasts long enough for the alert rules to see it, however light the rotor.
        self.still_after(max(self._coast_s, SILENCE_S if self._memory.state.hazard else 0))

    def still_after(self, wait_s: float) -> None:
        self._still_at = time.monotonic() + wait_s

    def seen_at_rest(self) -> None:
        """On a person's word, for a drive that cannot say."""
        self._stop, self._still_at = None, 0.0
        self._memory.change(turning=False)

    async def read(self) -> Feedback:
        with self.noting_loss():
            feedback = await self._drive.feedback()
        self.feedback, self.link_error, self._heard = feedback, None, time.monotonic()
        if feedback.fault:
            self._memory.latch(Cause.DRIVE_FAULT, f"drive fault: {feedback.fault}")
        if not self.commanded:
            self._judge(feedback.speed_hz)
        return feedback

    @contextmanager
    def noting_loss(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            if self.link_error is None:
                log.warning("drive lost", source=self._name, reason=str(error))
            self.feedback, self.link_error = None, str(error)
            if self._stop:
                self._stop.miss()
            raise

    def _judge(self, speed_hz: float) -> None:
        if abs(speed_hz) < STANDSTILL_HZ:
            if self._stop and self._memory.state.turning:  # it may only just have let go
                self.assume_coasting()
            self._stop = None
            return
        unasked = self._stop is None or not self._memory.state.turning
        self._memory.change(turning=True)
        if unasked:
            reason = "the drive was turning without being told to"
            self._memory.latch(Cause.UNCOMMANDED_MOTION, reason)
        self.expect_stop()
        assert self._stop
        self._stop.observe(speed_hz)
