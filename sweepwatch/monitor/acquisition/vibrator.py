"""One vibrator. Nothing else talks to its drive."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from sweepwatch.drivers.modbus import ExceptionReplyError, NoAnswerError
from sweepwatch.errors import DeviceError, InputError, InterlockError
from sweepwatch.monitor.acquisition.drive_parameters import ParameterFinding, review_parameters
from sweepwatch.monitor.acquisition.drive_watch import DriveWatch, connect
from sweepwatch.monitor.acquisition.interlocks import FeedbackGuard, check_plan
from sweepwatch.monitor.acquisition.shield import shielded
from sweepwatch.monitor.acquisition.source_memory import SourceMemory
from sweepwatch.monitor.acquisition.stop_check import SILENCE_S, RotorState
from sweepwatch.monitor.acquisition.timetable import rest_s
from sweepwatch.monitor.settings.sources import Source, Sweep
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import Cause, LockOut, SourceState, follow_drives
from sweepwatch.timebase import SECOND_NS, to_ns

IDLE_POLL_S = 0.25
LEAD_S = 0.5  # recorded before each sweep
_TICK_S = 0.05
_SETTLE_S = 1.0  # the rotor trails the drive's output
_MOST_LOST_SWEEPS = 3

Veto = Callable[[], str | None]  # the site's reason why no source may start now


class Vibrator:
    def __init__(self, name: str, source: Source, store: Store, sweep: Sweep | None = None) -> None:
        """`sweep` is a designed one that has been accepted in place of the site file's."""
        self.name, self.source, self.sweep = name, source, sweep or source.sweep
        self.memory = SourceMemory(name, store)
        self.memory.change(drive=source.drive.address)
        self._drive = connect(source.drive)
        self.drive_watch = DriveWatch(name, source, self._drive, self.memory)
        self.parameters: list[ParameterFinding] = []
        self._busy = asyncio.Lock()
        self._motion: asyncio.Task[None] | None = None
        self._starting = False
        self._lost_sweeps = 0  # in a row, to a link that failed

    @property
    def state(self) -> SourceState:
        return self.memory.state

    @property
    def sweeping(self) -> bool:
        return self._motion is not None

    @property
    def at_rest(self) -> bool:
        return not self.sweeping and self.drive_watch.at_rest

    @property
    def run_s(self) -> float:
        """How long a shot keeps the ground shaking."""
        coast_s = self.source.limits.coast_s if self.sweep.end == "coast" else 0
        return self.sweep.duration_s + coast_s + 2 * LEAD_S

    def refusal(self) -> str | None:
        """Why it may not start now, whoever asks."""
        if self.state.lock_outs:
            return "; ".join(map(str, self.state.lock_outs))
        if self.state.latches:
            return f"latched: {self.state.latch}"
        if not self.state.armed:
            return "disarmed"
        if self.drive_watch.feedback is None:
            return self.drive_watch.link_error or "the drive has not answered yet"
        return None

    async def watch(self) -> None:
        """Between sweeps: notice faults, and stop any motion that was not asked for."""

        async def repeat(step: Callable[[], Awaitable[None]]) -> None:
            while True:
                await step()
                await asyncio.sleep(IDLE_POLL_S)

        async def review() -> None:
            self.drive_watch.review()

        try:
            # Apart, so that neither a hung drive nor a slow disk holds up the others.
            async with asyncio.TaskGroup() as loops:
                for step in (self._poll, review, self.memory.try_to_save):
                    loops.create_task(repeat(step))
        finally:
            self._drive.close()

    async def run(self, sweep: Sweep, direction: int, veto: Veto = lambda: None) -> None:
        """One sweep. However it ends, the drive has been told to stop."""

        def permit() -> None:
            if refusal := self.refusal() or veto():
                raise InterlockError(refusal)

        async with self._busy:
            check_plan(self.source, sweep)
            await self._look(parameters=True)
            for finding in self.parameters:
                if finding.too_fast:
                    self.memory.latch(Cause.SPEED_MISMATCH, finding.detail)
            permit()
            if not self.at_rest:
                raise InterlockError("the rotor may still be turning")
            await self._run_checked(sweep, direction, permit)

    async def arm(self, armed: bool) -> None:
        if armed:
            self._refuse_if_locked()
        self.memory.change(armed=armed)
        if self._motion and self._starting and not armed:
            self._motion.cancel()
        await self.memory.save()

    async def stop(self, cause: Cause, reason: str, lock: LockOut | None = None) -> None:
        """Stop now, and stay stopped until `clear` or, with `lock`, until `unlock` as well."""
        self.memory.latch(cause, reason)
        if lock:
            others = (each for each in self.state.lock_outs if each.name != lock.name)
            self.memory.change(lock_outs=(*others, lock))
        if self._motion:
            self._motion.cancel()
        # Nothing is wrong with a machine that came to rest, was locked out, and is switched off.
        isolated = self.drive_watch.rotor == RotorState.LAST_SEEN_AT_REST
        if not isolated:
            self.drive_watch.expect_stop()
        try:
            await self._drive.stop()
        except DeviceError as error:
            if not isolated:
                self.memory.change(turning=True)
                await self.memory.try_to_save()
                raise DeviceError(
                    f"{self.name} is {'locked out' if lock else 'latched'}, but the stop did not "
                    f"reach its drive ({error}). Use the emergency stop."
                ) from error
        await self.memory.save()

    async def trip(self, cause: Cause, reason: str) -> None:
        """Latch on evidence from outside the drive, and end a sweep that has begun meanwhile."""
        self.memory.latch(cause, reason)
        if self._motion:
            self._motion.cancel()
        await self.memory.try_to_save()

    async def unlock(self, name: str) -> None:
        """The stop that came with the lock-out stays, so nothing starts until `clear`."""
        rest = tuple(each for each in self.state.lock_outs if each.name != name)
        if rest == self.state.lock_outs:
            holders = ", ".join(self.state.lock_holders) or "nobody"
            raise InputError(f"{self.name} is not locked out by {name}, but by {holders}")
        self.memory.latch(Cause.SOURCE_STOP, f"stopped by {name}")
        self.memory.change(lock_outs=rest)
        await self.memory.save()

    async def clear(self) -> None:
        self._refuse_if_locked()
        if self.sweeping:
            if self.state.latches:
                raise InterlockError(f"{self.name} is still turning")
            return
        stops = self.memory.stops
        # The alert rules must first have had the time to see a rotor that was out of control.
        if (wait_s := self.memory.hazard_at + SILENCE_S - time.monotonic()) > 0:
            await asyncio.sleep(wait_s)
        async with self._busy:
            fault = (await self.drive_watch.read()).fault
            if fault and not self.drive_watch.stop_pending:
                await self._drive.reset_fault()
                if fault := (await self.drive_watch.read()).fault:
                    raise InterlockError(f"the drive of {self.name} still shows a fault: {fault}")
            if self.drive_watch.stop_pending:
                raise InterlockError(f"{self.name} is still turning")
            if self.memory.stops != stops:
                raise InterlockError(f"{self.name} was stopped again meanwhile")
            self.memory.change(latches={}, clear_by_name=False)
        await self.memory.save()

    async def vouch_for_rest(self) -> None:
        """A person has seen the rotor still. The other sources may go on; the latch stays."""
        if not self.sweeping:
            with suppress(DeviceError):
                await self.drive_watch.read()
        if self.sweeping or self.drive_watch.feedback:
            raise InterlockError(f"the drive of {self.name} answers, so it is believed")
        self.drive_watch.seen_at_rest()
        await self.memory.save()

    def _refuse_if_locked(self) -> None:
        if self.state.lock_outs:
            raise InterlockError(f"{self.name} is {self.refusal()}. Only unlock lifts that")

    async def _run_checked(self, sweep: Sweep, direction: int, permit: Callable[[], None]) -> None:
        started_ns = self.memory.now_ns()
        # The rest is booked beforehand, so that a crash does not excuse it.
        self._book_rest(started_ns, sweep.duration_s)
        self.memory.change(turning=True, last_start_ns=started_ns, last_direction=direction)
        self.drive_watch.still_after(math.inf)  # or `review` would unset `turning` meanwhile
        try:
            await self._poll_until(asyncio.create_task(self.memory.save()))
            permit()
        except BaseException:
            self.drive_watch.expect_stop()
            raise
        self.drive_watch.commanded = True
        self._starting, finished = True, False
        self._motion = asyncio.create_task(self._follow(sweep, direction, permit))
        try:
            await self._motion
            finished, self._lost_sweeps = True, 0
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if task and task.cancelling():
                raise
            raise InterlockError(self.state.latch or "disarmed") from None
        except Exception as error:
            self._blame(error)
            raise
        finally:
            await shielded(self._end_sweep(sweep, started_ns, finished))

    def _blame(self, error: Exception) -> None:
        if self._starting and isinstance(error, InterlockError):
            return  # it was refused, and nothing went wrong
        # One missed reply needs nobody, so long as the drive then confirms the stop.
        self._lost_sweeps += 1
        if not isinstance(error, NoAnswerError) or self._lost_sweeps >= _MOST_LOST_SWEEPS:
            self._lost_sweeps = 0
            if Cause.DRIVE_FAULT not in self.state.latches:
                self.memory.latch(Cause.INTERLOCK, str(error) or repr(error))

    async def _end_sweep(self, sweep: Sweep, started_ns: int, finished: bool) -> None:
        self.drive_watch.expect_stop()
        # A ramp takes seconds, and a crash in it must not lose the latch.
        saving = asyncio.create_task(self.memory.try_to_save())
        try:
            if not (finished and sweep.end == "coast"):
                await self._bring_to_rest(finished)
        finally:
            self._motion = None
        self._book_rest(started_ns, (self.memory.now_ns() - started_ns) / SECOND_NS)
        watch = self.drive_watch
        self.memory.change(turning=watch.stop_pending or watch.still_in_s > _SETTLE_S)
        await self._poll_until(asyncio.gather(saving, self.memory.try_to_save()))

    async def _poll_until(self, saved: asyncio.Future[Any]) -> None:
        """A slow disk must not starve the drive's watchdog, nor hide a turning rotor."""
        while not (await asyncio.wait([saved], timeout=IDLE_POLL_S))[0]:
            with suppress(DeviceError):
                await self._look(parameters=False)
        saved.result()

    def _book_rest(self, started_ns: int, run_s: float) -> None:
        rested_s = run_s + rest_s(self.source.schedule, run_s)
        self.memory.change(rest_until_ns=started_ns + to_ns(rested_s))

    async def _follow(self, sweep: Sweep, direction: int, permit: Callable[[], None]) -> None:
        guard = FeedbackGuard(self.source, sweep, direction)
        await self._drive.start(direction, permit)
        self._starting, started = False, time.monotonic()
        while True:
            elapsed_s = time.monotonic() - started
            with self.drive_watch.noting_loss():
                await self._drive.set_speed(direction * sweep.speed_hz(elapsed_s))
            feedback = await self.drive_watch.read()
            guard.check(time.monotonic() - started, feedback)
            if elapsed_s >= sweep.duration_s:
                break
            await asyncio.sleep(_TICK_S)
        if sweep.end == "coast":
            await self._drive.coast()

    async def _bring_to_rest(self, finished: bool) -> None:
        """Repeat the stop until the drive shows standstill. If it will not, `watch` goes on."""
        watch, under_control = self.drive_watch, True
        while watch.rotor in (RotorState.STOPPING, RotorState.SLOWING):
            try:
                await self._command_stop()
                before, _ = watch.feedback, await watch.read()
            except DeviceError:
                under_control = False
            else:
                if not watch.stop_pending:
                    # A drive that lets go also reads zero, so only a ramp seen to its end counts.
                    step_hz = self.source.limits.max_ramp_hz_s * _SETTLE_S
                    ramped = before is not None and abs(before.speed_hz) < step_hz
                    troubled = self.state.latches or self._lost_sweeps or not finished
                    if under_control and ramped and not troubled:
                        watch.still_after(_SETTLE_S)
                    return
            await asyncio.sleep(_TICK_S)
        watch.review()

    async def _poll(self) -> None:
        async with self._busy:
            with suppress(DeviceError):
                await self._look(parameters=self.drive_watch.feedback is None)

    async def _look(self, parameters: bool) -> None:
        watch = self.drive_watch
        # The stop word comes first: it undoes whatever the drive was last told, and any request
        # may feed the watchdog that would otherwise have stopped it.
        await self._command_stop()
        await watch.read()
        if parameters:
            with watch.noting_loss():
                self.parameters = await review_parameters(self.source, self._drive)

    async def _command_stop(self) -> None:
        watch = self.drive_watch
        # A drive in local mode may refuse writes, and its speed must still be read.
        with watch.noting_loss(), suppress(ExceptionReplyError):
            await (self._drive.stop() if watch.stop_pending else self._drive.hold_stopped())


def vibrators_of(
    sources: Mapping[str, Source],
    store: Store,
    sweep_of: Callable[[str], Sweep | None] = lambda name: None,
) -> dict[str, Vibrator]:
    follow_drives(store, {name: source.drive.address for name, source in sources.items()})
    return {name: Vibrator(name, source, store, sweep_of(name)) for name, source in sources.items()}
