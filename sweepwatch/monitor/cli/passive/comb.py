"""comb."""

from dataclasses import replace
from typing import Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.options import Json, Out, Rate
from sweepwatch.monitor.cli.output import show, write_csv
from sweepwatch.monitor.cli.passive.options import Channels, Components, File, Spacing

_TABLE = ("time", "f0_hz", "f0_sigma_hz", "teeth", "half_teeth", "channels_used", "quality")


def comb(
    file: File,
    spacing: Spacing,
    mains: Annotated[
        float | None, typer.Option(metavar="HZ", help="Default: beware of both 50 and 60.")
    ] = None,
    channels: Channels = None,
    rate: Rate = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Track the comb frequency of clamped geophones, in 2 s windows."""
    from sweepwatch.monitor.cli.passive.record import Record
    from sweepwatch.monitor.geophysics.passive.comb import FEWEST_TEETH, CombTracker, teeth_recorded
    from sweepwatch.monitor.geophysics.passive.listener import Listener

    check_positive(spacing=spacing, mains=mains)
    record = Record(file, rate, channels)
    if teeth_recorded(spacing, record.rate_hz) < FEWEST_TEETH:
        raise InputError(
            f"{file}: at {record.rate_hz:g} Hz, fewer than {FEWEST_TEETH} teeth of a comb from "
            f"levels {spacing:g} m apart are recorded"
        )
    string = record.string(spacing, Components.Z)
    listener = Listener(string, record.rate_hz, CombTracker(spacing, mains), transients=False)
    windows, example = [], None
    for found in record.play(listener):
        for window in found.combs:
            if example is None or len(window.teeth) > len(example.teeth):
                example = window
            windows.append(replace(window, lines=None))
    if example is None:
        raise InputError(f"{file} is shorter than one 2 s window")
    rows = [
        {
            **record.when(window.time_s),
            "f0_hz": window.f0_hz,
            "f0_sigma_hz": window.sigma_hz,
            "quality": window.quality.label,
            "teeth": len(window.teeth),
            "half_teeth": window.half_teeth,
            "channels_used": int(window.channels.sum()),
            "channels_left_out": record.channels[~window.channels],
            "tooth_amplitudes": window.teeth,
            "candidates_hz": window.candidates_hz,
        }
        for window in windows
    ]
    if out:
        from sweepwatch.monitor.figures.passive import draw_comb

        write_csv(rows, _TABLE, out / "comb.csv")
        draw_comb(out / "comb.png", windows, example, spacing)
    show(rows, as_json, _TABLE)
