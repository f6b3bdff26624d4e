"""[passive]: listening between sweeps."""

from sweepwatch.monitor.settings.base import Section


class Passive(Section):
    pass
