"""status."""

import time
from collections.abc import Iterator
from typing import Any

import typer

from sweepwatch.monitor.cli.options import DEFAULT_SITE, Json, SiteFile
from sweepwatch.monitor.cli.output import show

_TABLES = {
    "sources": (
        *("armed", "latch", "sweeping", "rotor", "speed_hz"),
        *("waiting_for", "sweeps_held", "next_sweep"),
    ),
    "listen": ("found", "incomplete", "ignored", "waiting_for"),
    "streams": ("connected", "channels", "rate_hz", "gaps", "last_sample", "error"),
    "outputs": ("waiting", "refused", "error"),
}


def register(app: typer.Typer) -> None:
    app.command()(status)


def status(site_file: SiteFile = DEFAULT_SITE, as_json: Json = False) -> None:
    """Show what the site is doing, from the daemon or, if it is down, from the store."""
    from sweepwatch.monitor.alerts.coverage_words import coverage_lines, sensitivity_lines
    from sweepwatch.monitor.cli.daemon_link import DaemonLink
    from sweepwatch.monitor.control import NotRunningError

    link = DaemonLink(site_file)
    try:
        report: dict[str, Any] = link.ask("status")
    except NotRunningError:
        site = link.valid_site()
        from sweepwatch.monitor.alerts.coverage import Coverage
        from sweepwatch.monitor.store import traffic_light
        from sweepwatch.monitor.store.alerts import summary
        from sweepwatch.monitor.store.database import Store
        from sweepwatch.monitor.store.summary import stored_status

        store = Store(site.data_dir, site.sinks, create=False)
        report = stored_status(site, store) | {
            "alerts": summary(store, time.time_ns()),
            "coverage": Coverage(site, store).status(time.time_ns(), running=False),
            "traffic_light": traffic_light.status(store, site.traffic_light, hearing=False),
        }
    else:  # this file may not be the one that the daemon was given
        if difference := link.difference():
            report["site_file"] |= {"in_force": False, "difference": difference}
    if as_json:
        show([report], as_json)
        return
    print(
        f"{report['site']}: {'running' if report['running'] else 'NOT RUNNING'}; "
        f"shots processed {report['shots_processed']}, rejected {report['shots_rejected']}, "
        f"interrupted {report['shots_interrupted']}"
    )
    if counts := report.get("alerts"):
        print(f"Alerts: {counts['firing']} firing, {counts['acknowledged']} acknowledged")
    if light := report.get("traffic_light"):
        print(f"Traffic light: {light['state']}", *light["causes"], sep="\n  ")
    zones = report.get("coverage", [])
    for line in (*_troubles(report), *coverage_lines(zones), *sensitivity_lines(zones)):
        print(line)
    if kernels := report.get("kernels"):
        print(f"Kernels: {kernels['in_use']}" + (f" ({why})" if (why := kernels["reason"]) else ""))
    for section, columns in _TABLES.items():
        if entries := report.get(section):
            print()
            label = section.removesuffix("s")
            show(
                ({label: name, **fields} for name, fields in entries.items()),
                False,
                (label, *columns),
            )


def _troubles(report: dict[str, Any]) -> Iterator[str]:
    for name, source in report["sources"].items():
        if hazard := source.get("hazard"):
            yield f"DANGER: {name} may be turning: {hazard}. Use the emergency stop"
        for lock in source.get("lock_outs", ()):
            yield f"{name} is locked out by {lock['name']} since {lock['since']}: {lock['reason']}"
    if difference := report.get("site_file", {}).get("difference"):
        yield f"NOT IN FORCE: {difference}"
    if report.get("shedding"):
        lit = report.get("traffic_light", {}).get("state", "not set") != "not set"
        shed = "imaging gives" if lit else "passive work and imaging give"
        yield f"Overloaded: {report['shots_waiting']} shots wait; {shed} way"
    if dropped := report.get("frames_dropped"):
        yield f"{dropped} frames were dropped since the start: the disk was too slow, or full"
    for work in report.get("stalled", ()):
        yield f"{work} is making no progress"
    for name, part in report.get("parts", {}).items():
        if not part["running"]:
            yield f"{name} has failed and will be restarted: {part['error']}"
    for name, stream in report.get("streams", {}).items():
        if stream.get("set_aside"):
            yield f"{name}: {stream['set_aside']} files set aside; {stream['last_set_aside']}"
    for name, source in (report["sources"] | report["listen"]).items():
        if (shot := source["last_shot"]) and shot["reason"]:
            yield f"{name}: last shot {shot['time']}, {shot['status']}: {shot['reason']}"
