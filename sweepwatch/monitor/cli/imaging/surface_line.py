"""surface-line."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.columns import rows_of, show_tables
from sweepwatch.monitor.cli.imaging.shots import Pilot
from sweepwatch.monitor.cli.imaging.survey import (
    Earlier,
    GeometryColumns,
    Receivers,
    ShotTable,
    stacked_survey,
)
from sweepwatch.monitor.cli.imaging.vsp import SensorType
from sweepwatch.monitor.cli.options import FileLayout, Json, Out, Rate
from sweepwatch.monitor.cli.output import Row, print_notes, progress, write_csv
from sweepwatch.monitor.cli.table_options import Columns

if TYPE_CHECKING:
    from sweepwatch.arrays import Floats
    from sweepwatch.monitor.geophysics.imaging.surface.flow import LineImage

Pair = tuple[float, float]
_SHORTEST_S = 0.1  # chosen: the first arrivals' mute takes half of it
_FIBRE_NOTE = (
    "Level fibre hears converted waves better than P. On slow soil, a bed can stack some "
    "milliseconds off its time, and the listed reflectors cannot be trusted."
)


def surface_line(
    shots: ShotTable,
    geometry: Receivers,
    baseline: Earlier = None,
    pilot: Pilot = None,
    sensor: Annotated[
        SensorType | None, typer.Option(help="Which to use, if the line has both.")
    ] = None,
    length: Annotated[float, typer.Option(metavar="S", help="Of the section.")] = 1,
    band: Annotated[
        Pair | None, typer.Option(metavar="LO HI", help="In hertz. Default: the signal's.")
    ] = None,
    ground_roll: Annotated[
        float | None,
        typer.Option(metavar="M/S", help="Remove slower waves. Default: the first arrivals'."),
    ] = None,
    layers: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Velocities, as a table or LAS log. Default: picked."),
    ] = None,
    bin_m: Annotated[
        float | None,
        typer.Option("--bin", metavar="M", help="Of midpoints. Default: half a station."),
    ] = None,
    minimum_phase: Annotated[
        bool, typer.Option("--minimum-phase", help="For blows, weight drops and explosions.")
    ] = False,
    phase: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Rotate the stack. Default: 90, or 0 on fibre."),
    ] = None,
    no_statics: Annotated[
        bool, typer.Option("--no-statics", help="Correct for elevation only.")
    ] = False,
    match: Annotated[
        Pair | None,
        typer.Option(metavar="FROM TO", help="Two-way times that did not change. Default: all."),
    ] = None,
    rate: Rate = None,
    layout: FileLayout = None,
    columns: Columns = None,
    geometry_columns: GeometryColumns = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Stack and migrate a line of shots into geophones or trenched fibre, and find its change."""
    from sweepwatch.drivers.tables.layers import read_layers
    from sweepwatch.monitor.geophysics.imaging.surface import flow
    from sweepwatch.monitor.geophysics.imaging.surface.moveout import StackingVelocities
    from sweepwatch.monitor.workers.imaging.surface_line import read_line

    check_positive(length=length, ground_roll=ground_roll, bin=bin_m)
    if not all(map(math.isfinite, (phase or 0, *(band or ()), *(match or ())))):
        raise InputError("--phase, --band and --match must be numbers")
    if match and not baseline:
        raise InputError("--match says where a repeat is matched to its --baseline; give that too")
    if minimum_phase and pilot:
        raise InputError("a sweep is made zero-phase by its --pilot: leave out --minimum-phase")
    rock = read_layers(layers) if layers else None
    tables = shots, baseline, geometry, (columns or [], geometry_columns or [])
    with stacked_survey(*tables, pilot, rate, layout) as (sources, placed):
        is_fibre = None if sensor is None else sensor is SensorType.FIBRE
        record = read_line(sources, placed, is_fibre, length, band and band[1], bin_m)
    if record.shots.shape[-1] < _SHORTEST_S * record.rate_hz:
        raise InputError(f"the shots and --length must be {_SHORTEST_S:g} s or longer")
    velocities = None
    if rock:
        below_m = rock.tops_m - record.spread.datum_m
        velocities = StackingVelocities.of_layers(below_m, rock.vp_m_s, length)
    if record.is_fibre:
        print_notes([_FIBRE_NOTE + ("" if rock else " --layers is safer than picked velocities.")])
    options = flow.LineOptions(
        band, ground_roll, velocities, minimum_phase, phase, not no_statics, match
    )
    with progress("Imaging", 1):
        image = flow.process(record, options)
    if out:
        _write(image, out)
    show_tables(_tables(image), as_json)


