"""plan."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.columns import rows_of
from sweepwatch.monitor.cli.imaging.plan_views import show_layout, write_synthetics
from sweepwatch.monitor.cli.imaging.vsp import SensorType
from sweepwatch.monitor.cli.options import Json, Out
from sweepwatch.monitor.cli.output import Row, print_notes, show, write_csv
from sweepwatch.monitor.cli.table_options import Columns

if TYPE_CHECKING:
    from sweepwatch.monitor.geophysics.imaging.planning import ReservoirModel
    from sweepwatch.monitor.geophysics.imaging.rock_physics import PoreProperties

_COLUMNS = ("top_m", "vp_m_s", "vs_m_s", "density_kg_m3")
_TABLE = (
    "offset_m", "mixing", "dt_s", "sweeps", "fibre_response", "crossing_m", "reflection_reach_m",
    "incidence_deg", "reflectivity_brine", "reflectivity_co2", "difference", "critical_offset_m",
)  # fmt: skip
Pair = tuple[float, float]


def plan(
    layers: Annotated[
        Path,
        typer.Argument(metavar="LAYERS.csv", help=f"Columns {', '.join(_COLUMNS)}. Or a LAS log."),
    ],
    reservoir: Annotated[float, typer.Option(metavar="M", help="A depth within that layer.")],
    porosity: Annotated[float, typer.Option(metavar="SHARE", help="Between 0 and 1.")],
    receivers: Annotated[
        Pair | None, typer.Option(metavar="TOP BOTTOM", help="Depths in metres.")
    ] = None,
    site: Annotated[
        Path | None,
        typer.Option(
            "--site", metavar="SITE", help="Instead, map what this site file's layout sees."
        ),
    ] = None,
    base: Annotated[
        float | None,
        typer.Option(metavar="M", help="The reservoir's base; --reservoir is then its top."),
    ] = None,
    offset: Annotated[
        list[float] | None, typer.Option(metavar="M", help="Of a source. May be repeated.")
    ] = None,
    saturation: Annotated[float, typer.Option(metavar="SHARE", help="Of CO₂ in the pores.")] = 0.3,
    scatter: Annotated[
        float | None, typer.Option(metavar="S", help="Of one sweep's shift, at zero offset.")
    ] = None,
    sensor: Annotated[SensorType, typer.Option(help="The kind of receiver.")] = SensorType.FIBRE,
    shift: Annotated[
        Pair | None,
        typer.Option(metavar="S SIGMA", help="A measured shift, to turn into saturation."),
    ] = None,
    mineral: Annotated[float, typer.Option(metavar="GPA", help="The grains' bulk modulus.")] = 37,
    brine: Annotated[
        Pair, typer.Option(metavar="GPA KG/M3", help="Its bulk modulus and density.")
    ] = (2.232, 1000),
    co2: Annotated[
        Pair, typer.Option(metavar="GPA KG/M3", help="Its bulk modulus and density.")
    ] = (0.102, 650),
    brie_exponent: Annotated[float, typer.Option(metavar="E", help="1 is wholly patchy.")] = 3,
    frequency: Annotated[
        float, typer.Option(metavar="HZ", min=1, max=5000, help="The wavelet's peak.")
    ] = 60,
    columns: Columns = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Predict the shift that CO₂ makes and the sweeps it takes to see it, or work back from one."""
    import numpy as np

    from sweepwatch.monitor.geophysics.imaging import planning
    from sweepwatch.monitor.geophysics.imaging.offset_synthetics import offset_synthetics
    from sweepwatch.monitor.geophysics.imaging.rock_physics import MIXINGS, PoreProperties

    check_positive(scatter=scatter, mineral=mineral, brie_exponent=brie_exponent)
    check_positive(frequency=frequency)
    if site and (receivers or offset or shift or scatter):
        raise InputError(
            "--site gives the layout: leave out --receivers, --offset, --shift and --scatter"
        )
    if not (site or receivers):
        raise InputError("give --receivers TOP BOTTOM, or a layout with --site")
    for values in zip(brine, co2, strict=True):
        check_positive(brine=values[0], co2=values[1])
    if not (0 < porosity < 1 and 0 <= saturation <= 1):
        raise InputError("--porosity and --saturation are shares, between 0 and 1")
    if max(brine[0], co2[0]) >= mineral:
        raise InputError("the fluids must be softer than the grains; moduli are in GPa")
    if not all(0 <= each < math.inf for each in offset or ()):
        raise InputError("--offset must be a distance in metres")
    if shift and not (len(offset or ()) == 1 and math.isfinite(shift[0]) and 0 <= shift[1] < 1):
        raise InputError("--shift takes seconds and their standard deviation, and one --offset")
    pores = PoreProperties(
        porosity, 1e9 * mineral, 1e9 * brine[0], 1e9 * co2[0], brine[1], co2[1], brie_exponent
    )
    model = _model(layers, reservoir, base, pores, receivers, columns or [])
    if site:
        show_layout(site, model, frequency, out, as_json)
        return
    offsets_m = offset or model.default_offsets_m
    rows: list[Row] = []
    if shift:
        if scatter is not None:
            print_notes(["--scatter is not used with --shift, which has its own uncertainty"])
        rows += planning.interpret(model, offsets_m[0], *shift)
    else:
        noise = scatter or math.nan, sensor is SensorType.FIBRE
        for mixing in MIXINGS:
            case = model, np.array(offsets_m), saturation, mixing
            largest = np.abs(offset_synthetics(*case, frequency).difference).max(axis=1)
            rows += rows_of(planning.predict(*case, *noise) | {"difference": largest})
    if out:
        from sweepwatch.monitor.figures.planning import draw_plan

        write_csv(rows, list(rows[0]), out / "plan.csv")
        draw_plan(model, offsets_m, saturation, shift, out / "plan.png")
        write_synthetics(model, offsets_m, saturation, frequency, out)
    show(rows, as_json, None if shift else _TABLE)


