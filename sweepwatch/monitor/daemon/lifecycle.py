"""Starting a daemon with all its parts, stopping it in a safe order, and reloading it."""

import asyncio
import gc
import socket
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, contextmanager
from pathlib import Path

import structlog

from sweepwatch.monitor.control import claims_of
from sweepwatch.monitor.daemon.claims import Claims
from sweepwatch.monitor.daemon.control_server import control_socket
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.daemon.reloading import Reloader, holding_stopped
from sweepwatch.monitor.daemon.watchdog import tell_systemd
from sweepwatch.monitor.settings.load import load_site, site_file_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.files import sole_use
from sweepwatch.monitor.workers.memory import keep_freed_memory

log = structlog.get_logger()

_STOP_DEADLINE_S = 10.0
_DRAIN_S = 2.0
_LAST_ALERT_S = 5.0  # a round of the alert rules, and a delivery
_THREADS = 32


@asynccontextmanager
async def running(site: Site) -> AsyncIterator[Daemon]:
    """A started daemon, which is never reloaded."""
    with _occupying(site.data_dir) as (claims, control):
        claims.hold(_claims_of(site))
        async with _started(site, control) as daemon:
            yield daemon


async def serve(site_file: Path) -> None:
    """Run a site until cancelled. A reload replaces the daemon; one that cannot start is undone."""
    site_file = site_file_of(site_file).absolute()
    site, reloader = load_site(site_file), Reloader(site_file)
    former: Site | None = None
    failure: Exception | None = None
    with _occupying(site.data_dir) as (claims, control), ExitStack() as between:
        while True:
            try:
                claims.hold(_claims_of(site, site_file))
                async with _started(site, control, reloader, between.close) as daemon:
                    former = None
                    await reloader.end(daemon, failure)
                    site, failure = await reloader.next_site(daemon), None
                    between.enter_context(holding_stopped(daemon.site.sources))
                    former = daemon.site
                del daemon
            except asyncio.CancelledError:
                tell_systemd("STOPPING=1")
                raise
            except Exception as error:
                if former is None:
                    raise
                site, former, failure = former, None, error


def _claims_of(site: Site, site_file: Path | None = None) -> list[str]:
    return claims_of(site_file, (source.drive.address for source in site.sources.values()))


@contextmanager
def _occupying(folder: Path) -> Iterator[tuple[Claims, socket.socket]]:
    """What is kept through a reload, so that a command waits for the next daemon."""
    # The loop waits this long for a busy thread after every system call; the default is 5 ms.
    sys.setswitchinterval(0.001)
    keep_freed_memory()
    claims = Claims(folder)
    with sole_use(folder), control_socket(folder) as control:
        try:
            yield claims, control
        finally:
            claims.hold(())


@asynccontextmanager
async def _started(
    site: Site,
    control: socket.socket,
    reloader: Reloader | None = None,
    built: Callable[[], None] = lambda: None,
) -> AsyncIterator[Daemon]:
    """`built` is called just before it starts. On the way out the motors stop first."""
    loop = asyncio.get_running_loop()
    # Parts wait on disks and servers in threads; a drive's name is also looked up in one.
    loop.set_default_executor(threads := ThreadPoolExecutor(_THREADS, "part"))
    with ExitStack() as cleanup:
        # Last of all: no thread of this daemon may still be writing when the next one starts.
        cleanup.callback(threads.shutdown)
        cleanup.callback(loop.set_default_executor, ThreadPoolExecutor(thread_name_prefix="after"))
        daemon = Daemon(site, cleanup, control, reloader)
        gc.collect()
        built()
        # A full collection over every imported module would hold up the loop, and so a stop.
        gc.freeze()
        cleanup.callback(gc.unfreeze)
        daemon.supervisor.start()
        log.info("started", site=site.name, address=site.web.address)
        try:
            yield daemon
        finally:
            await _stop(daemon)
            log.info("stopped", site=site.name)


async def _stop(daemon: Daemon) -> None:
    vibrators = daemon.scheduler.vibrators.values()
    stop_s = max((each.source.stop_s for each in vibrators), default=0)
    known = [each.state.hazard for each in vibrators]
    await daemon.supervisor.stop("scheduler", deadline_s=stop_s + _STOP_DEADLINE_S)
    if any(each.state.hazard and not old for each, old in zip(vibrators, known, strict=True)):
        log.error("a rotor is being left turning")
        await asyncio.sleep(_LAST_ALERT_S)
    await daemon.shots.drain(_DRAIN_S)  # what is left waits in the spool
    await daemon.supervisor.stop(deadline_s=_STOP_DEADLINE_S)
    for vibrator in vibrators:
        await vibrator.memory.try_to_save()
