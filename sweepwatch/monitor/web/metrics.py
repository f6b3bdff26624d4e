"""The status as Prometheus metrics."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

# Section of the status: its label, its gauges and its counters.
_SECTIONS = {
    "streams": (
        "stream",
        ("connected",),
        ("frames", "gaps", "clock_steps", "dropped", "reconnects"),
    ),
    "sources": (
        "source",
        ("armed", "latch", "sweeping", "connected", "speed_hz", "hazard", "lock_outs"),
        ("sweeps_held",),
    ),
    "outputs": ("output", ("waiting", "refused"), ("sent",)),
    "parts": ("part", ("running",), ("restarts",)),
}


class _StatusCollector(Collector):
    def __init__(self, status: Callable[[], dict[str, Any]]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        for key in ("shots_processed", "shots_rejected", "shots_interrupted", "frames_dropped"):
            yield CounterMetricFamily(f"sweepwatch_{key}", key.replace("_", " "), status[key])
        for key in ("shots_waiting", "shedding"):
            yield GaugeMetricFamily(f"sweepwatch_{key}", key.replace("_", " "), status[key])
        alerts = GaugeMetricFamily("sweepwatch_alerts", "open alerts", labels=["state"])
        for state in ("pending", "firing", "acknowledged"):
            alerts.add_metric([state], status["alerts"][state])
        yield alerts
        smallest = GaugeMetricFamily(
            "sweepwatch_zone_smallest_change_seconds",
            "the smallest time shift that would now fire an alert promptly",
            labels=["well", "zone"],
        )
        for row in status.get("coverage", ()):
            if row["smallest_change_s"]:
                smallest.add_metric([row["well"] or "", row["zone"]], row["smallest_change_s"])
        yield smallest
        for key, value in status.get("disk", {}).items():
            if key.endswith("_bytes") and value is not None:
                yield GaugeMetricFamily(f"sweepwatch_disk_{key}", key.replace("_", " "), value)
        for section, (label, gauges, counters) in _SECTIONS.items():
            for key in (*gauges, *counters):
                kind = GaugeMetricFamily if key in gauges else CounterMetricFamily
                family = kind(f"sweepwatch_{label}_{key}", f"{label} {key}", labels=[label])
                for name, fields in status[section].items():
                    family.add_metric([name], _number(key, fields.get(key)))
                yield family


def _number(key: str, value: Any) -> float:
    if value is None and key == "speed_hz":
        return math.nan  # a drive that does not answer is not known to be at rest
    return value if isinstance(value, int | float) else bool(value)


def exporter(status: Callable[[], dict[str, Any]]) -> Callable[[], bytes]:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    return lambda: generate_latest(registry)