def _model(
    path: Path,
    reservoir_m: float,
    base_m: float | None,
    pores: "PoreProperties",
    receivers_m: Pair | None,
    columns: list[str],
) -> "ReservoirModel":
    import numpy as np

    from sweepwatch.drivers.tables.layers import read_layers
    from sweepwatch.monitor.geophysics.imaging.planning import ReservoirModel, as_one_layer
    from sweepwatch.monitor.geophysics.imaging.rock_physics import completed

    is_log = path.suffix.lower() == ".las"
    found = read_layers(path, columns, () if is_log else _COLUMNS[2:])
    print_notes(
        f"{path} gives no {name} in {lacking} of {len(found)} layers: it is taken as {usual}."
        for name, values, usual in (
            ("Vs", found.vs_m_s, "half of Vp"),
            ("density", found.density_kg_m3, "Gardner's"),
        )
        if (lacking := np.isnan(values).sum())
    )
    first = max(int(np.searchsorted(found.tops_m, 0, "right")) - 1, 0)
    tops_m = np.append(0, found.tops_m[first + 1 :])
    rocks = completed(found.vp_m_s, found.vs_m_s, found.density_kg_m3)[first:]
    if base_m is not None:
        if not 0 < reservoir_m < base_m < math.inf:
            raise InputError("--reservoir and --base must be depths, the base the deeper")
        tops_m, rocks = as_one_layer(tops_m, rocks, reservoir_m, base_m)
    if len(tops_m) < 3:
        raise InputError(f"{path} must hold the reservoir and a layer on each side of it")
    if not tops_m[1] <= reservoir_m < tops_m[-1]:
        raise InputError(f"--reservoir must be within {tops_m[1]:g}–{tops_m[-1]:g} m")
    layer = int(np.searchsorted(tops_m, reservoir_m, "right")) - 1
    top_m, bottom_m = tops_m[layer : layer + 2]
    if is_log and base_m is None:
        print_notes(
            [f"The reservoir is the log's bed at {top_m:g}–{bottom_m:g} m; --base sets it."]
        )
    receivers_m = receivers_m or (0, bottom_m)
    if not (0 <= receivers_m[0] <= receivers_m[1] and top_m < receivers_m[1] < math.inf):
        raise InputError(
            f"--receivers must go down, and end below the reservoir's top at {top_m:g} m"
        )
    return ReservoirModel(tops_m, rocks, layer, pores, receivers_m)
