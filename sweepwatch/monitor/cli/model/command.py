"""The options of model, and the order of its work."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.options import Json
from sweepwatch.monitor.cli.output import Row, print_notes, progress, show
from sweepwatch.monitor.cli.table_options import Columns

Pair = tuple[float, float]


class Excitation(StrEnum):
    VERTICAL = "vertical"
    ORBITAL = "orbital"
    EXPLOSIVE = "explosive"


class ModelSensor(StrEnum):
    FIBRE = "fibre"
    GEOPHONE = "geophone"
    HORIZONTAL = "horizontal"


def model(
    layers: Annotated[
        Path, typer.Argument(metavar="LAYERS", help="A table with top_m and vp_m_s, or a LAS log.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write SEG-Y and figures here.")],
    well: Annotated[
        list[float] | None, typer.Option(metavar="X", help="A well's place. May be repeated.")
    ] = None,
    depths: Annotated[
        Pair | None, typer.Option(metavar="FIRST LAST", help="Of the wells' channels, in metres.")
    ] = None,
    surface: Annotated[
        Pair | None, typer.Option(metavar="FIRST LAST", help="The x of a surface line's ends.")
    ] = None,
    every: Annotated[float, typer.Option(metavar="M", help="Between channels.")] = 4,
    sensor: Annotated[
        ModelSensor, typer.Option(help="A geophone is vertical, and horizontal is one along x.")
    ] = ModelSensor.FIBRE,
    gauge: Annotated[float, typer.Option(metavar="M", help="The fibre's gauge length.")] = 10,
    source: Annotated[
        Excitation, typer.Option(help="An orbital source turns each way in turn.")
    ] = Excitation.VERTICAL,
    source_at: Annotated[Pair, typer.Option(metavar="X DEPTH", help="In metres.")] = (0, 0),
    top: Annotated[float, typer.Option(metavar="HZ", help="The highest frequency.")] = 120,
    sweep: Annotated[
        float | None,
        typer.Option(
            metavar="S", help="Sweep up and down, with a pilot. Default: a Ricker wavelet."
        ),
    ] = None,
    weathered: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="M VP Q", help="Put loose ground in place of the top M metres."),
    ] = None,
    plume: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE,...",
            help="In the monitor: top, base, vp (as -10%), and if wanted from, to, density. "
            "May be repeated.",
        ),
    ] = None,
    rain: Annotated[
        float | None, typer.Option(metavar="M", help="In the monitor, wet to this depth.")
    ] = None,
    frost: Annotated[
        float | None, typer.Option(metavar="M", help="In the monitor, frozen to this depth.")
    ] = None,
    water_table: Annotated[
        float | None,
        typer.Option(metavar="M", help="In the monitor, this far up into the weathered layer."),
    ] = None,
    q: Annotated[
        float | None,
        typer.Option("--q", metavar="Q", help="Of layers with none. Default: no loss."),
    ] = None,
    acoustic: Annotated[bool, typer.Option("--acoustic", help="No S or surface waves.")] = False,
    line_source: Annotated[
        bool, typer.Option("--line-source", help="Do not correct to a point source's spreading.")
    ] = False,
    shots: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=9999, help="In each earth. Default: 1, or 2 if orbital."
        ),
    ] = None,
    noise: Annotated[
        float, typer.Option(metavar="SHARE", help="White, over the median channel's RMS.")
    ] = 0,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the noise and sweeps.")] = 0,
    rate: Annotated[float, typer.Option(metavar="HZ", help="Of the records.")] = 1000,
    length: Annotated[
        float | None, typer.Option(metavar="S", help="Of the response. Default: to the last echo.")
    ] = None,
    bottom: Annotated[
        float | None, typer.Option(metavar="M", help="Of the model. Default: below all in it.")
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(metavar="M", help="Of the grid. Default: 5 to a wavelength.")
    ] = None,
    snapshot: Annotated[
        float | None, typer.Option(metavar="S", help="When to draw the wavefield.")
    ] = None,
    columns: Columns = None,
    as_json: Json = False,
) -> None:
    """Model shots through a layered earth by finite differences, before and after a change."""
    from sweepwatch.modelling.experiment import Experiment
    from sweepwatch.modelling.wavefield import require_devito
    from sweepwatch.monitor.cli.model import layout, results

    check_positive(every=every, gauge=gauge, top=top, sweep=sweep, rate=rate, length=length, q=q)
    check_positive(rain=rain, frost=frost, water_table=water_table)
    check_positive(bottom=bottom, spacing=spacing, snapshot=snapshot)
    if not 0 <= noise < math.inf:
        raise InputError("--noise must be 0 or more")
    if sweep and source is Excitation.EXPLOSIVE:
        raise InputError("an explosive source cannot --sweep")
    spreads = layout.spreads(well or [], depths, surface, every, sensor, gauge)
    sources = layout.sources(source, *source_at)
    if acoustic:
        layout.check_acoustic(sources, spreads)
    rock = layout.rock(layers, columns or [], q, acoustic)
    earths = layout.earths(rock, acoustic, weathered, plume or [], rain, frost, water_table)
    receivers = [each for spread in spreads for each in spread.receivers]
    experiment = Experiment(
        earths, sources, receivers, top, rate, length, bottom, spacing, snapshot, not line_source
    )
    files = results.ModelFiles(experiment, spreads, out, shots or len(sources), sweep, noise, seed)
    print_notes(experiment.notes)
    require_devito()
    out.mkdir(parents=True, exist_ok=True)
    with progress("Modelling", 100) as advance:
        count = results.percent_counter(experiment.runs, advance)
        responses = {name: experiment.run(name, count) for name in earths}
    written = files.write(responses)
    files.draw(responses)
    across, down = experiment.mesh.shape
    grid: Row = {
        "kind": "grid",
        "spacing_m": experiment.mesh.spacing_m,
        "columns": across,
        "rows": down,
        "bottom_m": experiment.bottom_m,
        "step_s": experiment.step_s,
        "length_s": experiment.length_s,
    }
    show(written, as_json)
    if not as_json:
        print()
    show([grid], as_json)
