"""casing and casing-model."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.options import FileLayout, Json, Out, Rate
from sweepwatch.monitor.cli.output import show, write_csv
from sweepwatch.monitor.cli.passive.options import Channels, ComponentOrder, File, Spacing
from sweepwatch.monitor.cli.table_options import Columns

_TABLE = (
    "time", "velocity_m_s", "velocity_sigma_m_s", "attenuation_db_m", "peak_hz", "peak_fall_hz",
    "echo_depth_m", "cement_proxy_m_s",
)  # fmt: skip
_LAYER_COLUMNS = ("outer_radius_m", "vp_m_s", "vs_m_s", "density_kg_m3")
_MODEL_HZ = (5, 10, 20, 30, 45, 60, 80, 100, 150, 200)


def casing(
    file: File,
    spacing: Spacing,
    components: Annotated[
        ComponentOrder | None,
        typer.Option(
            help="Each level's channels. Default: by their names, or the first that finds waves."
        ),
    ] = None,
    channels: Channels = None,
    rate: Rate = None,
    layout: FileLayout = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find waves that climb the casing, and measure their velocity."""
    from sweepwatch.monitor.cli.passive.record import passive_record, with_iso_times
    from sweepwatch.monitor.geophysics.passive.records import find_casing_waves

    check_positive(spacing=spacing)
    with passive_record(file, rate, channels, layout) as record:
        found = find_casing_waves(record, spacing, components)
    if order := found.guessed_components:
        print(f"Read as three components a level, in the order {order}.", file=sys.stderr)
    rows = with_iso_times(found.rows)
    if out:
        from sweepwatch.monitor.figures.passive import draw_casing

        write_csv(rows, _TABLE, out / "casing.csv")
        draw_casing(out / "casing.png", found.waves)
    show(rows, as_json, _TABLE)


def casing_model(
    layers: Annotated[
        Path,
        typer.Argument(
            metavar="LAYERS.csv", help=f"From the axis out: {', '.join(_LAYER_COLUMNS)}."
        ),
    ],
    headings: Columns = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """The speeds to expect along a well, bonded and with the casing free."""
    import numpy as np

    from sweepwatch.drivers.tables import read_table
    from sweepwatch.monitor.geophysics.passive.dispersion import CylindricalLayer, bonded_and_free

    table = read_table(layers, _LAYER_COLUMNS, columns=headings or ())
    columns = (table.numbers(name).tolist() for name in _LAYER_COLUMNS)
    hertz = np.array(_MODEL_HZ, float)
    curves = bonded_and_free([CylindricalLayer(*row) for row in zip(*columns, strict=True)], hertz)
    rows = [
        {"frequency_hz": each, **{name: speeds[at] for name, speeds in curves.items()}}
        for at, each in enumerate(_MODEL_HZ)
    ]
    if out:
        from sweepwatch.monitor.figures.passive import draw_dispersion

        write_csv(rows, list(rows[0]), out / "dispersion.csv")
        draw_dispersion(out / "dispersion.png", hertz, curves)
    show(rows, as_json)
