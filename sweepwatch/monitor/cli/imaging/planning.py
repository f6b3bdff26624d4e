"""plan."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.columns import rows_of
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
    "incidence_deg", "reflectivity_brine", "reflectivity_co2",
)  # fmt: skip
# Chosen wider than any rock's, to catch a table in other units.
_VP_M_S, _DENSITY_KG_M3, _MIN_VS_M_S = (100, 10_000), (900, 6000), 10
_MAX_VS_VP = 0.86  # at √3 / 2 the bulk modulus is zero
Pair = tuple[float, float]


def plan(
    layers: Annotated[
        Path, typer.Argument(metavar="LAYERS.csv", help=f"Columns {', '.join(_COLUMNS)}.")
    ],
    reservoir: Annotated[float, typer.Option(metavar="M", help="A depth within that layer.")],
    porosity: Annotated[float, typer.Option(metavar="SHARE", help="Between 0 and 1.")],
    receivers: Annotated[Pair, typer.Option(metavar="TOP BOTTOM", help="Depths in metres.")],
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
    columns: Columns = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Predict the shift that CO₂ makes and the sweeps it takes to see it, or work back from one."""
    import numpy as np

    from sweepwatch.monitor.geophysics.imaging import planning
    from sweepwatch.monitor.geophysics.imaging.rock_physics import MIXINGS, PoreProperties

    check_positive(scatter=scatter, mineral=mineral, brie_exponent=brie_exponent)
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
    model = _model(layers, reservoir, pores, receivers, columns or [])
    offsets_m = offset or model.default_offsets_m
    rows: list[Row] = []
    if shift:
        if scatter is not None:
            print_notes(["--scatter is not used with --shift, which has its own uncertainty"])
        rows += planning.interpret(model, offsets_m[0], *shift)
    else:
        noise = scatter or math.nan, sensor is SensorType.FIBRE
        for mixing in MIXINGS:
            rows += rows_of(
                planning.predict(model, np.array(offsets_m), saturation, mixing, *noise)
            )
    if out:
        from sweepwatch.monitor.figures.planning import draw_plan

        write_csv(rows, list(rows[0]), out / "plan.csv")
        draw_plan(model, offsets_m, saturation, shift, out / "plan.png")
    show(rows, as_json, None if shift else _TABLE)


def _model(
    path: Path, reservoir_m: float, pores: "PoreProperties", receivers_m: Pair, columns: list[str]
) -> "ReservoirModel":
    import numpy as np

    from sweepwatch.drivers.tables import read_table
    from sweepwatch.monitor.geophysics.imaging.planning import ReservoirModel

    table = read_table(path, _COLUMNS, columns=columns)
    if len(table) < 3:
        raise InputError(f"{path} must hold the reservoir and a layer on each side of it")
    tops_m, vp, vs, density = (table.numbers(name) for name in _COLUMNS)
    for column, right, problem in (
        (
            "top_m",
            np.r_[tops_m[0] == 0, np.diff(tops_m) > 0],
            "is out of order: begin at 0, go down",
        ),
        ("vp_m_s", (vp > _VP_M_S[0]) & (vp < _VP_M_S[1]), "is no rock's velocity in m/s"),
        (
            "vs_m_s",
            (vs > _MIN_VS_M_S) & (vs < _MAX_VS_VP * vp),
            "is no shear velocity in m/s for that Vp",
        ),
        (
            "density_kg_m3",
            (density > _DENSITY_KG_M3[0]) & (density < _DENSITY_KG_M3[1]),
            "is no rock's density in kg/m³",
        ),
    ):
        if not right.all():
            raise table.fault(column, int(right.argmin()), problem)
    if not tops_m[1] <= reservoir_m < tops_m[-1]:
        raise InputError(f"--reservoir must be within {tops_m[1]:g}–{tops_m[-1]:g} m")
    layer = int(np.searchsorted(tops_m, reservoir_m, "right")) - 1
    if not (0 <= receivers_m[0] <= receivers_m[1] and tops_m[layer] < receivers_m[1] < math.inf):
        raise InputError(
            f"--receivers must go down, and end below the reservoir's top at {tops_m[layer]:g} m"
        )
    return ReservoirModel(tops_m, np.column_stack([vp, vs, density]), layer, pores, receivers_m)
