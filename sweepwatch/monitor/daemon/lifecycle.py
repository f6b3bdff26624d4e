"""Starting a daemon with all its parts, and stopping it in a safe order."""

import asyncio
import gc
import sys
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager

import structlog

from sweepwatch.monitor.daemon import dashboard, imaging, passive, upkeep, watch
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.workers.memory import keep_freed_memory

log = structlog.get_logger()

_STOP_DEADLINE_S = 10.0
_DRAIN_S = 2.0
_THREADS = 32


@asynccontextmanager
async def running(site: Site) -> AsyncIterator[Daemon]:
    """A started daemon. On the way out the motors are stopped before anything else."""
    # Parts wait on disks and servers in threads; a drive's name is also looked up in one.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS, "part"))
    # The loop waits this long for a busy thread after every system call; the default is 5 ms.
    sys.setswitchinterval(0.001)
    keep_freed_memory()
    with ExitStack() as cleanup:
        daemon = Daemon(site, cleanup)
        for feature in (dashboard, upkeep, passive, imaging, watch):
            feature.attach(daemon)
        # A full collection over every imported module would hold up the loop, and so a stop.
        gc.freeze()
        cleanup.callback(gc.unfreeze)
        daemon.supervisor.start()
        log.info("started", site=site.name, address=site.web.address)
        try:
            yield daemon
        finally:
            coast_s = max((source.limits.coast_s for source in site.sources.values()), default=0)
            await daemon.supervisor.stop("scheduler", deadline_s=coast_s + _STOP_DEADLINE_S)
            await daemon.shots.drain(_DRAIN_S)  # what is left waits in the spool
            await daemon.supervisor.stop(deadline_s=_STOP_DEADLINE_S)
            log.info("stopped", site=site.name)
