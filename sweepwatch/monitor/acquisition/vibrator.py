"""One vibrator. Nothing else talks to its drive."""

import asyncio
import sqlite3
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import structlog

from sweepwatch.drivers.modbus import NoAnswerError
from sweepwatch.drivers.vfd.drive import Drive, Feedback
from sweepwatch.drivers.vfd.register_map import load_map
from sweepwatch.errors import DeviceError, InputError, InterlockError, SweepwatchError
from sweepwatch.monitor.acquisition.interlocks import STANDSTILL_HZ, FeedbackGuard, check_plan
from sweepwatch.monitor.acquisition.timetable import rest_s
from sweepwatch.monitor.acquisition.unhurried import to_the_end
from sweepwatch.monitor.settings.sources import DriveSettings, Source, Sweep
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import load_state, save_state
from sweepwatch.timebase import to_ns

log = structlog.get_logger()

_TICK_S = 0.05
_IDLE_POLL_S = 0.25
_SETTLE_S = 1.0  # the rotor trails the drive's output
_STOP_RETRY_S = 5.0
_MOST_LOST_SWEEPS = 3


class UnsavedError(SweepwatchError):
    pass


def connect(settings: DriveSettings) -> Drive:
    return Drive(
        settings.host,
        settings.port,
        settings.unit_id,
        load_map(settings.family, settings.full_scale_hz),
        settings.rotor_hz_per_drive_hz,
        settings.timeout_s,
    )