def _velocities(image: "LineImage") -> list[Row]:
    found = image.velocities
    columns = {"two_way_s": found.times_s, "depth_m": found.depth_m(found.times_s)}
    columns |= {"rms_velocity_m_s": found.rms_m_s, "interval_velocity_m_s": found.interval_m_s}
    return rows_of(columns | {"semblance": found.semblance})


def _tables(image: "LineImage") -> dict[str, list[Row]]:
    import numpy as np

    spread, change = image.record.spread, image.change
    times_s, amplitudes = image.reflectors()
    reflectors = {"two_way_s": times_s, "depth_m": image.velocities.depth_m(times_s)}
    line: Row = {
        "midpoints": len(image.fold),
        "bin_m": spread.step_m,
        "fold": int(image.fold.max()),
        "datum_m": spread.datum_m,
        "low_hz": image.band_hz[0],
        "high_hz": image.band_hz[1],
        "phase_deg": image.phase_deg,
        "refractor_m_s": image.refractor.velocity_m_s,
        "statics_rms_s": image.statics.traces_s.std(),
    }
    tables = {
        "velocity": _velocities(image),
        "reflector": rows_of(reflectors | {"amplitude": amplitudes}),
        "line": [line],
    }
    if change:
        midpoint, sample, amplitude, contrast = change.strongest()
        along_m, time_s = spread.midpoints_m[midpoint], image.record.times_s[sample]
        x_m, y_m, _ = spread.place_m(np.array([along_m]))[0]
        row = {"along_m": along_m, "x_m": x_m, "y_m": y_m, "two_way_s": time_s}
        row |= {"depth_m": image.velocities.depth_m(time_s), "amplitude": amplitude}
        row |= {"contrast": contrast, "nrms": change.nrms}
        tables["change"] = [row | {"ground_delay_s": change.statics.traces_s.mean()}]
    return tables


def _write(image: "LineImage", out: Path) -> None:
    import numpy as np

    from sweepwatch.monitor.figures.surface_line import draw_line

    spread, change, velocities = image.record.spread, image.change, _velocities(image)
    write_csv(velocities, list(velocities[0]), out / "velocities.csv")
    places_m = np.vstack([spread.sources_m, spread.stations_m])
    statics = {
        "kind": np.repeat(["shot", "station"], spread.offsets_m.shape),
        **dict(zip(("x_m", "y_m", "z_m"), places_m.T, strict=True)),
        "delay_s": np.r_[image.statics.shots_s, image.statics.stations_s],
    }
    sections = {"stack": image.stack, "migrated": image.migrated}
    if change:
        statics["repeat_delay_s"] = np.r_[change.statics.shots_s, change.statics.stations_s]
        sections |= {"stack-difference": change.stack, "migrated-difference": change.migrated}
    write_csv(rows_of(statics), list(statics), out / "statics.csv")
    for name, section in sections.items():
        _write_section(image, section, name, out / f"{name}.sgy")
    draw_line(image, out / "surface-line.png")


def _write_section(image: "LineImage", section: "Floats", name: str, path: Path) -> None:
    from sweepwatch import __version__
    from sweepwatch.drivers.formats.writing import Outgoing, write_segy

    spread = image.record.spread
    remarks = [
        f"SWEEPWATCH {__version__} SURFACE LINE: {name.upper()}, IN TWO-WAY TIME",
        f"A TRACE EVERY {spread.step_m:g} M. ITS MIDPOINT IS CDP X (BYTE 181) AND Y (BYTE 185)",
        "ZERO PHASE. A RISE IN IMPEDANCE IS POSITIVE. THERE IS NO DATE",
    ]
    axis = image.record.rate_hz, section.shape[1]
    places_m, good = spread.place_m(spread.midpoints_m), (image.fold > 0).tolist()
    stack = Outgoing(0, *axis, section.__getitem__, good, None, places_m, remarks, is_stack=True)
    write_segy(path, stack)
