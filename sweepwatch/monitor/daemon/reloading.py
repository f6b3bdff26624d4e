"""Putting an edited site file in force: what is checked first, and what goes on meanwhile."""

import asyncio
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import structlog

from sweepwatch.errors import DeviceError, InputError
from sweepwatch.monitor.acquisition.drive_watch import connect
from sweepwatch.monitor.acquisition.scheduler import check_sources
from sweepwatch.monitor.acquisition.vibrator import IDLE_POLL_S, Vibrator
from sweepwatch.monitor.daemon.control_server import Handler
from sweepwatch.monitor.settings.edits import SiteFileWatch, changed_keys, fingerprint
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.sources import Source
from sweepwatch.monitor.store.sources import audit
from sweepwatch.monitor.web.access import configured_token

if TYPE_CHECKING:
    from sweepwatch.monitor.daemon.core import Daemon

log = structlog.get_logger()

_POLL_S = 0.1
_DRAIN_S = 30.0
_MOST_NAMED = 20


class Reloader:
    """It outlives each daemon that it replaces."""

    def __init__(self, site_file: Path) -> None:
        self._site_file = site_file
        self._wanted: Site | None = None
        self._ended = 0  # reloads, whether they took or not
        self._error: str | None = None
        self._entry: tuple[str, list[str]] | None = None

    def hold(self) -> str | None:
        return "the site file is being reloaded" if self._wanted else None

    def interface(
        self, running: Site, vibrators: Mapping[str, Vibrator]
    ) -> tuple[dict[str, Callable[[], Any]], dict[str, Handler]]:
        """The status section and the commands of a daemon that runs on this site."""
        watch = SiteFileWatch(self._site_file, running)

        def status() -> dict[str, Any]:
            ours = {"reloading": bool(self._wanted), "reloads": self._ended}
            return watch.status() | ours | {"reload_error": self._error}

        async def in_force() -> dict[str, Any]:
            return await asyncio.to_thread(status) | {"fingerprint": watch.in_force}

        async def reload(actor: str) -> dict[str, Any]:
            site = await asyncio.to_thread(_validated, watch.path, running, vibrators)
            keys = changed_keys(watch.in_force, await asyncio.to_thread(fingerprint, site))
            if self._wanted:
                raise InputError("another reload is waiting for its turn")
            self._wanted, self._entry = site, (actor, keys)
            return {"changed": keys, "reloads": self._ended}

        return {"site_file": status}, {"site-file": in_force, "reload": reload}

    async def next_site(self, daemon: "Daemon") -> Site:
        """Wait until a reload is asked for, and nothing is under way that it would cut short."""
        while True:
            await asyncio.sleep(_POLL_S)
            if self._wanted and not daemon.busy:
                await daemon.shots.drain(_DRAIN_S)  # what is left waits in the spool
                try:
                    for vibrator in daemon.scheduler.vibrators.values():
                        await vibrator.memory.save()
                    _check_against(self._wanted, daemon.site, daemon.scheduler.vibrators)
                except Exception as error:
                    await self.end(daemon, error)
                else:
                    return self._wanted

    async def end(self, daemon: "Daemon", error: Exception | None) -> None:
        if self._entry is None:
            return
        (actor, keys), self._entry, self._wanted = self._entry, None, None
        self._error = (str(error) or repr(error)) if error else None
        named = ", ".join(keys[:_MOST_NAMED]) + (" and more" if keys[_MOST_NAMED:] else "")
        if error:
            log.error("reload failed", reason=self._error)
        else:
            log.info("reloaded", changed=keys)
        with suppress(Exception):  # the log has the entry
            action = "reload (failed)" if error else "reload"
            await asyncio.to_thread(audit, daemon.store, actor, action, named or "no change")
        self._ended += 1


def _validated(path: Path, running: Site, vibrators: Mapping[str, Vibrator]) -> Site:
    site = load_site(path)
    check_sources(site)
    configured_token(site)
    _check_against(site, running, vibrators)
    return site


def _check_against(site: Site, running: Site, vibrators: Mapping[str, Vibrator]) -> None:
    if site.data_dir.resolve() != running.data_dir.resolve():
        raise InputError(
            "data_dir cannot change in a reload: stop the daemon, move the folder, and start it"
        )
    for name, vibrator in vibrators.items():
        kept = name in site.sources and site.sources[name].drive.address
        if vibrator.state.hazard and kept != vibrator.source.drive.address:
            raise InputError(f"{name} must keep its drive while its rotor may be turning")


@contextmanager
def holding_stopped(sources: dict[str, Source]) -> Iterator[None]:
    """Keep sending each drive its stop word, or its watchdog would trip between two daemons.

    On a thread, because taking one daemon down and building the next holds up the event loop.
    """
    done = threading.Event()

    async def hold(source: Source) -> None:
        drive = connect(source.drive)
        try:
            while True:
                with suppress(DeviceError):
                    await drive.hold_stopped()
                await asyncio.sleep(IDLE_POLL_S)
        finally:
            drive.close()

    async def hold_all() -> None:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(hold(source)) for source in sources.values()]
            await asyncio.to_thread(done.wait)
            for task in tasks:
                task.cancel()

    thread = threading.Thread(target=lambda: asyncio.run(hold_all()), name="drives")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
