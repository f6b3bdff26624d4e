"""Everything that the daemon sends to: InfluxDB, MQTT and the notification targets."""

import sqlite3
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.mqtt import MqttSink
from sweepwatch.monitor.publish.notify import NotifySink
from sweepwatch.monitor.publish.publisher import OutboxPublisher
from sweepwatch.monitor.publish.sink import Sink
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import outbox
from sweepwatch.monitor.store.database import Store


class Outputs:
    def __init__(self, site: Site, store: Store, status: Callable[[], dict[str, Any]]) -> None:
        sinks: list[Sink] = []
        if site.influxdb:
            sinks.append(InfluxSink(site.influxdb, site.name))
            # Whoever mends the cause of a refusal restarts the daemon, and loses nothing.
            with suppress(sqlite3.OperationalError):
                outbox.retry_refused(store, InfluxSink.name)
        if site.mqtt:
            sinks.append(MqttSink(site.mqtt, site.name, status))
        sinks += [NotifySink(site, target) for target in site.alerts.notify]
        self.publishers = [OutboxPublisher(store, sink) for sink in sinks]
        self.parts = {f"output {each.sink.name}": each.run for each in self.publishers}

    def report(self, backlog: dict[str, Any]) -> None:
        """Add what only a running daemon knows to the store's counts."""
        for publisher in self.publishers:
            counts = backlog.setdefault(publisher.sink.name, {"waiting": 0, "refused": 0})
            counts |= {"sent": publisher.sent, "error": publisher.error}
