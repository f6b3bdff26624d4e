"""export."""

import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
    Json,
    Out,
    Since,
    SiteFile,
    Until,
    period,
    site_from,
)
from sweepwatch.monitor.cli.output import Row, progress, show, write_csv

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.site import Site
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.measurements import Series

_ORIGIN_KEYS = ("shots", "baseline", "pilot", "settings", "version")


def register(app: typer.Typer) -> None:
    app.command()(export)


def export(
    site_file: SiteFile = DEFAULT_SITE,
    kind: Annotated[str | None, typer.Option(help="Only this kind, such as dt_s.")] = None,
    since: Since = None,
    until: Until = None,
    channels: Annotated[
        bool, typer.Option("--channels", help="Per channel instead of per zone.")
    ] = False,
    run: Annotated[int, typer.Option(help="A reprocessing run; 0 is the live record.")] = 0,
    to_influxdb: Annotated[
        bool,
        typer.Option(
            "--to-influxdb",
            help="Send them to the site's InfluxDB instead, per zone and per channel alike.",
        ),
    ] = False,
    geojson: Annotated[
        bool,
        typer.Option(
            "--geojson",
            help="Write the map's outlines instead, as they were at --until. DIR gets map.geojson.",
        ),
    ] = False,
    sections: Annotated[
        bool,
        typer.Option(
            "--sections",
            help="Write each migrated section to DIR instead, as SEG-Y, as it was at --until.",
        ),
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Write measurements as CSV, to standard output or to DIR/measurements.csv."""
    from sweepwatch.errors import InputError
    from sweepwatch.monitor.store import baselines, measurements, runs
    from sweepwatch.monitor.store.database import LIVE_RUN, Store
    from sweepwatch.timebase import format_time

    site = site_from(site_file)
    if to_influxdb and (run or out):
        raise InputError("--to-influxdb sends the live record, and takes neither --run nor --out")
    store, span = Store(site.data_dir, create=False), period(since, until)
    if sections:
        from sweepwatch.monitor.cli.export_sections import export_sections

        if not out or kind or since or channels or run or to_influxdb or geojson:
            raise InputError("--sections needs --out, and takes only --until and --json besides")
        show(export_sections(store, span[1], out), as_json)
        return
    if geojson:
        from sweepwatch.monitor.cli.export_map import export_map

        if kind or since or channels or run or to_influxdb:
            raise InputError("--geojson takes only --until, --out and --json")
        export_map(site, store, span[1], out, as_json)
        return
    if run and run not in {each.id for each in runs.every(store)}:
        raise InputError(f"there is no reprocessing run {run}")
    every = measurements.find_series(store, run=run)
    shapes = {channels, True} if to_influxdb else {channels}
    found = [each for each in every if each.per_channel in shapes and kind in (None, each.kind)]
    if kind and not found:
        known = sorted({each.kind for each in every})
        if kind in known:
            hint = "leave out --channels" if channels else "add --channels, or give the site zones"
            raise InputError(f"there is no {kind} per {'channel' if channels else 'zone'}: {hint}")
        raise InputError(f"there is no kind {kind!r}; there is {', '.join(known) or 'none yet'}")
    if to_influxdb:
        _send_to_influxdb(site, store, found, span, as_json)
        return
    tags = sorted(
        {key for each in found for key in each.tags} | ({"channel"} if channels else set())
    )
    tied = any(each.datum != each.id for each in baselines.every(store, run or LIVE_RUN))
    origin_keys = (*_ORIGIN_KEYS, "datum") if tied else _ORIGIN_KEYS
    columns = ["time", "kind", *tags, "value", "sigma", "quality", *origin_keys]

    def rows(shots: Callable[[list[str]], object]) -> Iterator[Row]:
        for series in found:
            for each in measurements.read(store, series, *span):
                yield {
                    "time": format_time(each.time_ns),
                    "kind": each.kind,
                    **{key: each.origin.get(key) for key in origin_keys},
                    "shots": shots(each.origin.get("shots", [])),
                    **each.tags,
                    "value": each.value,
                    "sigma": each.sigma,
                    "quality": each.quality.label,
                }

    if out:
        path = out / "measurements.csv"
        show([{"file": str(path), "rows": write_csv(rows(" ".join), columns, path)}], as_json)
    elif as_json:
        show(rows(list), as_json)
    else:
        write_csv(rows(" ".join), columns, sys.stdout)


def _send_to_influxdb(
    site: "Site", store: "Store", found: list["Series"], span: tuple[int, int], as_json: bool
) -> None:
    from sweepwatch.errors import InputError, SweepwatchError
    from sweepwatch.monitor.publish.history import send_history
    from sweepwatch.monitor.publish.influx import InfluxSink
    from sweepwatch.monitor.publish.sink import UnavailableError

    if not (settings := site.influxdb):
        raise InputError("the site file has no [influxdb] to send them to")
    wanted = [s for s in found if not s.per_channel or settings.sends_per_channel(s.kind)]
    wanted.sort(key=lambda series: series.per_channel)  # the few that matter most go first
    try:
        with progress("Sending", len(wanted)) as advance:
            tally = send_history(store, InfluxSink(settings, site.name), wanted, span, advance)
    except UnavailableError as error:
        raise SweepwatchError(f"{error}. The command is safe to repeat.") from None
    show([{"series": tally.series, "points": tally.points, "refusals": tally.refusals}], as_json)
    if tally.refusals:
        raise SweepwatchError(
            f"some points were refused, and the rest were stored. {tally.last_refusal}"
        )
