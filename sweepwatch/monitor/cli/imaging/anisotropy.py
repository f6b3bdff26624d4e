"""anisotropy."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.options import Json, Out
from sweepwatch.monitor.cli.output import Row, plain, show
from sweepwatch.monitor.cli.table_options import Columns

if TYPE_CHECKING:
    from sweepwatch.monitor.geophysics.imaging.anisotropy import PlaneWaves

COLUMNS = ("p1_s_km", "p2_s_km", "p3_s_km", "a1", "a2", "a3")
_PLAUSIBLE_SLOWNESS_S_KM = (0.03, 30)  # chosen: wider than any rock's, to catch another unit


def anisotropy(
    waves_file: Annotated[
        Path,
        typer.Argument(
            metavar="WAVES.csv", help="Slowness and polarisation. Axes: east, south, down."
        ),
    ],
    slowness_sigma: Annotated[
        float | None, typer.Option(metavar="S", help="In s/km. Default: from the misfit.")
    ] = None,
    polarisation_sigma: Annotated[
        float | None, typer.Option(metavar="S", help="Of a unit vector. Default: from the misfit.")
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="WAVES.csv", help="An earlier survey to compare with.")
    ] = None,
    columns: Columns = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the 21 stiffnesses, and the fast azimuth, from slowness and polarisation."""
    from sweepwatch.monitor.geophysics.imaging.anisotropy import invert, summary

    check_positive(slowness_sigma=slowness_sigma, polarisation_sigma=polarisation_sigma)
    sigmas, waves = (slowness_sigma, polarisation_sigma), _read(waves_file, columns)
    earlier = invert(_read(baseline, columns), *sigmas) if baseline else None
    estimate = invert(waves, *sigmas)
    row = plain(summary(estimate, earlier))
    if out:
        from sweepwatch.monitor.figures.anisotropy import draw_stiffness

        draw_stiffness(waves, estimate, earlier, out / "anisotropy.png")
        (out / "anisotropy.json").write_text(json.dumps(row) + "\n", encoding="utf-8")
    if as_json:
        show([row], as_json)
    else:
        _describe(row)


def _describe(row: Row) -> None:
    scalars = []
    for key, value in row.items():
        if key != "unresolved" and isinstance(value, list):
            lines = (
                {key: i, **dict(zip("123456", v, strict=True))} for i, v in enumerate(value, 1)
            )
            show(lines, False)
            print()
        elif key != "unresolved":
            scalars.append({"quantity": key, "value": value})
    show(scalars, False)
    if row["unresolved"]:
        print(f"\nThese waves do not resolve {', '.join(row['unresolved'])}.")


def _read(path: Path, columns: list[str] | None) -> "PlaneWaves":
    import numpy as np

    from sweepwatch.drivers.tables import read_table
    from sweepwatch.monitor.geophysics.imaging.anisotropy import PlaneWaves

    table = read_table(path, COLUMNS, columns=columns or ())
    values = np.column_stack([table.numbers(name, allow_missing=True) for name in COLUMNS])
    for first, name in ((0, "slowness"), (3, "polarisation")):
        if (zero := ~values[:, first : first + 3].any(axis=1)).any():
            raise table.fault(COLUMNS[first], int(zero.argmax()), f"begins a {name} of no length")
    values = values[np.isfinite(values).all(axis=1)]
    if not len(values):
        raise InputError(f"{path} holds no wave with all six numbers")
    median = np.median(np.linalg.norm(values[:, :3], axis=1))
    if not _PLAUSIBLE_SLOWNESS_S_KM[0] < median < _PLAUSIBLE_SLOWNESS_S_KM[1]:
        raise InputError(f"{path}: a slowness of {median:.3g} s/km is no rock's; check the unit")
    return PlaneWaves(values[:, :3], values[:, 3:])
