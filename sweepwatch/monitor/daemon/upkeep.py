"""Retention, the disk budget and listen-only sources."""

from sweepwatch.monitor.daemon.core import Daemon


def attach(daemon: Daemon) -> None:
    pass
