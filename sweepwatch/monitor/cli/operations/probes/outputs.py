"""Probes of the outputs and notification targets."""

import asyncio
from collections.abc import Iterator
from typing import Any

from sweepwatch.monitor.cli.operations.probes.outcome import (
    Probes,
)
from sweepwatch.monitor.cli.operations.review import Result
from sweepwatch.monitor.daemon.watchdog import heartbeat_address
from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.mqtt import MqttSink
from sweepwatch.monitor.publish.notify import NotifySink
from sweepwatch.monitor.settings.site import Site


def probes(site: Site) -> Probes:
    found: Probes = {f"alerts.notify.{name}": _target(site, name) for name in site.alerts.notify}
    if site.influxdb:
        found["influxdb"] = _influxdb(site)
    if site.mqtt:
        found["mqtt"] = _mqtt(site)
    if site.alerts.heartbeat_url:
        found["alerts.heartbeat_url"] = _heartbeat(site)
    return found


def from_daemon(status: dict[str, Any]) -> Iterator[Result]:
    for name, output in status["outputs"].items():
        key = name.replace("notify-", "alerts.notify.", 1)
        if problem := output.get("error"):
            yield Result(key, "failed", f"the running daemon says: {problem}")
        else:
            yield Result(key, "ok", "the running daemon reports no problem")


async def _target(site: Site, name: str) -> str:
    NotifySink(site, name)
    return "the URL is well formed; try it with sweepwatch test-alert"


async def _heartbeat(site: Site) -> str:
    assert site.alerts.heartbeat_url
    heartbeat_address(site.alerts.heartbeat_url)
    return "the URL is well formed; it was not called"


async def _mqtt(site: Site) -> str:
    assert site.mqtt
    await MqttSink(site.mqtt, site.name, dict).publish_once(None)
    return "the broker accepts the connection"


async def _influxdb(site: Site) -> str:
    assert site.influxdb
    await asyncio.to_thread(InfluxSink(site.influxdb, site.name).probe)
    return "it accepts writes"
