"""The parts of a running site, joined up."""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from sweepwatch.monitor.acquisition.archives import Archives
from sweepwatch.monitor.acquisition.late_shots import LateShots
from sweepwatch.monitor.acquisition.listener import Listener
from sweepwatch.monitor.acquisition.recorder import Recorder
from sweepwatch.monitor.acquisition.scheduler import Scheduler, check_sources
from sweepwatch.monitor.acquisition.spool import Spool
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.acquisition.vibrator import vibrators_of
from sweepwatch.monitor.daemon.alerting import Alerting
from sweepwatch.monitor.daemon.control_server import Handler, serve_control
from sweepwatch.monitor.daemon.disk import Disk
from sweepwatch.monitor.daemon.gauges import Gauges
from sweepwatch.monitor.daemon.imaging import ImagingJobs
from sweepwatch.monitor.daemon.kernel_status import KernelReport
from sweepwatch.monitor.daemon.outputs import Outputs
from sweepwatch.monitor.daemon.passive import SweepTimes, passive_queues
from sweepwatch.monitor.daemon.reloading import Reloader
from sweepwatch.monitor.daemon.seismicity import Seismicity
from sweepwatch.monitor.daemon.supervisor import Supervisor
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import Cause
from sweepwatch.monitor.store.summary import stored_status
from sweepwatch.monitor.web.app import create_app
from sweepwatch.monitor.web.backend import Backend
from sweepwatch.monitor.web.server import WebServer
from sweepwatch.monitor.workers.executor import make_executor
from sweepwatch.monitor.workers.imaging import accepted_sweeps
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.monitor.workers.shot_queue import ShotQueue
from sweepwatch.monitor.workers.source_health import SourceHealth
from sweepwatch.monitor.workers.speed_check import SpeedCheck

_LATCH_DEADLINE_S = 10.0
_ORDERS = "arm", "disarm", "stop", "clear", "sweep", "lock-out", "unlock", "seen-at-rest"


