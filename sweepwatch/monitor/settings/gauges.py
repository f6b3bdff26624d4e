"""[gauges.NAME]: pressure and rain."""

from sweepwatch.monitor.settings.base import Section


class Gauge(Section):
    pass
