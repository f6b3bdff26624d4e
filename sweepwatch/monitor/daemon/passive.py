"""Passive monitoring of each well and of the surface."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.acquisition.listener import Listener
from sweepwatch.monitor.acquisition.scheduler import Scheduler
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.passive.frames import FrameProcessor, SpanNs, process_frames
from sweepwatch.monitor.workers.passive.orientation import sensor_azimuths
from sweepwatch.monitor.workers.passive.results import PassiveResultWriter
from sweepwatch.monitor.workers.passive.wells import MonitoredWell, monitored_wells
from sweepwatch.timebase import SECOND_NS

# Design choices. They set the delay and the memory, and only `_RINGING_NS` bears on a result.
_POLL_S = 0.1
_BATCH_EVERY_S = 2.0
_LONGEST_BATCH_S = 20.0
_MOST_WAITING_BYTES = 2**27
_FRAME_BYTES = 500  # besides its samples
_SILENCE_S = 90.0
_DEADLINE_S = 600.0
_ORIENT_EVERY_S, _ORIENT_RETRY_S = 600.0, 30.0
_SWEEPS_REMEMBERED = 200
_RINGING_NS = SECOND_NS // 2  # after each sweep
_BUFFERED_NS = 10 * SECOND_NS  # samples this much older than a batch may be analysed with it


def passive_queues(
    site: Site, store: Store, executor: Executor, sweeps: "SweepTimes", shedding: Callable[[], bool]
) -> list["PassiveQueue"]:
    """One for each well, and for the surface, on each stream that runs between shots."""
    shot_files = {each.records for each in site.listen.values()}

    def gives_way() -> bool:
        """Never under a traffic light: a red event must not wait for a queue of shots."""
        return not site.traffic_light.limits and shedding()

    return [
        PassiveQueue(site, store, executor, well, sweeps, gives_way)
        for name, stream in site.streams.items()
        if site.passive.enabled and name not in shot_files
        for well in monitored_wells(name, geometry_of(stream))
    ]


class SweepTimes:
    """When the site's own sources were running. Frames come later, and are told these times."""

    def __init__(self, scheduler: Scheduler, listeners: Mapping[str, Listener]) -> None:
        self._scheduler, self._listeners = scheduler, listeners
        self._spans: deque[SpanNs] = deque(maxlen=_SWEEPS_REMEMBERED)

    def since(self, start_ns: int, impulsive: Collection[str]) -> tuple[list[SpanNs], list[SpanNs]]:
        """The sweeps, and the blows of the `impulsive` sources."""
        sweeps, blows = list(self._spans), list[SpanNs]()
        for name, listener in self._listeners.items():
            (blows if name in impulsive else sweeps).extend(listener.heard)
        return [e for e in sweeps if e[1] > start_ns], [e for e in blows if e[1] > start_ns]

    async def watch(self) -> None:
        before_ns, was_shaking = time.time_ns(), False
        while True:
            now_ns, shaking = time.time_ns(), self._scheduler.shaking
            if shaking or was_shaking:
                start_ns = self._spans.pop()[0] if was_shaking else before_ns
                self._spans.append((start_ns, now_ns + _RINGING_NS))
            before_ns, was_shaking = now_ns, shaking
            await asyncio.sleep(_POLL_S)


class PassiveQueue:
    """One well's queue of frames, and the work on them."""

    def __init__(
        self,
        site: Site,
        store: Store,
        executor: Executor,
        well: MonitoredWell,
        sweeps: SweepTimes,
        shedding: Callable[[], bool],
    ) -> None:
        self._site, self._store, self._executor = site, store, executor
        self._well, self._sweeps, self._shedding = well, sweeps, shedding
        self.name = f"{well.stream}/{well.name}"
        self._frames: deque[Frame] = deque()
        self._writer: PassiveResultWriter | None = None
        self._waiting_s = self._processed_s = self._shed_s = 0.0
        self._waiting_bytes = 0
        self._error: str | None = None
        self._oriented = False
        self._shots_s = {
            name: source.processing(site.processing).length_s
            for name, source in site.listen.items()
            if not source.sweep_s
        }

    def offer(self, stream: str, frame: Frame) -> None:
        if stream != self._well.stream:
            return
        if frame.channels <= self._well.channels.max():
            self._error = (
                f"the stream has {frame.channels} channels, fewer than the site file places"
            )
            return
        self._error = None
        if frame.late:
            self._shed_s += _seconds(frame)
            return
        self._frames.append(replace(frame, data=frame.data[self._well.channels]))
        self._waiting_s += _seconds(frame)
        self._waiting_bytes += self._frames[-1].data.nbytes + _FRAME_BYTES
        while self._waiting_bytes > _MOST_WAITING_BYTES and len(self._frames) > 1:
            self._shed_s += _seconds(self._pop())

    def status(self) -> dict[str, Any]:
        writer = self._writer
        comb = writer.comb.quality if writer else None
        return {
            "channels": len(self._well.channels),
            "heard_s": self._processed_s,
            "waiting_s": round(self._waiting_s, 3),
            "shed_s": self._shed_s,
            "comb": None if comb is None else comb.label,
            "oriented": self._oriented,
            "found": dict(writer.totals) if writer else {},
            "error": self._error,
        }

    async def run(self) -> None:
        site, well, origin_ns = self._site, self._well, time.time_ns() // SECOND_NS * SECOND_NS
        self._writer = writer = PassiveResultWriter(self._store, well, site.passive, origin_ns)
        processor = FrameProcessor(
            well, site.passive, origin_ns, await asyncio.to_thread(writer.multiplets)
        )
        orient_due, flush_due = 0.0, float("inf")
        while True:
            if self._shedding() or self._waiting_s < _LONGEST_BATCH_S:
                await asyncio.sleep(_BATCH_EVERY_S)
            if self._shedding() or not (self._frames or time.monotonic() > flush_due):
                continue
            if time.monotonic() > orient_due:
                processor.azimuths_rad = await asyncio.to_thread(
                    sensor_azimuths, site, self._store, well
                )
                self._oriented = processor.azimuths_rad is not None
                orient_due = time.monotonic() + (
                    _ORIENT_EVERY_S if self._oriented else _ORIENT_RETRY_S
                )
            frames = self._batch()
            flush_due = time.monotonic() + _SILENCE_S if frames else float("inf")
            first_ns = min((each.start_ns for each in frames), default=0)
            sweeps, blows = self._sweeps.since(first_ns - _BUFFERED_NS, self._shots_s)
            seconds = sum(map(_seconds, frames))
            try:
                # Submitting can start a process, which the event loop must not wait for.
                work = await asyncio.to_thread(
                    self._executor.submit, process_frames, processor, frames, sweeps, blows
                )
                processor, found = await asyncio.wait_for(asyncio.wrap_future(work), _DEADLINE_S)
                await asyncio.to_thread(writer.record, found, self._shots_s)
            except Exception:
                self._shed_s += seconds
                raise
            self._processed_s += seconds

    def _batch(self) -> list[Frame]:
        frames, until_s = [], self._waiting_s - _LONGEST_BATCH_S
        while self._frames and self._waiting_s > until_s:
            frames.append(self._pop())
        return frames

    def _pop(self) -> Frame:
        frame = self._frames.popleft()
        self._waiting_bytes -= frame.data.nbytes + _FRAME_BYTES
        self._waiting_s = self._waiting_s - _seconds(frame) if self._frames else 0.0
        return frame


def _seconds(frame: Frame) -> float:
    return float(frame.samples / frame.rate_hz)