class Daemon:
    def __init__(
        self, site: Site, cleanup: ExitStack, control: socket.socket, reloader: Reloader | None
    ) -> None:
        """Every part is given what it needs, and none is given the daemon."""
        self.site, self._started, self._loop = site, time.monotonic(), asyncio.get_running_loop()
        self.backfilling = False  # past shots are being added as fast as they are processed
        check_sources(site)
        self.store = store = Store(site.data_dir, site.sinks)
        self.executor = executor = make_executor(site.workers)
        cleanup.callback(executor.shutdown, cancel_futures=True)
        vibrators = vibrators_of(site.sources, store, partial(accepted_sweeps.restore, site, store))

        # From frames to shots, and from shots to measurements.
        self.streams = streams = Streams(site)
        self.spool = spool = Spool(store.spool, keep_raw=site.retention.raw_days > 0)
        self.archives = archives = Archives(site, streams, store.spool / "tape")
        cleanup.callback(archives.close)
        self._speed_check = SpeedCheck(site, executor, self._latch_speed)
        extras = self._speed_check, SourceHealth(site, store, executor)
        self.pipeline = ShotProcessor(site, store, executor, extras=extras)
        self.shots = shots = ShotQueue(spool, self.pipeline, archives.complete)
        self.recorder = recorder = Recorder(spool, streams, shots.add, archives.folders.keys())
        cleanup.callback(recorder.close)
        self.disk = disk = Disk(site, store, streams, shots, vibrators)

        # The sources: those that it fires, and those that it only listens to.
        holds = [shots.hold, disk.hold, *([reloader.hold] if reloader else ())]
        self.scheduler = scheduler = Scheduler(
            site, store, vibrators, streams, recorder, holds, self._unchecked
        )
        self._listeners = {
            name: Listener(name, site, store, spool, archives) for name in site.listen
        }
        listening = shots.add, disk.full, lambda: shots.hold() or disk.hold()
        late_shots = partial(LateShots(store, spool, archives).run, shots.add, listening[-1])

        # Between shots.
        sweep_times = SweepTimes(scheduler, self._listeners)
        queues = passive_queues(site, store, executor, sweep_times, self.shedding)
        self._imaging = imaging = ImagingJobs(site, store, executor, vibrators, self.shedding)
        gauges, kernels = Gauges(site.gauges, store), KernelReport(executor)
        self.consumers = [recorder.offer, archives.offer, *(queue.offer for queue in queues)]
        self.seismicity = seismicity = Seismicity(site, store, executor)
        self.consumers.append(seismicity.offer)

        # Towards people.
        alerting = Alerting(site, store, self.status)
        self._outputs = Outputs(site, store, self.status)
        file_status, reloading = reloader.interface(site, vibrators) if reloader else ({}, {})
        self.commands: dict[str, Handler] = {
            "status": partial(asyncio.to_thread, self.status),
            **{action: partial(scheduler.command, action) for action in _ORDERS},
            "rotors": scheduler.rotors,
            "accept-sweep": imaging.accept_sweep,
            **alerting.commands,
            **reloading,
        }
        web = WebServer(create_app(Backend(site, store, self.status, self.commands)), site.web)
        cleanup.callback(web.close)

        self.supervisor = Supervisor(
            {
                "control": partial(serve_control, control, self.commands),
                "processing": partial(shots.run, disk.note_shot),
                **{f"stream {n}": partial(streams.run, n, self.consumers) for n in site.streams},
                **{f"drive {name}": vibrator.watch for name, vibrator in vibrators.items()},
                "scheduler": scheduler.run,
                **self._outputs.parts,
                "web": web.run,
                "retention": disk.run,
                **({"tape": archives.keep_buffering} if archives.buffers else {}),
                **{f"listen {n}": partial(s.run, *listening) for n, s in self._listeners.items()},
                **({"late shots": late_shots} if archives.folders else {}),
                **gauges.parts,
                **({"sweep times": sweep_times.watch} if queues else {}),
                **{f"listening {queue.name}": queue.run for queue in queues},
                **seismicity.parts,
                "imaging": imaging.run,
                "kernels": kernels.run,
                **alerting.parts,
            }
        )
        passive = {"passive": lambda: {queue.name: queue.status() for queue in queues}}
        # Sections of the status, by key. They are called off the event loop.
        self.reporters: dict[str, Callable[[], Any]] = {
            "parts": self.supervisor.status,
            "streams": streams.status,
            "disk": disk.status,
            "gauges": gauges.status,
            **(passive if site.passive.enabled else {}),
            "traffic_light": seismicity.status,
            "imaging": imaging.status,
            "kernels": kernels.status,
            **alerting.reporters,
            **file_status,
        }

    @property
    def busy(self) -> bool:
        """Whether a reload now would cut a sweep or an imaging job short."""
        return self.scheduler.firing or self._imaging.working

    def shedding(self) -> bool:
        """Whether shots are queueing. Imaging then gives way, as does listening with no light."""
        return self.shots.behind or self.backfilling

    def status(self) -> dict[str, Any]:
        status = stored_status(self.site, self.store)
        for name, live in self.scheduler.status().items():
            status["sources"][name] |= live
        for name, listener in self._listeners.items():
            status["listen"][name] |= listener.status()
        self._outputs.report(status["outputs"])
        return status | {
            "running": True,
            "uptime_s": time.monotonic() - self._started,
            "shedding": self.shedding(),
            "shots_waiting": len(self.shots),
            "frames_dropped": self.recorder.frames_dropped + self.archives.frames_dropped,
            **{key: report() for key, report in self.reporters.items()},
        }

    def _unchecked(self, source: str) -> bool:
        """Until the pilot has borne out a source's speed, it fires one sweep at a time."""
        return source not in self._speed_check.proven and len(self.shots) > 0

    def _latch_speed(self, source: str, reason: str) -> None:
        """From the pipeline's thread."""
        stopping = self.scheduler.vibrators[source].trip(Cause.SPEED_MISMATCH, reason)
        asyncio.run_coroutine_threadsafe(stopping, self._loop).result(_LATCH_DEADLINE_S)
