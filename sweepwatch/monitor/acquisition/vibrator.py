"""One vibrator. Nothing else talks to its drive."""

import asyncio
import time
from contextlib import suppress

import structlog

from sweepwatch.drivers.modbus import NoAnswerError
from sweepwatch.drivers.vfd.drive import Drive, Feedback
from sweepwatch.drivers.vfd.register_map import load_map
from sweepwatch.errors import DeviceError, InputError, InterlockError
from sweepwatch.monitor.acquisition.interlocks import STANDSTILL_HZ, FeedbackGuard, check_plan
from sweepwatch.monitor.acquisition.source_memory import SourceMemory
from sweepwatch.monitor.acquisition.timetable import rest_s
from sweepwatch.monitor.acquisition.unhurried import to_the_end
from sweepwatch.monitor.settings.sources import DriveSettings, Source, Sweep
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import SourceState
from sweepwatch.timebase import SECOND_NS, to_ns

log = structlog.get_logger()

_TICK_S = 0.05
_IDLE_POLL_S = 0.25
_SETTLE_S = 1.0  # the rotor trails the drive's output
_STOP_RETRY_S = 5.0
_MOST_LOST_SWEEPS = 3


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
        self.memory = SourceMemory(name, store)
        self.feedback: Feedback | None = None  # None while the drive cannot be reached
        self.link_error: str | None = None
        self._drive = connect(source.drive)
        self._busy = asyncio.Lock()
        self._motion: asyncio.Task[None] | None = None
        self._still_at = 0.0
        self._stops = 0  # times it was told, or had cause, to latch
        self._lost_sweeps = 0  # in a row, to a link that failed
        if self.state.turning:  # the last process died with the rotor turning
            self._assume_coasting()

    @property
    def state(self) -> SourceState:
        return self.memory.state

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

    async def watch(self) -> None:
        """Between sweeps: notice faults, and stop any motion that was not asked for."""
        try:
            while True:
                async with self._busy:
                    with suppress(DeviceError):
                        await self._look()
                await self.memory.try_to_save()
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
                self.memory.change(armed=action == "arm")
                await self.memory.save()
            case "clear":
                await self.clear()
            case _:
                raise InputError(f"there is no command {action!r}")

    async def stop(self, reason: str) -> None:
        """Stop now, and stay stopped until `clear`."""
        self._latch(reason)
        if self._motion:
            self._motion.cancel()
        try:
            await self._drive.stop()
        except DeviceError as error:
            await self.memory.try_to_save()
            raise DeviceError(
                f"{self.name} is latched, but the stop did not reach its drive ({error}). "
                "Use the emergency stop."
            ) from error
        await self.memory.save()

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
            self.memory.change(latch=None)
            await self.memory.save()

    async def _run_checked(self, sweep: Sweep, direction: int) -> None:
        started_ns = self.memory.now_ns()
        # The rest is booked beforehand, so that a crash does not excuse it.
        self._book_rest(started_ns, sweep.duration_s)
        self.memory.change(turning=True, last_start_ns=started_ns, last_direction=direction)
        await self.memory.save()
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
                self._lost_sweeps = 0
                self._trip(str(error) or repr(error))
            raise
        finally:
            await to_the_end(self._end_sweep(started_ns, coasts=finished and sweep.end == "coast"))

    async def _end_sweep(self, started_ns: int, coasts: bool) -> None:
        self._assume_coasting()
        try:
            if not coasts:
                # A ramp takes seconds, and a crash in it must not lose the latch.
                await asyncio.gather(self._bring_to_rest(), self.memory.try_to_save())
        finally:
            self._motion = None
        self._book_rest(started_ns, (self.memory.now_ns() - started_ns) / SECOND_NS)
        self.memory.change(turning=self.still_in_s > _SETTLE_S)
        await self.memory.try_to_save()

    def _book_rest(self, started_ns: int, run_s: float) -> None:
        rested_s = run_s + rest_s(self.source.schedule, run_s)
        self.memory.change(rest_until_ns=started_ns + to_ns(rested_s))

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
        self._latch("the drive did not confirm the stop")
        log.error("the drive did not confirm the stop", source=self.name)

    async def _look(self) -> None:
        if self.feedback is None:
            # Polling feeds the drive's watchdog, so first undo whatever it was last told.
            await self._command_stop()
        feedback = await self._read()
        if abs(feedback.speed_hz) >= STANDSTILL_HZ:
            if not self.state.turning:
                self._trip("the drive was turning without being told to")
            self._assume_coasting()
            await self._command_stop()
        elif feedback.running:  # enabled at zero speed, it is one stray write from turning
            await self._command_stop()
        if feedback.fault:
            self._trip(f"drive fault: {feedback.fault}")
        if self.at_rest:
            self.memory.change(turning=False)

    def _trip(self, reason: str) -> None:
        if not self.state.latch:
            log.error("source latched", source=self.name, reason=reason)
            self._latch(reason)

    def _latch(self, reason: str) -> None:
        """The first reason stays."""
        self._stops += 1
        self.memory.change(latch=self.state.latch or reason)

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
