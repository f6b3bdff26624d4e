"""Asking each device and output whether it is there. Every probe only reads."""

import asyncio
import os
import shutil
from collections.abc import Iterator
from typing import Any

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.daemon_link import DaemonLink
from sweepwatch.monitor.cli.operations.probes import drives, instruments, outputs
from sweepwatch.monitor.cli.operations.probes.outcome import (
    result_of,
)
from sweepwatch.monitor.cli.operations.review import Result
from sweepwatch.monitor.control import NotRunningError
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.web.access import configured_token
from sweepwatch.monitor.web.server import listen


async def probe_all(link: DaemonLink) -> list[Result]:
    site = link.valid_site()
    try:
        # A second client could disturb a sweep, and would feed the drive's watchdog.
        status = await asyncio.to_thread(link.ask, "status")
        beside = await outputs.beside_daemon(site, status)
        return [*_from_daemon(status), *drives.from_daemon(status), *beside]
    except NotRunningError:
        pass
    probes = {
        "data_dir": _folder(site),
        **instruments.probes(site),
        **drives.probes(site),
        "web": _web(site),
        **outputs.probes(site),
    }
    return await asyncio.gather(*(result_of(*each) for each in probes.items()))


def _from_daemon(status: dict[str, Any]) -> Iterator[Result]:
    for section in ("streams", "gauges"):
        for name, item in status.get(section, {}).items():
            key, problem = f"{section}.{name}", item.get("error")
            if problem or item.get("connected") is False:
                yield Result(key, "failed", f"the running daemon says: {problem or 'no answer'}")
            else:
                yield Result(key, "ok", "the running daemon reports no problem")


async def _folder(site: Site) -> str:
    existing = next(each for each in (site.data_dir, *site.data_dir.parents) if each.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cannot write in {existing}; run as the daemon's user, or choose another")
    free_gb = shutil.disk_usage(existing).free / 1e9
    if free_gb < site.retention.min_free_gb:
        raise InputError(f"{free_gb:.1f} GB are free, less than retention.min_free_gb")
    return f"{free_gb:.0f} GB free"


async def _web(site: Site) -> str:
    configured_token(site)
    listen(site.web).close()
    return f"{site.web.address} is free"
