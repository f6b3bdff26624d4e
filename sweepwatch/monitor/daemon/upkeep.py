"""Retention, the disk budget and listen-only sources."""

from functools import partial

from sweepwatch.monitor.acquisition.listener import Listener
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.daemon.disk import Disk


def attach(daemon: Daemon) -> None:
    disk = Disk(daemon)
    daemon.supervisor.add("retention", disk.run)
    daemon.scheduler.holds.append(disk.hold)
    daemon.reporters["disk"] = disk.status
    if daemon.archives.tapes:
        daemon.supervisor.add("tape", daemon.archives.keep_taping)
    for name in daemon.site.listen:
        listener = Listener(name, daemon.site, daemon.store, daemon.spool, daemon.archives)
        daemon.listeners[name] = listener
        holds = disk.full, lambda: daemon.shots.hold() or disk.hold()
        daemon.supervisor.add(f"listen {name}", partial(listener.run, daemon.shots.add, *holds))
