"""[alerts]: rules and notifications."""

from sweepwatch.monitor.settings.base import Section


class Alerts(Section):
    pass
