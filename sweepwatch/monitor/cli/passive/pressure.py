"""import-gauge and calibrate."""

import re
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

_TABLE = (
    "stream", "well", "gauge", "slope_pa_hz", "r2", "clock_offset_s", "offset_resolved", "low_hz",
    "high_hz", "residual_pa", "saved",
)  # fmt: skip
_ROWS_AT_ONCE = 2000  # the daemon must not wait long for the store


def import_gauge(
    site_file: SiteFile,
    log: Annotated[Path, typer.Argument(metavar="LOG.csv", help="Columns time and value.")],
    gauge: Annotated[str, typer.Option(metavar="NAME", help="The series to add to.")],
    unit: Annotated[
        str, typer.Option("--unit", metavar="UNIT", help="Pa, kPa, MPa, bar, psi or mm/h.")
    ],
    column: Annotated[str, typer.Option(metavar="NAME", help="That holds the values.")] = "value",
    as_json: Json = False,
) -> None:
    """Add a pressure or rain log to the store."""
    from sweepwatch.drivers.tables import read_table
    from sweepwatch.monitor.settings.gauges import UNITS
    from sweepwatch.monitor.store import measurements
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.quality import Quality
    from sweepwatch.timebase import format_time

    if unit not in UNITS:
        raise InputError(f"--unit must be one of {', '.join(UNITS)}, not {unit!r}")
    if not gauge.strip() or not gauge.isprintable():
        raise InputError("--gauge needs a name")
    site, (kind, factor), column = site_from(site_file), UNITS[unit], column.lower()
    table = read_table(log, ("time", column))
    if not len(table):
        raise InputError(f"{log} has no rows")
    # Any remark may stand in the brackets, so only a unit that is known to differ is refused.
    stated = table.notes[column].casefold().replace(" ", "")
    if any(
        re.fullmatch(rf"{other.casefold()}\(?[ag]?\)?", stated) for other in UNITS.keys() - {unit}
    ):
        raise InputError(f"{log} says that {column} is in {table.notes[column]}, not in {unit}")
    pairs = zip(table.times_ns("time").tolist(), table.numbers(column, True).tolist(), strict=True)
    readings = [
        measurements.Measurement(
            *(time_ns, kind, {"gauge": gauge}, factor * value, None),
            Quality.GAP if measurements.finite(value) is None else Quality.OK,
            {"file": log.name},
        )
        for time_ns, value in sorted(pairs)
    ]
    with closing(Store(site.data_dir, site.sinks, upgrade=False)) as store:
        for first in range(0, len(readings), _ROWS_AT_ONCE):
            measurements.add(store, readings[first : first + _ROWS_AT_ONCE])
    first_time, last_time = (format_time(readings[at].time_ns) for at in (0, -1))
    row = {"gauge": gauge, "kind": kind, "rows": len(readings)}
    show([{**row, "first": first_time, "last": last_time}], as_json)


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
