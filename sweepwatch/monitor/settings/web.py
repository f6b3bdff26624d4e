"""[web]."""

from sweepwatch.monitor.settings.base import Port, Section


class Web(Section):
    host: str = "127.0.0.1"
    port: Port = 8750
