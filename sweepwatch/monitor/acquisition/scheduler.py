"""Fires one source at a time, and carries out what people ask for."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import structlog

from sweepwatch.errors import InputError, InterlockError, SweepwatchError
from sweepwatch.monitor.acquisition.interlocks import check_plan
from sweepwatch.monitor.acquisition.orders import Order, carry_out
from sweepwatch.monitor.acquisition.recorder import Recorder
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.acquisition.timetable import next_direction, next_due_ns, rest_s
from sweepwatch.monitor.acquisition.vibrator import LEAD_S, Veto, Vibrator
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.sources import check_one_source_a_drive
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import SECOND_NS, format_time

log = structlog.get_logger()

_POLL_S = 0.2
_CONNECTING_S = 3.0
_AFTER_FAILURE_S = 1.0
_REQUEST_LASTS_S = 600.0  # a sweep that starts long after it was asked for surprises people


def check_sources(site: Site) -> None:
    """What must hold before a site's sources are given to a scheduler."""
    check_one_source_a_drive(site.sources, look_up=True)
    for name, source in site.sources.items():
        try:
            check_plan(source, source.sweep)
        except InterlockError as error:
            raise InputError(f"sources.{name}.sweep: {error}") from error


class Scheduler:
    def __init__(
        self,
        site: Site,
        store: Store,
        vibrators: Mapping[str, Vibrator],
        streams: Streams,
        recorder: Recorder,
        holds: Sequence[Veto] = (),
        unchecked: Callable[[str], bool] = lambda source: False,
    ) -> None:
        """`holds` give the other parts' reasons not to sweep, such as a full disk.

        `unchecked` says of a source that its last sweep's speed must be checked first.
        """
        self._site, self._store, self._streams, self._recorder = site, store, streams, recorder
        self.vibrators, self._holds, self._unchecked = vibrators, holds, unchecked
        self._zone = ZoneInfo(site.timezone)
        self._requests: dict[str, float] = {}
        self._firing: str | None = None
        self._held = dict.fromkeys(self.vibrators, 0)
        # When the sweep that is being held lapses. Streams get a moment to connect at the start.
        self._held_until = dict.fromkeys(self.vibrators, time.monotonic() + _CONNECTING_S)

    @property
    def shaking(self) -> bool:
        """Whether any of the site's own sources may be in the data now."""
        return self._firing is not None or not all(each.at_rest for each in self.vibrators.values())

    @property
    def firing(self) -> bool:
        return self._firing is not None

    async def run(self) -> None:
        while True:
            for each in self.vibrators.values():
                each.memory.follow_clock(rest_s(each.source.schedule, each.sweep.duration_s))
            self._count_held()
            if not self.shaking and (vibrator := self._next()):
                await self._fire(vibrator)
            await asyncio.sleep(_POLL_S)

    async def command(
        self, action: str, source: str | None, actor: str, **lock: str | None
    ) -> dict[str, str | None]:
        """Carry out an `Order`. Gives its sources, and for those that it passed over, why."""
        order = Order(action, actor, source, **lock)
        return await carry_out(self._store, order, self.vibrators, partial(self._obey, order))

    async def rotors(self, source: str | None) -> dict[str, dict[str, Any]]:
        """What came of a stop, as soon as the drives have shown it."""
        found = {}
        for name, vibrator in self.vibrators.items():
            if source in (None, name):
                rotor = await vibrator.drive_watch.verdict()
                feedback = vibrator.drive_watch.feedback
                found[name] = {"rotor": rotor.value, "speed_hz": feedback and feedback.speed_hz}
        return found

    def status(self) -> dict[str, Any]:
        sources = {}
        for name, vibrator in self.vibrators.items():
            feedback, waiting_for = vibrator.drive_watch.feedback, self._obstacle(vibrator)
            due_ns = None if waiting_for else self._due_ns(vibrator, time.time_ns())
            sources[name] = vibrator.state.public() | {
                "sweeping": vibrator.sweeping,
                "connected": feedback is not None,
                "speed_hz": feedback.speed_hz if feedback else None,
                "rotor": vibrator.drive_watch.rotor.value,
                "parameters": [asdict(each) for each in vibrator.parameters],
                "fault": feedback.fault if feedback else None,
                "waiting_for": waiting_for,
                "sweeps_held": self._held[name],
                "next_sweep": format_time(due_ns) if due_ns else None,
            }
        return sources

    async def _obey(self, order: Order, vibrator: Vibrator) -> None:
        if order.action in ("stop", "lock-out", "disarm"):
            self._requests.pop(vibrator.name, None)
        if order.action != "sweep":
            await order.give(vibrator)
            return
        if obstacle := self._obstacle(vibrator):
            raise InterlockError(f"{vibrator.name} cannot sweep: {obstacle}")
        resting_s = (vibrator.state.rest_until_ns - time.time_ns()) / SECOND_NS
        if resting_s > _REQUEST_LASTS_S / 2:
            raise InterlockError(f"{vibrator.name} must rest for another {resting_s:.0f} s")
        self._requests[vibrator.name] = time.monotonic() + _REQUEST_LASTS_S

    def _obstacle(self, vibrator: Vibrator) -> str | None:
        source = vibrator.source
        pilots = [pilot.stream for pilot in (source.pilot, source.fallback_pilot) if pilot]
        if refusal := vibrator.refusal() or self._hazard():
            return refusal
        try:
            check_plan(source, vibrator.sweep)  # it may have been replaced since the start
        except InterlockError as error:
            return str(error)
        if not any(self._streams.connected(stream) for stream in pilots):
            return f"no data from the pilot's stream, {pilots[0]}"
        return next(filter(None, (hold() for hold in self._holds)), None)

    def _hazard(self) -> str | None:
        names = [name for name, each in self.vibrators.items() if each.state.hazard]
        return f"{', '.join(names)} may be turning out of control" if names else None

    def _veto(self, vibrator: Vibrator) -> str | None:
        """Asked up to the last word of a start."""
        others = (each for each in self.vibrators.values() if each is not vibrator)
        turning = (f"{each.name} may be turning" for each in others if not each.at_rest)
        return next(turning, None)

    def _due_ns(self, vibrator: Vibrator, now_ns: int) -> int | None:
        if self._requests.get(vibrator.name, 0) > time.monotonic():
            return max(now_ns, vibrator.state.rest_until_ns)
        schedule = vibrator.source.schedule
        return next_due_ns(schedule, self._zone, vibrator.state, vibrator.run_s, now_ns)

    def _next(self) -> Vibrator | None:
        """Of those that are due, the one that has waited longest."""
        now_ns = time.time_ns()
        ready = (each for each in self.vibrators.values() if not self._obstacle(each))
        due = [each for each in ready if self._due_ns(each, now_ns) == now_ns]
        due = [each for each in due if not self._unchecked(each.name)]
        return min(due, key=lambda each: each.state.last_start_ns or 0, default=None)

    def _count_held(self) -> None:
        """Once for each sweep that the schedule wanted and the site could not take."""
        now_ns = time.time_ns()
        for name, vibrator in self.vibrators.items():
            if vibrator.refusal() or time.monotonic() < self._held_until[name]:
                continue
            if (reason := self._obstacle(vibrator)) and self._due_ns(vibrator, now_ns) == now_ns:
                self._held[name] += 1
                every_s = max(vibrator.source.schedule.every_s, vibrator.run_s)
                self._held_until[name] = time.monotonic() + every_s
                log.warning("sweep held", source=name, reason=reason)

    async def _fire(self, vibrator: Vibrator) -> None:
        sweep, self._firing = vibrator.sweep, vibrator.name
        direction = next_direction(sweep, vibrator.state)
        self._requests.pop(vibrator.name, None)
        try:
            async with self._recorder.recording(vibrator.name, direction, sweep):
                await asyncio.sleep(LEAD_S)
                log.info("sweep started", source=vibrator.name, direction=direction)
                await vibrator.run(sweep, direction, lambda: self._veto(vibrator))
                coasting_s = vibrator.drive_watch.still_in_s if sweep.end == "coast" else 0
                await asyncio.sleep(coasting_s + self._site.processing.length_s)
        except SweepwatchError as error:
            log.error("sweep abandoned", source=vibrator.name, reason=str(error))
            await asyncio.sleep(_AFTER_FAILURE_S)
        finally:
            self._firing = None
