"""comb."""

from typing import Annotated

import typer

from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.options import FileLayout, Json, Out, Rate
from sweepwatch.monitor.cli.output import show, write_csv
from sweepwatch.monitor.cli.passive.options import Channels, File, Spacing

_TABLE = ("time", "f0_hz", "f0_sigma_hz", "teeth", "half_teeth", "channels_used", "quality")


def comb(
    file: File,
    spacing: Spacing,
    mains: Annotated[
        float | None, typer.Option(metavar="HZ", help="Default: beware of both 50 and 60.")
    ] = None,
    channels: Channels = None,
    rate: Rate = None,
    layout: FileLayout = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Track the comb frequency of clamped geophones, in 2 s windows."""
    from sweepwatch.monitor.cli.passive.record import passive_record, with_iso_times
    from sweepwatch.monitor.geophysics.passive.records import track_comb

    check_positive(spacing=spacing, mains=mains)
    with passive_record(file, rate, channels, layout) as record:
        track = track_comb(record, spacing, mains)
    rows = with_iso_times(track.rows)
    if out:
        from sweepwatch.monitor.figures.passive import draw_comb

        write_csv(rows, _TABLE, out / "comb.csv")
        draw_comb(out / "comb.png", track.windows, track.example, spacing)
    show(rows, as_json, _TABLE)
