"""casing and casing-model."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.options import Json, Out, Rate
from sweepwatch.monitor.cli.output import show, write_csv
from sweepwatch.monitor.cli.passive.options import Channels, Components, File, Spacing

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
        Components | None,
        typer.Option(
            help="Each level's channels. Default: by their names, or the first that finds waves."
        ),
    ] = None,
    channels: Channels = None,
    rate: Rate = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find waves that climb the casing, and measure their velocity."""
    from sweepwatch.monitor.cli.passive.record import Record
    from sweepwatch.monitor.geophysics.passive.casing import FEWEST_LEVELS
    from sweepwatch.monitor.geophysics.passive.cement import BASELINE_WAVES, cement_proxy
    from sweepwatch.monitor.geophysics.passive.listener import Listener

    check_positive(spacing=spacing)
    record = Record(file, rate, channels)
    if (levels := len(record.string(spacing, components).rows)) < FEWEST_LEVELS:
        raise InputError(f"{file}: a velocity needs {FEWEST_LEVELS} levels, not {levels}")
    orders = [components]
    unnamed = not components and record.named_levels() is None
    if unnamed and record.count % 3 == 0 and record.count >= 3 * FEWEST_LEVELS:
        orders += [Components.ZNE, Components.ENZ]
    for order in orders:
        listener = Listener(record.string(spacing, order), record.rate_hz)
        if waves := [wave for found in record.play(listener) for wave in found.waves]:
            if order != components:
                print(f"Read as three components a level, in the order {order}.", file=sys.stderr)
            break
    speeds = [wave.velocity_m_s for wave in waves]
    rows = [
        {
            **record.when(wave.time_s),
            "velocity_m_s": wave.velocity_m_s,
            "velocity_sigma_m_s": wave.sigma_m_s,
            "attenuation_db_m": wave.attenuation_db_m,
            "peak_hz": wave.peak_hz,
            "peak_fall_hz": wave.fall_hz,
            "echo_depth_m": wave.echo_m,
            "cement_proxy_m_s": (
                cement_proxy(speeds[: min(count, BASELINE_WAVES)], speeds[:count]) or [None]
            )[0],
            "intervals": [asdict(each) for each in wave.intervals],
        }
        for count, wave in enumerate(waves, 1)
    ]
    if out:
        from sweepwatch.monitor.figures.passive import draw_casing

        write_csv(rows, _TABLE, out / "casing.csv")
        draw_casing(out / "casing.png", waves)
    show(rows, as_json, _TABLE)


def casing_model(
    layers: Annotated[
        Path,
        typer.Argument(
            metavar="LAYERS.csv", help=f"From the axis out: {', '.join(_LAYER_COLUMNS)}."
        ),
    ],
    out: Out = None,
    as_json: Json = False,
) -> None:
    """The speeds to expect along a well, bonded and with the casing free."""
    import numpy as np

    from sweepwatch.drivers.tables import read_table
    from sweepwatch.monitor.geophysics.passive.dispersion import Layer, phase_velocities

    table = read_table(layers, _LAYER_COLUMNS)
    columns = (table.numbers(name).tolist() for name in _LAYER_COLUMNS)
    bonded = [Layer(*row) for row in zip(*columns, strict=True)]
    hertz = np.array(_MODEL_HZ, float)
    free = bonded[: 2 if bonded and bonded[0].vs_m_s == 0 else 1]
    curves = {
        f"{name}_{mode}_m_s": speeds
        for name, model in (("bonded", bonded), ("free", free))
        for mode, speeds in phase_velocities(model, hertz).items()
    }
    rows = [
        {"frequency_hz": each, **{name: speeds[at] for name, speeds in curves.items()}}
        for at, each in enumerate(_MODEL_HZ)
    ]
    if out:
        from sweepwatch.monitor.figures.passive import draw_dispersion

        write_csv(rows, list(rows[0]), out / "dispersion.csv")
        draw_dispersion(out / "dispersion.png", hertz, curves)
    show(rows, as_json)
