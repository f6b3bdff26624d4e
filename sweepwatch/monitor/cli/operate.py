"""sweep, stop, clear, arm, disarm and baseline."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import DeviceError, InputError, SweepwatchError
from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
    Json,
    SiteFile,
    SourceName,
    actor,
    site_from,
)
from sweepwatch.monitor.cli.output import show

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.site import Site

_DAEMON_PATIENCE_S = 0.5
_ACTIONS = {
    "sweep": "Fire a sweep now, quiet hours or not. The source must be armed.",
    "stop": "Stop at once, and stay stopped until someone runs clear.",
    "clear": "Reset a drive fault and lift a latched stop. An armed source may then start.",
    "arm": "Let the schedule start the source.",
    "disarm": "Start no more sweeps. One that is running finishes.",
}


def register(app: typer.Typer) -> None:
    for action, summary in _ACTIONS.items():
        _register_action(app, action, summary)
    app.command()(baseline)


def _register_action(app: typer.Typer, action: str, summary: str) -> None:
    @app.command(action, help=summary)
    def command(
        site_file: SiteFile = DEFAULT_SITE, source: SourceName = None, as_json: Json = False
    ) -> None:
        names = _stop(site_file, source) if action == "stop" else _ask(site_file, action, source)
        show(({"source": name, "action": action, "accepted": True} for name in names), as_json)


def _sources(site: "Site", source: str | None, listened_too: bool = False) -> list[str]:
    names = [*site.sources, *(site.listen if listened_too else ())]
    if source in site.listen and not listened_too:
        raise InputError(f"{source} runs on its own: Sweepwatch only listens to it")
    if source is not None and source not in names:
        raise InputError(f"there is no source {source!r}; there is {', '.join(names) or 'none'}")
    return [source] if source else names


def _order(site: "Site", action: str, source: str | None, names: list[str]) -> None:
    from sweepwatch.monitor.control import NotRunningError, ask

    try:
        ask(site.data_dir, action, source=source, actor=actor())
    except NotRunningError:
        if action == "sweep":
            raise
        _without_daemon(site, action, names)


def _ask(site_file: Path, action: str, source: str | None) -> list[str]:
    site = site_from(site_file)
    names = _sources(site, source)
    _order(site, action, source, names)
    return names


def _stop(site_file: Path, source: str | None) -> list[str]:
    """A daemon that hangs, or a store that will not open, must not keep a stop from the drives."""
    from concurrent.futures import ThreadPoolExecutor, wait

    try:
        site = site_from(site_file)
    except InputError as error:
        return _stop_despite(error, site_file, source)
    names = _sources(site, source)
    with ThreadPoolExecutor(1) as thread:
        order = thread.submit(_order, site, "stop", source, names)
        if wait([order], _DAEMON_PATIENCE_S).done and not order.exception():
            return names
        unreached = _stop_drives(site, names)
    if (failure := order.exception()) is None:
        return names
    if unreached:
        raise DeviceError(f"the stop did not reach {unreached}. Use the emergency stop.")
    raise SweepwatchError(f"the drives took the stop, but it may not be latched: {failure}")


def _stop_despite(problem: InputError, site_file: Path, source: str | None) -> list[str]:
    """The daemon runs on the site file as it was, however it is being edited now."""
    from sweepwatch.monitor.control import ask
    from sweepwatch.monitor.settings.load import data_dir_of

    try:
        names: list[str] = ask(data_dir_of(site_file), "stop", source=source, actor=actor())
    except SweepwatchError as error:
        causes = "; ".join(dict.fromkeys(map(str, (problem, error))))
        raise DeviceError(f"the stop was not confirmed: use the emergency stop. {causes}") from None
    print(f"sweepwatch: {problem}", file=sys.stderr)
    return names


def _stop_drives(site: "Site", names: list[str]) -> str:
    """Gives the drives that did not answer, with why."""
    import asyncio

    from sweepwatch.monitor.acquisition.vibrator import connect

    async def stop(name: str) -> str | None:
        drive = connect(site.sources[name].drive)
        try:
            await drive.stop()
        except DeviceError as error:
            return f"{name} ({error})"
        finally:
            drive.close()
        return None

    async def stop_all() -> str:
        return ", ".join(filter(None, await asyncio.gather(*map(stop, names))))

    return asyncio.run(stop_all())


def _without_daemon(site: "Site", action: str, names: list[str]) -> None:
    import asyncio
    import logging

    from sweepwatch.monitor.acquisition.orders import carry_out
    from sweepwatch.monitor.acquisition.vibrator import Vibrator
    from sweepwatch.monitor.daemon.process import configure_logging
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.files import sole_use

    async def obey_all(store: Store) -> None:
        vibrators = (Vibrator(name, site.sources[name], store) for name in names)
        orders = {each.name: each.obey(action, actor()) for each in vibrators}
        await carry_out(store, action, actor(), orders)

    configure_logging(logging.CRITICAL)
    with sole_use(site.data_dir):
        asyncio.run(obey_all(Store(site.data_dir)))


def baseline(
    site_file: SiteFile = DEFAULT_SITE,
    new: Annotated[
        bool, typer.Option("--new", help="Let the next shots form a new baseline.")
    ] = False,
    source: SourceName = None,
    as_json: Json = False,
) -> None:
    """List the baselines, or start a new one. Old ones are kept."""
    from sweepwatch.monitor.store import baselines
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.sources import audit
    from sweepwatch.timebase import format_time

    site = site_from(site_file)
    store, names = Store(site.data_dir, create=False), _sources(site, source, listened_too=True)
    for name in names if new else ():
        with store.transaction():
            baselines.retire(store, name)
            audit(store, actor(), "new baseline", name)
    rows = (
        {
            "baseline": each.id,
            "source": each.source,
            "stream": each.stream,
            "state": each.state,
            "time": format_time(each.time_ns),
            "shots": each.shots if as_json else len(each.shots),
        }
        for each in baselines.every(store)
        if each.source in names
    )
    show(rows, as_json)
