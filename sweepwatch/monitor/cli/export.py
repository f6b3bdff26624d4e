"""export."""

import sys
from collections.abc import Callable, Iterator
from typing import Annotated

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
from sweepwatch.monitor.cli.output import Row, show, write_csv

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
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Write measurements as CSV, to standard output or to DIR/measurements.csv."""
    from sweepwatch.errors import InputError
    from sweepwatch.monitor.store import measurements, runs
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.timebase import format_time

    store, span = Store(site_from(site_file).data_dir, create=False), period(since, until)
    if run and run not in {each.id for each in runs.every(store)}:
        raise InputError(f"there is no reprocessing run {run}")
    every = measurements.find_series(store, run=run)
    found = [each for each in every if each.per_channel == channels and kind in (None, each.kind)]
    if kind and not found:
        known = sorted({each.kind for each in every})
        if kind in known:
            hint = "leave out --channels" if channels else "add --channels, or give the site zones"
            raise InputError(f"there is no {kind} per {'channel' if channels else 'zone'}: {hint}")
        raise InputError(f"there is no kind {kind!r}; there is {', '.join(known) or 'none yet'}")
    tags = sorted(
        {key for each in found for key in each.tags} | ({"channel"} if channels else set())
    )
    columns = ["time", "kind", *tags, "value", "sigma", "quality", *_ORIGIN_KEYS]

    def rows(shots: Callable[[list[str]], object]) -> Iterator[Row]:
        for series in found:
            for each in measurements.read(store, series, *span):
                yield {
                    "time": format_time(each.time_ns),
                    "kind": each.kind,
                    **{key: each.origin.get(key) for key in _ORIGIN_KEYS},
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
