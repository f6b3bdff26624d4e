"""The scheduled imaging jobs and sweep proposals."""

from sweepwatch.monitor.daemon.core import Daemon


def attach(daemon: Daemon) -> None:
    pass
