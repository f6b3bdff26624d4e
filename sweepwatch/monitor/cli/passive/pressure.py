"""import-gauge and calibrate."""

import sys
import time
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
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
from sweepwatch.monitor.cli.output import show
from sweepwatch.monitor.cli.passive.options import StreamName, WellName, tags_given
from sweepwatch.monitor.cli.table_options import LogColumns, LogUnit, Nulls, Sheet, Tags, TimeZone

_TABLE = (
    "stream", "well", "gauge", "slope_pa_hz", "r2", "clock_offset_s", "offset_resolved", "low_hz",
    "high_hz", "residual_pa", "saved",
)  # fmt: skip
_LEFT_OUT = {
    "repeated": "repeat a time, and were dropped. If the clocks went back, give --timezone",
    "already_stored": "were in the store already",
    "differing": "were not stored, as the gauge has other values at their times. "
    "--replace takes the place of an earlier import",
}


def import_gauge(
    site_file: SiteFile,
    log: Annotated[Path, typer.Argument(metavar="LOG.csv", help="Columns time and value.")],
    gauge: Annotated[str, typer.Option(metavar="NAME", help="The series to add to.")],
    unit: LogUnit = None,
    columns: LogColumns = None,
    tags: Tags = None,
    timezone: TimeZone = None,
    nulls: Nulls = None,
    sheet: Sheet = None,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="First remove earlier imports of this log or its period."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Add a log of pressure, injection, temperature or rain to the store."""
    from sweepwatch.drivers.tables.logs import LogOptions
    from sweepwatch.monitor.workers.gauge_log import import_log
    from sweepwatch.timebase import format_time

    if not gauge.strip() or not gauge.isprintable():
        raise InputError("--gauge needs a name")
    options = LogOptions(unit, columns or (), tags or (), timezone, nulls or (), sheet)
    done = import_log(site_from(site_file), log, gauge, options, replace)
    counts = asdict(done.counts)
    for name, fate in _LEFT_OUT.items():
        if counts[name]:
            print(f"{log}: {counts[name]} of {done.read} rows {fate}.", file=sys.stderr)
    times = {"first": format_time(done.first_ns), "last": format_time(done.last_ns)}
    row = {"gauge": gauge, "kind": done.kind, "rows": counts.pop("rows"), **times}
    show([row | {"read": done.read} | counts], as_json, (*row, "read", "gaps", "removed"))


def calibrate(
    site_file: SiteFile = DEFAULT_SITE,
    gauge: Annotated[str | None, typer.Option(metavar="NAME", help="If there are several.")] = None,
    stream: StreamName = None,
    well: WellName = None,
    since: Since = None,
    until: Until = None,
    max_offset: Annotated[
        float, typer.Option(metavar="S", help="How far the gauge's clock may be out.")
    ] = 3600,
    save: Annotated[bool, typer.Option("--save", help="Publish pascals from now on.")] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fit a well's comb frequency to a pressure gauge."""
    from sweepwatch.monitor.geophysics.passive.pressure import LEAST_R2
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.workers.passive.calibration import fit_gauge

    if max_offset:
        check_positive(max_offset=max_offset)
    with closing(Store(site_from(site_file).data_dir, create=False)) as store:
        chosen = tags_given(stream=stream, well=well), tags_given(gauge=gauge)
        fit = fit_gauge(store, *chosen, period(since, until), max_offset)
        if out:
            from sweepwatch.monitor.figures.passive import draw_calibration

            draw_calibration(out / "calibration.png", fit.line, fit.f0, fit.pressure)
        if save and fit.line.r2 < LEAST_R2:
            raise InputError(
                f"not saved: R² is {fit.line.r2:.2f}, and {LEAST_R2} is needed; "
                "choose a period before breakdown with --since and --until"
            )
        if save:
            fit.save(store, time.time_ns())
    show([{**fit.comb.tags, **fit.gauge.tags, **asdict(fit.line), "saved": save}], as_json, _TABLE)
