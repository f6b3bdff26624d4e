"""Retention, the disk budget and listen-only sources."""

from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.daemon.disk import Disk


def attach(daemon: Daemon) -> None:
    disk = Disk(daemon)
    daemon.supervisor.add("retention", disk.run)
    daemon.scheduler.holds.append(disk.hold)
    daemon.reporters["disk"] = disk.status
