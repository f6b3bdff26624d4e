"""Shots from many places: the tables that list them and place their sensors."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.imaging.shots import stacked
from sweepwatch.monitor.cli.output import progress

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


@contextmanager
def stacked_survey(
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
        yield sources, read_geometry(geometry, min(counts), headings[1])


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


def read_geometry(path: Path, channels: int, columns: list[str]) -> "Geometry":
    """The site file's kind of table."""
    from sweepwatch.monitor.settings.geometry import table_geometry

    geometry = table_geometry(path, columns, channels)
    if (listed := len(geometry.wells)) > channels:
        raise InputError(f"{path} goes to channel {listed - 1}, and the shots to {channels - 1}")
    return geometry
