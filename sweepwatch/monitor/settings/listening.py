"""[listen.NAME]: a source that Sweepwatch does not fire, and only finds in the data."""

from sweepwatch.monitor.settings.base import Section


class ListenedSource(Section):
    x_m: float
    y_m: float
    z_m: float = 0
