"""Listening between sweeps, and the gauges."""

import asyncio
import time
from collections import deque
from dataclasses import replace
from typing import Any

from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.daemon import gauges
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.workers.passive.hearing import Ear, Span, hear
from sweepwatch.monitor.workers.passive.ledger import Ledger
from sweepwatch.monitor.workers.passive.orientation import turns_of
from sweepwatch.monitor.workers.passive.wells import Well, wells_of
from sweepwatch.timebase import SECOND_NS

_POLL_S = 0.1
_BATCH_EVERY_S = 4.0
_LONGEST_BATCH_S = 20.0
_MOST_WAITING_BYTES = 2**27
_FRAME_BYTES = 500  # besides its samples
_SILENCE_S = 90.0
_DEADLINE_S = 600.0
_ORIENT_EVERY_S = 600.0
_RINGING_NS = SECOND_NS // 2


def attach(daemon: Daemon) -> None:
    gauges.attach(daemon)
    if not daemon.site.passive.enabled:
        return
    shaking = Shaking(daemon)
    shot_files = {each.records for each in daemon.site.listen.values()}
    posts = [
        Post(daemon, well, shaking)
        for name, stream in daemon.site.streams.items()
        if name not in shot_files
        for well in wells_of(name, geometry_of(stream))
    ]
    daemon.supervisor.add("sweep times", shaking.watch)
    for post in posts:
        daemon.streams.listeners.append(post.offer)
        daemon.supervisor.add(f"listening {post.name}", post.run)
    daemon.reporters["passive"] = lambda: {post.name: post.status() for post in posts}


class Shaking:
    """When the site's own sources were running. Frames come later, and are cut by these times."""

    def __init__(self, daemon: Daemon) -> None:
        self._scheduler, self._listeners = daemon.scheduler, daemon.listeners
        self._spans: deque[Span] = deque(maxlen=200)

    def since(self, start_ns: int) -> list[Span]:
        heard = (span for each in self._listeners.values() for span in each.heard)
        return [span for span in (*self._spans, *heard) if span[1] > start_ns]

    async def watch(self) -> None:
        before_ns, was_shaking = time.time_ns(), False
        while True:
            now_ns, shaking = time.time_ns(), self._scheduler.shaking
            if shaking or was_shaking:
                start_ns = self._spans.pop()[0] if was_shaking else before_ns
                self._spans.append((start_ns, now_ns + _RINGING_NS))
            before_ns, was_shaking = now_ns, shaking
            await asyncio.sleep(_POLL_S)


class Post:
    """One well's queue of frames, and the work on them."""

    def __init__(self, daemon: Daemon, well: Well, shaking: Shaking) -> None:
        self._daemon, self._well, self._shaking = daemon, well, shaking
        self.name = f"{well.stream}/{well.name}"
        self._frames: deque[Frame] = deque()
        self._ledger: Ledger | None = None
        self._waiting_s = self._heard_s = self._shed_s = 0.0
        self._waiting_bytes = 0
        self._error: str | None = None
        self._oriented = False
        self._shots_s = {
            name: (source.sweep_s or 0) + source.processing(daemon.site.processing).length_s
            for name, source in daemon.site.listen.items()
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
        ledger = self._ledger
        comb = ledger.comb.quality if ledger else None
        return {
            "channels": len(self._well.channels),
            "heard_s": self._heard_s,
            "waiting_s": round(self._waiting_s, 3),
            "shed_s": self._shed_s,
            "comb": None if comb is None else comb.label,
            "oriented": self._oriented,
            "found": dict(ledger.totals) if ledger else {},
            "error": self._error,
        }

    async def run(self) -> None:
        daemon, well, origin_ns = self._daemon, self._well, time.time_ns() // SECOND_NS * SECOND_NS
        self._ledger = ledger = Ledger(daemon.store, well, daemon.site.passive, origin_ns)
        ear = Ear(well, daemon.site.passive, origin_ns, await asyncio.to_thread(ledger.families))
        orient_due, flush_due = 0.0, float("inf")
        while True:
            if daemon.shedding() or self._waiting_s < _LONGEST_BATCH_S:
                await asyncio.sleep(_BATCH_EVERY_S)
            if daemon.shedding() or not (self._frames or time.monotonic() > flush_due):
                continue
            if time.monotonic() > orient_due:
                ear.turns_rad = await asyncio.to_thread(turns_of, daemon.site, daemon.store, well)
                self._oriented = ear.turns_rad is not None
                orient_due = time.monotonic() + _ORIENT_EVERY_S / (1 if self._oriented else 20)
            frames = self._batch()
            flush_due = time.monotonic() + _SILENCE_S if frames else float("inf")
            spans = self._shaking.since(min(each.start_ns for each in frames)) if frames else []
            seconds = sum(map(_seconds, frames))
            try:
                # Submitting can start a process, which the event loop must not wait for.
                work = await asyncio.to_thread(daemon.executor.submit, hear, ear, frames, spans)
                ear, found = await asyncio.wait_for(asyncio.wrap_future(work), _DEADLINE_S)
                await asyncio.to_thread(ledger.record, found, self._shots_s)
            except Exception:
                self._shed_s += seconds
                raise
            self._heard_s += seconds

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
