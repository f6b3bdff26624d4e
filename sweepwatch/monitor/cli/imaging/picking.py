"""pick crosswell and pick walkaway."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.anisotropy import COLUMNS
from sweepwatch.monitor.cli.imaging.columns import rows_of
from sweepwatch.monitor.cli.imaging.shots import Pilot
from sweepwatch.monitor.cli.imaging.survey import (
    Earlier,
    GeometryColumns,
    Receivers,
    ShotTable,
    stacked_survey,
)
from sweepwatch.monitor.cli.imaging.tomography import WaveType, pick_rows
from sweepwatch.monitor.cli.options import FileLayout, Json, Out, Rate
from sweepwatch.monitor.cli.output import Row, show, write_csv
from sweepwatch.monitor.cli.table_options import Columns

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.geometry import Geometry


def crosswell(
    shots: ShotTable,
    geometry: Receivers,
    baseline: Earlier = None,
    wave: Annotated[
        WaveType, typer.Option(case_sensitive=False, help="The wave to pick.")
    ] = WaveType.P,
    velocity: Annotated[
        float | None, typer.Option(metavar="M/S", help="Roughly. Default: found from each shot.")
    ] = None,
    rate: Rate = None,
    layout: FileLayout = None,
    columns: Columns = None,
    geometry_columns: GeometryColumns = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Pick first arrivals between wells. A repeat is timed by correlation with the baseline."""
    from sweepwatch.monitor.geophysics.imaging.tomography import TravelTimePicks
    from sweepwatch.monitor.workers.imaging.crosswell import lines_for, pick_shot

    check_positive(velocity=velocity)
    headings = columns or [], geometry_columns or []
    with stacked_survey(shots, baseline, geometry, headings, None, rate, layout) as (
        sources,
        placed,
    ):
        picked = [
            pick_shot(stacks, line, "P" if wave is WaveType.P else "S", velocity)
            for stacks in sources
            for line in lines_for(wave is WaveType.SH, _in_wells(placed), stacks.source_m)
        ]
    if not picked:
        raise InputError(f"{geometry} places no fibre, or geophone that points the way of the wave")
    tables = [pick_rows(TravelTimePicks.concatenate(each)) for each in zip(*picked, strict=True)]
    if wave in (WaveType.SH, WaveType.SV):
        tables = [[{**row, "wave": wave.value} for row in rows] for rows in tables]
    _report(tables, "picks", out, as_json)


def walkaway(
    shots: ShotTable,
    geometry: Receivers,
    baseline: Earlier = None,
    depth: Annotated[
        float | None, typer.Option(metavar="M", help="Default: the middle of the string.")
    ] = None,
    pilot: Pilot = None,
    rate: Rate = None,
    layout: FileLayout = None,
    columns: Columns = None,
    geometry_columns: GeometryColumns = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Measure slowness and polarisation in three-component shots from the surface."""
    from sweepwatch.monitor.workers.imaging.walkaway import NO_WAVES, strings_of, waves_of

    headings = columns or [], geometry_columns or []
    with stacked_survey(shots, baseline, geometry, headings, pilot, rate, layout) as (
        sources,
        placed,
    ):
        if len(strings := strings_of(_in_wells(placed), depth)) != 1:
            raise InputError(
                f"{geometry} must place three or more three-component levels in one well"
            )
        surveys = waves_of(sources, strings[0])
    tables = [
        rows_of(dict(zip(COLUMNS, (*each.slowness_s_km.T, *each.polarisations.T), strict=True)))
        for each, _ in surveys
    ]
    if not all(tables):
        raise InputError(NO_WAVES)
    _report(tables, "waves", out, as_json)
    if sigma := surveys[-1][1]:
        print(
            "The sources are too few, or in one line, to measure slowness in both directions. "
            f"Give anisotropy --slowness-sigma {sigma:.2g}.",
            file=sys.stderr,
        )


COMMANDS = (crosswell, walkaway)


def _report(surveys: list[list[Row]], name: str, out: Path | None, as_json: bool) -> None:
    for prefix, rows in zip(("", "baseline-"), surveys[::-1], strict=False):
        if out:
            write_csv(rows, list(rows[0]), out / f"{prefix}{name}.csv")
    show(surveys[-1], as_json)


def _in_wells(placed: "Geometry") -> "Geometry":
    """Without a well column, all of the table is one well."""
    import numpy as np

    if (placed.wells != "").any():
        return placed
    return replace(placed, wells=np.full(len(placed.wells), "well"))
