"""The parts of a running site, joined up."""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from sweepwatch.monitor.acquisition.archives import Archives
from sweepwatch.monitor.acquisition.listener import Listener
from sweepwatch.monitor.acquisition.recorder import Recorder
from sweepwatch.monitor.acquisition.scheduler import Scheduler
from sweepwatch.monitor.acquisition.spool import Spool
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.daemon.control_server import Handler, serve_control
from sweepwatch.monitor.daemon.outputs import Outputs
from sweepwatch.monitor.daemon.supervisor import Supervisor
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import Cause
from sweepwatch.monitor.store.summary import stored_status
from sweepwatch.monitor.workers.executor import make_executor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.monitor.workers.shot_queue import ShotQueue
from sweepwatch.monitor.workers.speed_check import SpeedCheck

_LATCH_DEADLINE_S = 10.0
_ORDERS = "arm", "disarm", "stop", "clear", "sweep", "lock-out", "unlock", "seen-at-rest"


class Daemon:
    def __init__(self, site: Site, cleanup: ExitStack, control: socket.socket) -> None:
        self.site, self.cleanup, self._started = site, cleanup, time.monotonic()
        self._loop = asyncio.get_running_loop()
        self.store = Store(site.data_dir, site.sinks)
        self.executor = make_executor(site.workers)
        cleanup.callback(self.executor.shutdown, cancel_futures=True)
        self.supervisor = Supervisor()
        # Sections of the status, by key. They are called off the event loop.
        self.reporters: dict[str, Callable[[], Any]] = {"parts": self.supervisor.status}
        self.commands: dict[str, Handler] = {"status": partial(asyncio.to_thread, self.status)}
        self.supervisor.add("control", partial(serve_control, control, self.commands))

        self.spool = Spool(self.store.spool, keep_raw=site.retention.raw_days > 0)
        self.pipeline = ShotProcessor(site, self.store, self.executor)
        self._speed_check = SpeedCheck(site, self.executor, self._latch_speed)
        self.pipeline.extras.append(self._speed_check)
        self.shots = ShotQueue(self.spool, self.pipeline)
        self.supervisor.add("processing", self.shots.run)
        self.streams = Streams(site)
        self.recorder = Recorder(self.spool, self.streams, self.shots.add)
        cleanup.callback(self.recorder.close)
        self.scheduler = Scheduler(site, self.store, self.streams, self.recorder, self._unchecked)
        self.archives = Archives(site, self.streams, self.store.spool / "tape")
        cleanup.callback(self.archives.close)
        self.imaging = False  # a job is with the workers
        self.listeners: dict[str, Listener] = {}
        self._add_acquisition()
        self.outputs = Outputs(site, self.store, self.supervisor, self.status)

    @property
    def busy(self) -> bool:
        """Whether a reload now would cut a sweep or an imaging job short."""
        return self.scheduler.firing or self.imaging

    def shedding(self) -> bool:
        """Whether shots are queueing. Passive work and imaging then give way."""
        return self.shots.behind

    def status(self) -> dict[str, Any]:
        status = stored_status(self.site, self.store)
        for name, live in self.scheduler.status().items():
            status["sources"][name] |= live
        for name, listener in self.listeners.items():
            status["listen"][name] |= listener.status()
        self.outputs.report(status["outputs"])
        return status | {
            "running": True,
            "uptime_s": time.monotonic() - self._started,
            "shedding": self.shedding(),
            "shots_waiting": len(self.shots),
            "frames_dropped": self.recorder.frames_dropped + self.archives.frames_dropped,
            **{key: report() for key, report in self.reporters.items()},
        }

    def _add_acquisition(self) -> None:
        for name in self.site.streams:
            self.supervisor.add(f"stream {name}", partial(self.streams.run, name))
        for name, vibrator in self.scheduler.vibrators.items():
            self.supervisor.add(f"drive {name}", vibrator.watch)
        self.supervisor.add("scheduler", self.scheduler.run)
        self.scheduler.holds.append(self.shots.hold)
        self.recorder.awaited = self.archives.folders.keys()
        self.shots.complete = self.archives.complete
        self.reporters["streams"] = self.streams.status
        for action in _ORDERS:
            self.commands[action] = partial(self.scheduler.command, action)
        self.commands["rotors"] = self.scheduler.rotors

    def _unchecked(self, source: str) -> bool:
        """Until the pilot has borne out a source's speed, it fires one sweep at a time."""
        return source not in self._speed_check.proven and len(self.shots) > 0

    def _latch_speed(self, source: str, reason: str) -> None:
        """From the pipeline's thread."""
        stopping = self.scheduler.vibrators[source].trip(Cause.SPEED_MISMATCH, reason)
        asyncio.run_coroutine_threadsafe(stopping, self._loop).result(_LATCH_DEADLINE_S)
