"""pick crosswell and pick walkaway."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.anisotropy import COLUMNS
from sweepwatch.monitor.cli.imaging.columns import rows_of
from sweepwatch.monitor.cli.imaging.shots import Pilot, stacked
from sweepwatch.monitor.cli.imaging.tomography import WaveType, pick_rows
from sweepwatch.monitor.cli.options import FileLayout, Json, Out, Rate
from sweepwatch.monitor.cli.output import Row, progress, show, write_csv
from sweepwatch.monitor.cli.table_options import Columns

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.geometry import Geometry
    from sweepwatch.monitor.workers.imaging.stacks import SourceStacks

Place = tuple[float, float, float]
ShotTable = Annotated[
    Path, typer.Argument(metavar="SHOTS.csv", help="Columns file, x_m, y_m and z_m of the source.")
]
Receivers = Annotated[
    Path, typer.Argument(metavar="GEOMETRY.csv", help="Where each channel is, and its sensor.")
]
GeometryColumns = Annotated[
    list[str] | None,
    typer.Option("--geometry-column", metavar="NAME=HEADING", help="As --column, for GEOMETRY."),
]
Earlier = Annotated[
    Path | None, typer.Option(metavar="SHOTS.csv", help="An earlier survey from the same places.")
]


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
    from sweepwatch.monitor.workers.imaging.crosswell import pick_shot
    from sweepwatch.monitor.workers.imaging.stacks import lines_of

    check_positive(velocity=velocity)
    headings = columns or [], geometry_columns or []
    with _survey(shots, baseline, geometry, headings, None, rate, layout) as (sources, placed):
        if not (lines := lines_of(placed)):
            raise InputError(f"{geometry} places no fibre or vertical geophone")
        picked = [
            pick_shot(stacks, line, "P" if wave is WaveType.P else "S", velocity)
            for stacks in sources
            for line in lines
        ]
    surveys = map(TravelTimePicks.concatenate, zip(*picked, strict=True))
    _report([pick_rows(each) for each in surveys], "picks", out, as_json)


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
    with _survey(shots, baseline, geometry, headings, pilot, rate, layout) as (sources, placed):
        if len(strings := strings_of(placed, depth)) != 1:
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


@contextmanager
def _survey(
    shots: Path,
    baseline: Path | None,
    geometry: Path,
    headings: tuple[list[str], list[str]],
    pilot: str | None,
    rate_hz: float | None,
    layout: str | None,
) -> Iterator[tuple[list["SourceStacks"], "Geometry"]]:
    """Shots from one place are stacked."""
    from sweepwatch.monitor.workers.imaging.stacks import SourceStacks

    first = _files(baseline or shots, headings[0])
    later = _files(shots, headings[0]) if baseline else {}
    if strays := later.keys() - first.keys():
        raise InputError(f"{baseline} has no shot from {min(strays)}, as {shots} has")
    places, sources, counts = list(later or first), [], set()
    with ExitStack() as scratch, progress("Stacking", len(places)) as advance:
        for place in places:
            paths = first[place] + later.get(place, [])
            old, new, count = scratch.enter_context(
                stacked(paths, first[place], pilot, rate_hz, layout)
            )
            sources.append(SourceStacks(place, old, new))
            counts.add(count)
            advance()
        yield sources, _geometry(geometry, min(counts), headings[1])


def _files(path: Path, columns: list[str]) -> dict[Place, list[Path]]:
    from sweepwatch.drivers.tables import read_table

    table = read_table(path, ("file", "x_m", "y_m", "z_m"), columns=columns)
    if not len(table):
        raise InputError(f"{path} lists no shots")
    files: dict[Place, list[Path]] = {}
    places = zip(*(table.numbers(f"{axis}_m").tolist() for axis in "xyz"), strict=True)
    for name, place in zip(table.texts("file"), places, strict=True):
        files.setdefault(place, []).append(path.parent / name.replace("\\", "/"))
    return files


def _geometry(path: Path, channels: int, columns: list[str]) -> "Geometry":
    """The site file's kind of table. Without a well column, all of it is one well."""
    from dataclasses import replace

    import numpy as np

    from sweepwatch.monitor.settings.geometry import geometry_of
    from sweepwatch.monitor.settings.streams import OptoDasStream

    stream = OptoDasStream(
        driver="optodas", host="", port=1, geometry=path.resolve(), geometry_columns=tuple(columns)
    )
    if (listed := len(geometry_of(stream).wells)) > channels:
        raise InputError(f"{path} goes to channel {listed - 1}, and the shots to {channels - 1}")
    placed = geometry_of(stream, channels)
    return (
        placed if (placed.wells != "").any() else replace(placed, wells=np.full(channels, "well"))
    )
