"""Alerts, notifications and source health."""

from sweepwatch.monitor.daemon.core import Daemon


def attach(daemon: Daemon) -> None:
    pass
