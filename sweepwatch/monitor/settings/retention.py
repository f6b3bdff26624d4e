"""[retention]: what is kept, and in how much disk."""

from sweepwatch.monitor.settings.base import Section


class Retention(Section):
    pass
