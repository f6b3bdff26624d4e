"""migrate."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.columns import rows_of
from sweepwatch.monitor.cli.imaging.shots import Channels, Pilot, Shots, chosen_channels
from sweepwatch.monitor.cli.imaging.vsp import SensorType
from sweepwatch.monitor.cli.options import FileLayout, Json, Out, Rate
from sweepwatch.monitor.cli.output import Row, print_notes, progress, show, write_csv
from sweepwatch.monitor.cli.table_options import Columns
from sweepwatch.quality import Quality

if TYPE_CHECKING:
    from sweepwatch.monitor.geophysics.migration.images import MigratedSection
    from sweepwatch.monitor.workers.comparing import Stack
    from sweepwatch.monitor.workers.survey import Survey

# A cell's value then misses its cycle's crest by under 3%, so the strongest cell is the right one.
_ROWS_A_WAVELENGTH = 28
_TABLE_ROWS = 30


def migrate(
    shots: Shots,
    baseline: Annotated[
        int, typer.Option(metavar="K", min=1, help="Compare the later shots with the first K.")
    ],
    reference_depths: Annotated[
        tuple[float, float],
        typer.Option(metavar="TOP BOTTOM", help="Above anything that may change, to match on."),
    ],
    depths: Annotated[
        tuple[float, float],
        typer.Option(metavar="FIRST LAST", help="Of the first and last channel, in metres."),
    ],
    sensor: Annotated[SensorType, typer.Option(help="It sets the polarity of reflections.")],
    offset: Annotated[float, typer.Option(metavar="M", help="From the source to the well.")] = 0,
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
    interval: Annotated[float, typer.Option(metavar="M", help="Of those from first breaks.")] = 20,
    band: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LO HI", help="In hertz.")
    ] = None,
    rate: Rate = None,
    layout: FileLayout = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Image the reflections under a source and a well, and how they have changed.

    The table has the strongest change at each range of depths; --json and --out give every cell.
    """
    from tempfile import TemporaryDirectory

    import numpy as np

    from sweepwatch.drivers.tables.layers import read_layers
    from sweepwatch.monitor.geophysics.active.differential import Well
    from sweepwatch.monitor.geophysics.migration.spread import Sensors
    from sweepwatch.monitor.workers.executor import InlineExecutor
    from sweepwatch.monitor.workers.imaging.migration import Pair, image_section
    from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks
    from sweepwatch.monitor.workers.survey import Options, Survey

    check_positive(interval=interval)
    if not all(map(math.isfinite, (*depths, *reference_depths, offset))):
        raise InputError("--depths, --reference-depths and --offset must be numbers of metres")
    if column and not layers:
        raise InputError("--column names a column of a table: give --layers too")
    model = read_layers(layers, column or ()) if layers else None
    sweep = None if pilot is None else int(pilot) if pilot.lstrip("-").isdecimal() else Path(pilot)
    options = Options(
        sweep, band_hz=band, baseline=baseline, rate_hz=rate, alternating=alternating, layout=layout
    )
    with TemporaryDirectory(prefix="sweepwatch-") as scratch:
        survey = Survey(shots, options, Path(scratch), InlineExecutor())
        print_notes(survey.notes())
        every = np.arange(survey.layout.channels)
        chosen = np.array(chosen_channels(channels, len(every), pilot))
        depths_m = np.linspace(*depths, len(chosen))
        above = (depths_m >= reference_depths[0]) & (depths_m < reference_depths[1])
        if not above.any():
            raise InputError("no channel lies between --reference-depths TOP and BOTTOM")
        order = depths_m.argsort()
        positions_m = np.outer(depths_m[order], (0, 0, 1)) + np.array([abs(offset), 0, 0])
        line = ReceiverLine("", sensor.value, chosen[order], positions_m)
        down = np.tile((0.0, 0, 1), (len(chosen), 1))
        sensors = Sensors(line.sensor, line.channels, positions_m, down, above[order])
        pair, own = Pair((0, 0, 0), line, sensors, model, interval), np.isin(every, chosen)
        stacks = SourceStacks(pair.source_m, *_stacks(survey))
        well = Well(own, np.isin(every, chosen[above]), own)
        section = image_section(stacks, pair, well, rows_a_wavelength=_ROWS_A_WAVELENGTH)
    cells = _cells(section)
    if out:
        _write(section, cells, out)
    show(cells if as_json else _strongest(cells), as_json)


def _stacks(survey: "Survey") -> tuple["Stack", "Stack"]:
    """The baseline, and all the later shots."""
    if survey.baseline >= len(survey.shots):
        raise InputError(f"--baseline {survey.baseline} leaves no shot to compare with it")
    with progress("Imaging", len(survey.shots) + 1) as advance:
        first, results = survey.run(advance)
    for result in results:
        if not result.gathers:
            flag = Quality(result.comparison.flags[0]).label
            print_notes([f"{result.shots[0]} is left out: it is flagged {flag}"])
    later = {
        sense: [file for each in results[survey.baseline :] for file in each.gathers.get(sense, ())]
        for sense in first
    }
    if not any(later.values()):
        raise InputError("no usable later shot turned the way that one of the baseline's did")
    return first, {sense: files for sense, files in later.items() if files}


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
