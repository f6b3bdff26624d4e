"""The `baseline` command: list the baselines, start a new one, or record maintenance."""

from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
    Json,
    SiteFile,
    SourceName,
    actor,
    site_from,
)
from sweepwatch.monitor.cli.output import Row, show

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.site import Site
    from sweepwatch.monitor.store.database import Store


def baseline(
    site_file: SiteFile = DEFAULT_SITE,
    new: Annotated[
        bool, typer.Option("--new", help="Let the next shots form a new baseline.")
    ] = False,
    tie: Annotated[
        bool | None,
        typer.Option(
            "--tie/--no-tie",
            help="With --new: carry the time shifts so far over to it, or start from zero. "
            "Default: from zero, unless a possible leak is open.",
            show_default=False,
        ),
    ] = None,
    maintenance: Annotated[
        bool,
        typer.Option(
            "--maintenance",
            help="Record that sensors of --stream were replaced or worked on. Their time shifts "
            "run on from where they stood.",
        ),
    ] = False,
    source: SourceName = None,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Only this stream.")] = None,
    channels: Annotated[
        str | None,
        typer.Option(metavar="A:B", help="With --maintenance: only these. B is excluded."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="When the work began, if shots have been processed since."
        ),
    ] = None,
    reason: Annotated[
        str, typer.Option(metavar="TEXT", help="What was done, for the plots and the report.")
    ] = "",
    list_changes: Annotated[
        bool, typer.Option("--changes", help="List the changes at the site, not the baselines.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the baselines, start a new one, or record maintenance. Old ones are kept."""
    from sweepwatch.monitor.cli.daemon_link import warn
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.workers.upkeep import Upkeep, order
    from sweepwatch.timebase import parse_time

    mistakes = {
        "give --new or --maintenance, not both": new and maintenance,
        "--tie and --no-tie go with --new": tie is not None and not new,
        "--channels goes with --maintenance": channels and not maintenance,
        "--maintenance needs --stream": maintenance and not stream,
        "--since and --reason go with --new or --maintenance": (since or reason)
        and not (new or maintenance),
    }
    if mistake := next((text for text, made in mistakes.items() if made), None):
        raise InputError(mistake)
    site = site_from(site_file)
    names = [*site.sources, *site.listen]
    for kind, name, known in (("source", source, names), ("stream", stream, list(site.streams))):
        if name is not None and name not in known:
            raise InputError(f"there is no {kind} {name!r}; there is {', '.join(known) or 'none'}")
    store, names = Store(site.data_dir, create=False), [source] if source else names
    if new and tie is None and (tie := _leak_is_open(site, store)):
        warn("a possible leak is open, so the new baseline is tied to the old one (see --no-tie)")
    if new or maintenance:
        since_ns = parse_time(since) if since else None
        tied, worked_on = maintenance or bool(tie), _range(channels) if channels else None
        upkeep = Upkeep(actor(), maintenance, tied, stream, worked_on, since_ns, reason)
        order(site, store, names, upkeep)
    rows = _changes(store) if list_changes or maintenance else _baselines(store, as_json)
    show((r for r in rows if r["source"] in names and stream in (None, r["stream"])), as_json)


def _range(text: str) -> tuple[int, int]:
    from sweepwatch.monitor.settings.base import parse_range

    try:
        return (int(text), int(text) + 1) if text.isdecimal() else parse_range(text)
    except ValueError as error:
        raise InputError(f"--channels: {error}") from None


def _leak_is_open(site: "Site", store: "Store") -> bool:
    from sweepwatch.monitor.alerts.state_machine import AlertStateMachine
    from sweepwatch.monitor.store import alerts

    return any(map(AlertStateMachine(site, store).latched, alerts.unresolved(store)))


def _baselines(store: "Store", as_json: bool) -> list[Row]:
    from sweepwatch.monitor.store import baselines
    from sweepwatch.timebase import format_time

    return [
        {
            "baseline": each.id,
            "source": each.source,
            "stream": each.stream,
            "state": each.state,
            "time": format_time(each.time_ns),
            "shots": each.shots if as_json else len(each.shots),
            "counts_from": each.datum,
        }
        for each in baselines.every(store)
    ]


def _changes(store: "Store") -> list[Row]:
    from sweepwatch.monitor.store import changes
    from sweepwatch.timebase import format_time

    keys = "kind", "source", "stream", "actor", "text"
    return [
        {"time": format_time(each.time_ns), **{key: getattr(each, key) for key in keys}}
        for each in changes.every(store)
    ]
