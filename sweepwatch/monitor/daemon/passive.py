"""Listening between sweeps, and the gauges."""

from sweepwatch.monitor.daemon import gauges
from sweepwatch.monitor.daemon.core import Daemon


def attach(daemon: Daemon) -> None:
    gauges.attach(daemon)
