"""[imaging]: the jobs that turn stacks into pictures."""

from sweepwatch.monitor.settings.base import Section


class Imaging(Section):
    pass
