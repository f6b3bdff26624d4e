"""Alerts, notifications and source health."""

import asyncio
import time
from functools import partial
from typing import Any

from sweepwatch.monitor.alerts.closing import close_alert
from sweepwatch.monitor.alerts.coverage import Coverage
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.alerts.trial import send_test
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.daemon.watchdog import Progress, feed_systemd, heartbeat_address, ping
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.workers.source_health import SourceHealth

_EVERY_S = 2.0
_BREATH_S = 0.05  # between batches, so that other writers get their turn
_SHOT_PATIENCE_S = 1800.0
_ALERT_PATIENCE_S = 300.0


def attach(daemon: Daemon) -> None:
    site, store, progress = daemon.site, daemon.store, Progress()
    daemon.pipeline.extras.append(SourceHealth(site, store, daemon.executor))
    # Two parts that take turns, so that no backlog or failure among the measurements keeps an
    # alert on a motor waiting for more than one batch.
    turn = asyncio.Lock()
    daemon.supervisor.add("alerts", partial(_review, daemon, progress, turn))
    daemon.supervisor.add("detectors", partial(_follow, daemon, progress, turn))
    daemon.supervisor.add("watchdog", partial(feed_systemd, progress))
    if site.alerts.heartbeat_url:
        url = heartbeat_address(site.alerts.heartbeat_url)
        daemon.supervisor.add("heartbeat", partial(ping, url, progress))
    progress.note("alerts", None, _ALERT_PATIENCE_S)
    progress.note("detectors", None, _ALERT_PATIENCE_S)
    coverage = Coverage(site, store)
    daemon.reporters["coverage"] = lambda: coverage.status(time.time_ns())
    daemon.reporters["alerts"] = lambda: alerts.summary(store, time.time_ns())
    daemon.reporters["stalled"] = progress.stalled

    async def acknowledge(alert: int, actor: str) -> dict[str, Any]:
        return (await asyncio.to_thread(alerts.acknowledge, store, alert, actor)).public()

    async def close(alert: int, name: str, reason: str, actor: str) -> dict[str, Any]:
        request = alert, name, reason, actor, time.time_ns()
        return (await asyncio.to_thread(close_alert, site, store, *request)).public()

    async def silence(rule: str | None, duration_s: float, reason: str, actor: str) -> None:
        known = site.alerts.rules
        await asyncio.to_thread(alerts.silence, store, known, rule, duration_s, reason, actor)

    daemon.commands["acknowledge"] = acknowledge
    daemon.commands["close-alert"] = close
    daemon.commands["silence"] = silence
    daemon.commands["test-alert"] = partial(send_test, site, store)


async def _follow(daemon: Daemon, progress: Progress, turn: asyncio.Lock) -> None:
    engine = Engine(daemon.site, daemon.store)
    while True:
        async with turn:
            behind = await asyncio.to_thread(engine.follow, time.time_ns())
        progress.note("detectors", None, _ALERT_PATIENCE_S, idle=True)
        await asyncio.sleep(_BREATH_S if behind else _EVERY_S)


async def _review(daemon: Daemon, progress: Progress, turn: asyncio.Lock) -> None:
    engine = Engine(daemon.site, daemon.store)
    while True:
        async with turn:
            status = await asyncio.to_thread(daemon.status)
            await asyncio.to_thread(engine.review, status, time.time_ns())
        done = [status[f"shots_{end}"] for end in ("processed", "rejected", "interrupted")]
        progress.note("processing", done, _SHOT_PATIENCE_S, idle=not status["shots_waiting"])
        progress.note("alerts", None, _ALERT_PATIENCE_S, idle=True)
        await asyncio.sleep(_EVERY_S)