class Vibrator:
    def __init__(self, name: str, source: Source, store: Store) -> None:
        self.name, self.source, self.sweep = name, source, source.sweep
        self.state = load_state(store, name)
        self._saved = self.state
        self.feedback: Feedback | None = None  # None while the drive cannot be reached
        self.link_error: str | None = None
        self._store, self._drive = store, connect(source.drive)
        self._busy = asyncio.Lock()
        self._saving = asyncio.Lock()
        self._motion: asyncio.Task[None] | None = None
        self._still_at = 0.0
        self._stops = 0
        self._lost_sweeps = 0  # in a row, to a link that failed
        if self.state.turning:  # the last process died with the rotor turning
            self._assume_coasting()

    @property
    def sweeping(self) -> bool:
        return self._motion is not None

    @property
    def at_rest(self) -> bool:
        return not self.sweeping and time.monotonic() >= self._still_at

    @property
    def still_in_s(self) -> float:
        return max(self._still_at - time.monotonic(), 0)

    def refusal(self) -> str | None:
        """Why it may not start now, whoever asks."""
        if self.state.latch:
            return f"latched: {self.state.latch}"
        if not self.state.armed:
            return "disarmed"
        if self.feedback is None:
            return self.link_error or "the drive has not answered yet"
        return None

    async def update(self, **changes: Any) -> None:
        """Takes effect at once. If the disk fails, `watch` goes on trying to write it."""
        self.state = replace(self.state, **changes)
        async with self._saving:
            state = self.state
            try:
                await asyncio.to_thread(save_state, self._store, self.name, state)
            except sqlite3.OperationalError as error:
                raise UnsavedError(
                    f"the state of {self.name} has changed, but a restart would forget it: {error}"
                ) from error
            self._saved = state

    async def watch(self) -> None:
        """Between sweeps: notice faults, and stop any motion that was not asked for."""
        try:
            while True:
                async with self._busy:
                    with suppress(DeviceError, UnsavedError):
                        await self._look()
                if self._saved != self.state:
                    with suppress(UnsavedError):
                        await self.update()
                await asyncio.sleep(_IDLE_POLL_S)
        finally:
            self._drive.close()

    async def run(self, sweep: Sweep, direction: int) -> None:
        """One sweep. However it ends, the drive has been told to stop."""
        async with self._busy:
            check_plan(self.source, sweep)
            await self._look()
            if refusal := self.refusal():
                raise InterlockError(refusal)
            if not self.at_rest:
                raise InterlockError("the rotor may still be turning")
            await self._run_checked(sweep, direction)

    async def obey(self, action: str, actor: str) -> None:
        match action:
            case "stop":
                await self.stop(f"stopped by {actor}")
            case "arm" | "disarm":
                await self.update(armed=action == "arm")
            case "clear":
                await self.clear()
            case _:
                raise InputError(f"there is no command {action!r}")

    async def stop(self, reason: str) -> None:
        """Stop now, and stay stopped until `clear`."""
        self.state = replace(self.state, latch=self.state.latch or reason)
        self._stops += 1
        if self._motion:
            self._motion.cancel()
        try:
            await self._drive.stop()
        except DeviceError as error:
            with suppress(UnsavedError):
                await self.update()
            raise DeviceError(
                f"{self.name} is latched, but the stop did not reach its drive ({error}). "
                "Use the emergency stop."
            ) from error
        await self.update()

    async def clear(self) -> None:
        if self.sweeping:
            raise InterlockError(f"{self.name} is still turning")
        stops = self._stops
        async with self._busy:
            if (await self._read()).fault:
                await self._drive.reset_fault()
                if fault := (await self._read()).fault:
                    raise InterlockError(f"the drive of {self.name} still shows a fault: {fault}")
            if self._stops != stops:
                raise InterlockError(f"{self.name} was stopped again meanwhile")
            await self.update(latch=None)

    async def _run_checked(self, sweep: Sweep, direction: int) -> None:
        started = time.monotonic()
        # The rest is booked beforehand, so that a crash does not excuse it.
        rested_s = rest_s(self.source.schedule, sweep.duration_s)
        await self.update(
            turning=True,
            last_start_ns=time.time_ns(),
            last_direction=direction,
            rest_until_ns=time.time_ns() + to_ns(rested_s),
        )
        self._motion = asyncio.create_task(self._follow(sweep, direction))
        finished = False
        try:
            await self._motion
            finished, self._lost_sweeps = True, 0
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if task and task.cancelling():
                raise
            raise InterlockError(self.state.latch or "stopped") from None
        except Exception as error:
            # One missed reply needs nobody, so long as the drive then confirms the stop.
            self._lost_sweeps += 1
            if not isinstance(error, NoAnswerError) or self._lost_sweeps >= _MOST_LOST_SWEEPS:
                reason, self._lost_sweeps = str(error) or repr(error), 0
                self.state = replace(self.state, latch=self.state.latch or reason)
            raise
        finally:
            try:
                if finished and sweep.end == "coast":
                    self._assume_coasting()
                else:
                    await to_the_end(self._bring_to_rest())
            finally:
                self._motion = None
            rest_ns = to_ns(rest_s(self.source.schedule, time.monotonic() - started))
            with suppress(UnsavedError):
                await self.update(
                    rest_until_ns=time.time_ns() + rest_ns, turning=self.still_in_s > _SETTLE_S
                )

    async def _follow(self, sweep: Sweep, direction: int) -> None:
        if self.state.latch:  # a stop came while the start was being written down
            raise InterlockError(self.state.latch)
        guard = FeedbackGuard(self.source, sweep, direction)
        await self._drive.start()
        started = time.monotonic()
        while True:
            elapsed_s = time.monotonic() - started
            await self._drive.set_speed(direction * sweep.speed_hz(elapsed_s))
            feedback = await self._read()
            guard.check(time.monotonic() - started, feedback)
            if elapsed_s >= sweep.duration_s:
                break
            await asyncio.sleep(_TICK_S)
        if sweep.end == "coast":
            await self._drive.coast()

    async def _bring_to_rest(self) -> None:
        """Repeat the stop until the drive shows standstill, or has been silent too long."""
        self._assume_coasting()
        heard = time.monotonic()
        deadline, under_control = heard + self.source.limits.coast_s + _STOP_RETRY_S, True
        while time.monotonic() < min(deadline, heard + _STOP_RETRY_S):
            try:
                await self._drive.stop()
                before, feedback = self.feedback, await self._read()
            except DeviceError:
                under_control = False
            else:
                heard = time.monotonic()
                if abs(feedback.speed_hz) < STANDSTILL_HZ:
                    # A drive that lets go also reads zero, so only a ramp seen to its end counts.
                    step_hz = self.source.limits.max_ramp_hz_s * _SETTLE_S
                    ramped = before is not None and abs(before.speed_hz) < step_hz
                    troubled = feedback.fault or self.state.latch or self._lost_sweeps
                    if under_control and ramped and not troubled:
                        self._still_at = heard + _SETTLE_S
                    else:
                        self._assume_coasting()
                    return
            await asyncio.sleep(_TICK_S)
        self._assume_coasting()
        self.state = replace(
            self.state, latch=self.state.latch or "the drive did not confirm the stop"
        )
        log.error("the drive did not confirm the stop", source=self.name)

    async def _look(self) -> None:
        if self.feedback is None:
            # Polling feeds the drive's watchdog, so first undo whatever it was last told.
            await self._command_stop()
        feedback = await self._read()
        if abs(feedback.speed_hz) >= STANDSTILL_HZ:
            expected = self.state.turning
            self._assume_coasting()
            try:
                await self._command_stop()
            finally:
                if not expected:
                    await self._latch("the drive was turning without being told to")
        elif feedback.running:  # enabled at zero speed, it is one stray write from turning
            await self._command_stop()
        if feedback.fault:
            await self._latch(f"drive fault: {feedback.fault}")
        if self.state.turning and self.at_rest:
            await self.update(turning=False)

    async def _latch(self, reason: str) -> None:
        if not self.state.latch:
            log.error("source latched", source=self.name, reason=reason)
            await self.update(latch=reason)

    async def _command_stop(self) -> None:
        try:
            await self._drive.stop()
        except DeviceError as error:
            self._lose_link(error)
            raise

    async def _read(self) -> Feedback:
        try:
            self.feedback = await self._drive.feedback()
        except DeviceError as error:
            self._lose_link(error)
            raise
        self.link_error = None
        return self.feedback

    def _lose_link(self, error: DeviceError) -> None:
        if self.link_error is None:
            log.warning("drive lost", source=self.name, reason=str(error))
        self.feedback, self.link_error = None, str(error)

    def _assume_coasting(self) -> None:
        """No drive reports a coasting rotor, so wait as long as one can take."""
        self._still_at = time.monotonic() + self.source.limits.coast_s
