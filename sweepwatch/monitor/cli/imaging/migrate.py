"""migrate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging import vsp
from sweepwatch.monitor.cli.imaging.columns import rows_of
from sweepwatch.monitor.cli.imaging.shots import Channels, Pilot, Shots, chosen_channels, stacked
from sweepwatch.monitor.cli.imaging.survey import GeometryColumns, read_geometry
from sweepwatch.monitor.cli.options import FileLayout, Json, Out, Rate
from sweepwatch.monitor.cli.output import Row, progress, show, write_csv
from sweepwatch.monitor.cli.table_options import Columns

if TYPE_CHECKING:
    from sweepwatch.monitor.geophysics.migration.images import MigratedSection

_TABLE_ROWS = 30


def migrate(
    shots: Shots,
    baseline: Annotated[int, vsp.BASELINE],
    reference_depths: Annotated[
        tuple[float, float],
        typer.Option(metavar="TOP BOTTOM", help="Above anything that may change, to match on."),
    ],
    depths: Annotated[tuple[float, float] | None, vsp.DEPTHS] = None,
    sensor: Annotated[vsp.SensorType | None, vsp.SENSOR] = None,
    offset: vsp.Offset = 0,
    geometry: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Each channel's place and sensor, for a deviated well."),
    ] = None,
    geometry_column: GeometryColumns = None,
    source: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y Z", help="The source's place in that table's frame."),
    ] = None,
    channels: Channels = None,
    pilot: Pilot = None,
    alternating: Annotated[
        bool, typer.Option("--alternating", help="Every other shot turned the other way.")
    ] = False,
    layers: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Velocities, or a LAS log. Default: from first breaks."),
    ] = None,
    column: Columns = None,
    interval: vsp.Interval = 20,
    band: vsp.Band = None,
    rate: Rate = None,
    layout: FileLayout = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Image the reflections under a source and a well, and how they have changed.

    Place the well with --depths, --sensor and --offset, or with --geometry and --source.
    The table has the strongest change at each range of depths; --json and --out give every cell.
    """
    import numpy as np

    from sweepwatch.monitor.geophysics.migration import offset_vsp
    from sweepwatch.monitor.settings.one_well import one_well, placed_at, velocity_model

    check_positive(interval=interval)
    vertical = depths and sensor and not (geometry or geometry_column or source)
    if not (vertical or (geometry and source and not (depths or sensor or offset))):
        raise InputError(
            "place the well with --depths, --sensor and --offset, or with --geometry and --source"
        )
    if depths:
        vsp.check_places(depths, offset)
    if column and not layers:
        raise InputError("--column names a column of a table: give --layers too")
    model = velocity_model(layers, column or ()) if layers else None
    source_m = source or (0.0, 0.0, 0.0)
    with (
        progress("Imaging", len(shots) + 1) as advance,
        stacked(
            shots,
            baseline,
            pilot,
            rate,
            layout,
            band_hz=band,
            alternating=alternating,
            advance=advance,
        ) as (first, later, count),
    ):
        vsp.check_later(baseline, later)
        chosen = np.isin(np.arange(count), chosen_channels(channels, count, pilot))
        if geometry:
            placed = read_geometry(geometry, count, geometry_column or [])
        else:
            assert depths and sensor
            first_m, last_m = (np.array([abs(offset), 0, each]) for each in depths)
            positions_m = np.full((count, 3), np.nan)
            positions_m[chosen] = np.linspace(first_m, last_m, chosen.sum())
            placed = placed_at(positions_m, sensor.value)
        sensors, well = one_well(placed, chosen, source_m, reference_depths)
        pair = offset_vsp.OffsetVsp(source_m, sensors, model, interval)
        section = offset_vsp.image_section(
            pair, first, later, well, rows_a_wavelength=offset_vsp.FINE_ROWS_A_WAVELENGTH
        )
    cells = _cells(section)
    if out:
        _write(section, cells, out)
    show(cells if as_json else _strongest(cells), as_json)


def _cells(section: "MigratedSection") -> list[Row]:
    import numpy as np

    images = dict(zip(("x_m", "z_m"), np.meshgrid(section.x_m, section.z_m), strict=True))
    images |= {n: getattr(section, n) for n in ("baseline", "change", "noise", "illumination")}
    return list(rows_of({name: image.ravel() for name, image in images.items()}))


def _strongest(cells: list[Row]) -> list[Row]:
    seen = [cell for cell in cells if cell["change"] is not None]
    size = len(seen) // _TABLE_ROWS + 1
    parts = (seen[first : first + size] for first in range(0, len(seen), size))
    return [max(part, key=lambda cell: abs(cell["change"])) for part in parts]


def _write(section: "MigratedSection", cells: list[Row], out: Path) -> None:
    from sweepwatch.monitor.figures.migration import draw_section
    from sweepwatch.monitor.workers.imaging.migration import write_segy

    write_csv(cells, list(cells[0]), out / "section.csv")
    write_segy(section, out)
    draw_section(section, out / "section.png")
