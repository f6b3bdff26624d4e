"""Tries each output as far as can be done without sending it a message."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.mqtt import MqttSink
from sweepwatch.monitor.publish.notify import NotifySink
from sweepwatch.monitor.publish.sink import Probed, in_own_thread
from sweepwatch.monitor.publish.thinning import profile_lengths
from sweepwatch.monitor.settings.site import Site

Probe = Callable[[], Awaitable[Probed]]


def probes_of(site: Site, online: bool) -> dict[str, Probe]:
    """By the site file's key. `online` is whether the daemon is running."""
    found: dict[str, Probe] = {
        f"alerts.notify.{name}": partial(_target, site, name) for name in site.alerts.notify
    }
    if site.influxdb:
        found["influxdb"] = partial(in_own_thread, partial(_influxdb, site))
    if site.mqtt:
        found["mqtt"] = partial(in_own_thread, partial(_mqtt, site, online))
    return found


async def _target(site: Site, name: str) -> Probed:
    sink = await asyncio.to_thread(NotifySink, site, name)
    return await sink.probe()


def _influxdb(site: Site) -> Probed:
    assert site.influxdb
    return InfluxSink(site.influxdb, site.name).probe(sum(profile_lengths(site, site.influxdb)))


def _mqtt(site: Site, online: bool) -> Probed:
    assert site.mqtt
    most_channels = max(profile_lengths(site, site.mqtt), default=0)
    return MqttSink(site.mqtt, site.name, dict).probe(online, most_channels)
