"""alerts, acknowledge, silence, test-alert and token. They work with or without a daemon."""

import logging
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.cli.options import DEFAULT_SITE, Json, SiteFile, actor, site_from
from sweepwatch.monitor.cli.output import show

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.site import Site
    from sweepwatch.monitor.store.database import Store


def register(app: typer.Typer) -> None:
    app.command("alerts")(list_alerts)
    app.command()(acknowledge)
    app.command()(silence)
    app.command("test-alert")(send_test_alert)
    app.command()(token)


def _store(site: "Site", create: bool = False) -> "Store":
    from sweepwatch.monitor.store.database import Store

    return Store(site.data_dir, create=create)


def list_alerts(
    site_file: SiteFile = DEFAULT_SITE,
    everything: Annotated[bool, typer.Option("--all", help="Resolved ones too.")] = False,
    as_json: Json = False,
) -> None:
    """List the alerts that are open."""
    from sweepwatch.monitor.store import alerts

    store = _store(site_from(site_file))
    found = alerts.unresolved(store)
    if everything:
        found += [each for each in alerts.fired_in(store, 0, 2**63 - 1) if each.resolved_ns]
    rows = sorted((each.public() for each in found), key=lambda row: row["id"])
    if as_json:
        show(rows, as_json)
        return
    for row in rows:
        when = (row["fired"] or row["opened"])[:19]
        print(f"{row['id']}  {row['state']}  {row['severity']}  {when}Z  {row['title']}")
        print(f"    {row['text']}\n")
    if not rows:
        print("No alerts.")
    for quiet in alerts.silences(store, time.time_ns()):
        print(f"Silenced until {quiet.public()['until'][:19]}Z: {quiet.rule or 'all rules'}")


def acknowledge(
    alert: Annotated[int, typer.Argument(metavar="ID", help="As `alerts` lists it.")],
    site_file: SiteFile = DEFAULT_SITE,
    close: Annotated[
        bool,
        typer.Option("--close", help="End it, and take the present level as normal."),
    ] = False,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who decided to close it.")] = "",
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why it can be closed.")] = "",
    as_json: Json = False,
) -> None:
    """Say that someone is dealing with an alert, or close it."""
    from sweepwatch.monitor.store import alerts

    if close != bool(by) or close != bool(reason):
        raise InputError("--close, --by and --reason go together: give all three, or none")
    site = site_from(site_file)
    if close:
        row = _close(site, alert, by, reason)
    else:
        row = alerts.acknowledge(_store(site), alert, actor()).public()
    show([row], as_json, ("id", "state", "title"))


def _close(site: "Site", alert: int, name: str, reason: str) -> dict[str, Any]:
    from sweepwatch.monitor.control import NotRunningError, ask

    try:  # the daemon knows who was told of the alert, whatever the site file now says
        return dict(
            ask(site.data_dir, "close-alert", alert=alert, name=name, reason=reason, actor=actor())
        )
    except NotRunningError:
        from sweepwatch.monitor.alerts.closing import close_alert
        from sweepwatch.monitor.daemon.process import configure_logging

        configure_logging(logging.WARNING)
        return close_alert(
            site, _store(site), alert, name, reason, actor(), time.time_ns()
        ).public()


def silence(
    hours: Annotated[float, typer.Option(metavar="H", help="For this long; 0 ends a silence.")],
    site_file: SiteFile = DEFAULT_SITE,
    rule: Annotated[str | None, typer.Option(metavar="NAME", help="Default: all rules.")] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Kept for the report.")] = "",
    as_json: Json = False,
) -> None:
    """Hold back notifications during maintenance, and list the silences in force."""
    from sweepwatch.monitor.store import alerts

    site = site_from(site_file)
    store = _store(site, create=True)
    alerts.silence(store, site.alerts.rules, rule, hours * 3600, reason, actor())
    if (rows := [each.public() for each in alerts.silences(store, time.time_ns())]) or as_json:
        show(rows, as_json)
    else:
        print("Nothing is silenced.")


def send_test_alert(site_file: SiteFile = DEFAULT_SITE, as_json: Json = False) -> None:
    """Send a test message to MQTT and every notification target."""
    from sweepwatch.monitor.control import NotRunningError, ask

    site = site_from(site_file)
    try:  # the daemon has the secrets, and its sandbox is part of what is tested
        outcomes = ask(site.data_dir, "test-alert", actor=actor())
    except NotRunningError:
        import asyncio

        from sweepwatch.monitor.alerts.notification_test import send_test

        outcomes = asyncio.run(send_test(site, _store(site, create=True), actor()))
    show(outcomes, as_json)
    if failed := [each["output"] for each in outcomes if not each["delivered"]]:
        raise SweepwatchError(f"the test did not reach {', '.join(failed)}")


def token(site_file: SiteFile = DEFAULT_SITE) -> None:
    """Print the token that unlocks the dashboard's controls."""
    from sweepwatch.monitor.web.access import token_of

    print(token_of(site_from(site_file)))
