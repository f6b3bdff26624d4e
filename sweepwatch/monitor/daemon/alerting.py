"""The alert rules as parts of the daemon, their commands, and the watchdogs that they feed."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from sweepwatch.monitor.alerts.closing import close_alert
from sweepwatch.monitor.alerts.coverage import Coverage
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.alerts.notification_test import send_test
from sweepwatch.monitor.daemon.control_server import Handler
from sweepwatch.monitor.daemon.supervisor import PartRunner
from sweepwatch.monitor.daemon.watchdog import Progress, feed_systemd, heartbeat_address, ping
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.database import Store

_EVERY_S = 2.0
_BETWEEN_BATCHES_S = 0.05  # so that other writers get their turn
_SHOT_PATIENCE_S = 1800.0
_ALERT_PATIENCE_S = 300.0


class Alerting:
    def __init__(self, site: Site, store: Store, status: Callable[[], dict[str, Any]]) -> None:
        self._site, self._store, self._status = site, store, status
        self._progress = progress = Progress()
        # Two parts that take turns, so that no backlog or failure among the measurements keeps an
        # alert on a motor waiting for more than one batch.
        self._turn = asyncio.Lock()
        self.parts: dict[str, PartRunner] = {
            "alerts": self._review,
            "detectors": self._follow,
            "watchdog": partial(feed_systemd, progress),
        }
        if site.alerts.heartbeat_url:
            url = heartbeat_address(site.alerts.heartbeat_url)
            self.parts["heartbeat"] = partial(ping, url, progress)
        for work in ("alerts", "detectors"):
            progress.note(work, None, _ALERT_PATIENCE_S)
        coverage = Coverage(site, store)
        self.reporters: dict[str, Callable[[], Any]] = {
            "coverage": lambda: coverage.status(time.time_ns()),
            "alerts": lambda: alerts.summary(store, time.time_ns()),
            "stalled": progress.stalled,
        }
        self.commands: dict[str, Handler] = {
            "acknowledge": self._acknowledge,
            "close-alert": self._close,
            "silence": self._silence,
            "test-alert": partial(send_test, site, store),
        }

    async def _acknowledge(self, alert: int, actor: str) -> dict[str, Any]:
        return (await asyncio.to_thread(alerts.acknowledge, self._store, alert, actor)).public()

    async def _close(self, alert: int, name: str, reason: str, actor: str) -> dict[str, Any]:
        request = alert, name, reason, actor, time.time_ns()
        return (await asyncio.to_thread(close_alert, self._site, self._store, *request)).public()

    async def _silence(self, rule: str | None, duration_s: float, reason: str, actor: str) -> None:
        known = self._site.alerts.rules
        await asyncio.to_thread(alerts.silence, self._store, known, rule, duration_s, reason, actor)

    async def _follow(self) -> None:
        engine = Engine(self._site, self._store)
        while True:
            async with self._turn:
                behind = await asyncio.to_thread(engine.follow, time.time_ns())
            self._progress.note("detectors", None, _ALERT_PATIENCE_S, idle=True)
            await asyncio.sleep(_BETWEEN_BATCHES_S if behind else _EVERY_S)

    async def _review(self) -> None:
        engine, progress = Engine(self._site, self._store), self._progress
        while True:
            async with self._turn:
                status = await asyncio.to_thread(self._status)
                await asyncio.to_thread(engine.review, status, time.time_ns())
            done = [status[f"shots_{end}"] for end in ("processed", "rejected", "interrupted")]
            progress.note("processing", done, _SHOT_PATIENCE_S, idle=not status["shots_waiting"])
            progress.note("alerts", None, _ALERT_PATIENCE_S, idle=True)
            await asyncio.sleep(_EVERY_S)
