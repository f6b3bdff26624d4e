"""sweep, clear, unlock, arm and disarm."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError, InterlockError
from sweepwatch.monitor.cli.baseline import baseline
from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
    Json,
    SiteFile,
    SourceName,
    actor,
)
from sweepwatch.monitor.cli.output import show
from sweepwatch.monitor.cli.stopping import stop

if TYPE_CHECKING:
    from sweepwatch.monitor.acquisition.orders import Order
    from sweepwatch.monitor.cli.daemon_link import DaemonLink
    from sweepwatch.monitor.settings.site import Site

Addressed = dict[str, str | None]  # by source: why the order passed over it, if it did

_ACTIONS = {
    "sweep": "Fire a sweep now, quiet hours or not. The source must be armed.",
    "arm": "Let the schedule start the source.",
    "disarm": "Start no more sweeps. One that is running finishes.",
}


def register(app: typer.Typer) -> None:
    for action, summary in _ACTIONS.items():
        _register_action(app, action, summary)
    for command in (stop, clear, unlock, baseline):
        app.command()(command)


def _register_action(app: typer.Typer, action: str, summary: str) -> None:
    @app.command(action, help=summary)
    def command(
        site_file: SiteFile = DEFAULT_SITE, source: SourceName = None, as_json: Json = False
    ) -> None:
        _command(site_file, action, source, as_json)


def clear(
    site_file: SiteFile = DEFAULT_SITE,
    source: SourceName = None,
    seen_at_rest: Annotated[
        bool,
        typer.Option(
            "--seen-at-rest",
            help="Its drive is silent, and you have seen the rotor still: let the others go on.",
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Reset a drive fault and lift a latched stop. An armed source may then start."""
    _command(site_file, "seen-at-rest" if seen_at_rest else "clear", source, as_json)


def unlock(
    site_file: SiteFile = DEFAULT_SITE,
    source: SourceName = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Whose lock-out it is. Default: your account."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Take off one person's lock-out. The source stays stopped until someone runs clear."""
    _command(site_file, "unlock", source, as_json, name=name or actor())


def _command(site_file: Path, action: str, source: str | None, as_json: bool, **lock: str) -> None:
    from sweepwatch.monitor.cli.daemon_link import DaemonLink, warn

    link = DaemonLink(site_file)
    if action != "disarm":
        link.valid_site()
    addressed = give_order(link, action, source, None, **lock)
    rows = (
        {"source": name, "action": action, "accepted": not why, "daemon": link.daemon, "note": why}
        for name, why in addressed.items()
    )
    show(rows, as_json)
    if link.reached and (difference := link.difference()):
        warn(difference)
    if addressed and all(addressed.values()):
        raise InterlockError(f"no source took the {action}")


def give_order(
    link: "DaemonLink", action: str, source: str | None, timeout_s: float | None, **lock: str | None
) -> Addressed:
    """To the daemon or, where there is none, to the store."""
    from sweepwatch.monitor.control import NotRunningError

    if link.site and source in link.site.listen:
        raise InputError(f"{source} runs on its own: Sweepwatch only listens to it")
    patience = {"timeout_s": timeout_s} if timeout_s else {}
    try:
        answer = link.ask(action, source=source, actor=actor(), **patience, **lock)
    except NotRunningError:
        if action == "sweep" or link.site is None:
            raise
    else:  # a daemon of release 0.1.0, not restarted since the upgrade, gives a list
        return answer if isinstance(answer, dict) else dict.fromkeys(answer)
    from sweepwatch.monitor.acquisition.orders import Order

    return _without_daemon(link.site, Order(action, actor(), source, **lock))


def _without_daemon(site: "Site", order: "Order") -> Addressed:
    import asyncio
    import logging

    from sweepwatch.monitor.acquisition.orders import carry_out
    from sweepwatch.monitor.acquisition.vibrator import vibrators_of
    from sweepwatch.monitor.daemon.process import configure_logging
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.files import sole_use

    async def give(store: Store) -> Addressed:
        vibrators = vibrators_of(site.sources, store)
        try:
            return await carry_out(store, order, vibrators, order.give)
        finally:
            for vibrator in vibrators.values():
                await vibrator.memory.try_to_save()

    configure_logging(logging.CRITICAL)
    with sole_use(site.data_dir):
        return asyncio.run(give(Store(site.data_dir)))
