"""vsp."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.columns import labels, rows_of, show_tables
from sweepwatch.monitor.cli.imaging.shots import Channels, Pilot, Shots, chosen_channels, stacked
from sweepwatch.monitor.cli.options import FileLayout, Json, Out, Rate
from sweepwatch.monitor.cli.output import Row, print_notes, progress, write_csv
from sweepwatch.quality import Quality

if TYPE_CHECKING:
    from sweepwatch.monitor.workers.comparing import Stack
    from sweepwatch.monitor.workers.imaging.vsp import VspResult

# Chosen: the well is judged in so many parts, so that stray picks do not count, and a head wave
# may bring first breaks back by this share of their range.
_PARTS, _MOST_RETURN = 8, 0.3


class SensorType(StrEnum):
    FIBRE = "fibre"
    GEOPHONE = "geophone"


DEPTHS = typer.Option(metavar="FIRST LAST", help="Of the first and last channel, in metres.")
SENSOR = typer.Option(help="It sets the polarity of reflections.")
BASELINE = typer.Option(metavar="K", min=1, help="Compare the later shots with the first K.")
Offset = Annotated[float, typer.Option(metavar="M", help="From the source to the well.")]
Interval = Annotated[float, typer.Option(metavar="M", help="Of the first breaks' velocities.")]
Band = Annotated[
    tuple[float, float] | None, typer.Option(metavar="LO HI", help="Of the stack, in hertz.")
]


def vsp(
    shots: Shots,
    depths: Annotated[tuple[float, float], DEPTHS],
    sensor: Annotated[SensorType, SENSOR],
    offset: Offset = 0,
    channels: Channels = None,
    pilot: Pilot = None,
    baseline: Annotated[int | None, BASELINE] = None,
    band: Band = None,
    interval: Interval = 20,
    las: Annotated[Path | None, typer.Option(metavar="FILE", help="A sonic log to tie.")] = None,
    sonic: Annotated[
        str | None, typer.Option(metavar="CURVE", help="Of the log. Default: by its usual names.")
    ] = None,
    density: Annotated[str | None, typer.Option(metavar="CURVE", help="Likewise.")] = None,
    rate: Rate = None,
    layout: FileLayout = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find interval velocities and the corridor stack, and their change, from shots in a well."""
    import numpy as np

    from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks
    from sweepwatch.monitor.workers.imaging.vsp import process_line

    check_positive(interval=interval)
    check_places(depths, offset)
    if (sonic or density) and not las:
        raise InputError("--sonic and --density name curves of a log: give --las too")
    with progress("Imaging", 1), stacked(shots, baseline or shots, pilot, rate, layout) as found:
        check_later(baseline, found[1])
        chosen = np.array(chosen_channels(channels, found[2], pilot))
        depths_m = np.linspace(*depths, len(chosen))
        line = ReceiverLine("", sensor.value, chosen, np.outer(depths_m, (0, 0, 1))).select(
            depths_m.argsort()
        )
        stacks = SourceStacks((offset, 0, 0), *found[:2])
        result = process_line(stacks, line, band, interval, las, sonic, density)
    _check_depths(result)
    if out:
        _write(result, out)
    show_tables(_tables(result), as_json)


def check_places(depths: tuple[float, float], offset: float) -> None:
    if not all(map(math.isfinite, (*depths, offset))):
        raise InputError("--depths and --offset must be numbers of metres")


def check_later(baseline: int | None, later: "Stack") -> None:
    if baseline and not later:
        raise InputError(f"--baseline {baseline} leaves no shot to compare with it")


def _check_depths(result: "VspResult") -> None:
    """A fibre that goes down and comes back up gives velocities, but no rock's."""
    import numpy as np

    profile = result.profile
    picked = np.isfinite(profile.first_breaks_s)
    parts = np.array_split(profile.first_breaks_s[picked], min(_PARTS, max(picked.sum(), 1)))
    times_s = np.array([np.median(each) for each in parts])
    if (np.maximum.accumulate(times_s) - times_s).max() > _MOST_RETURN * np.ptp(times_s):
        raise InputError(
            "the first breaks come earlier with depth. If the fibre goes down and back up, choose "
            "one leg with --channels; if the deepest channel is first, give --depths that way round"
        )
    if (profile.model.quality == Quality.OUT_OF_RANGE).any():
        print_notes(["some intervals have no rock's velocity: check --depths and --channels"])


def _tables(result: "VspResult") -> dict[str, list[Row]]:
    model, change, tie = result.profile.model, result.change, result.tie
    speeds = model.intervals
    intervals: dict[str, object] = {"top_m": speeds.edges_m[:-1], "bottom_m": speeds.edges_m[1:]}
    intervals |= {"velocity_m_s": speeds.values, "velocity_sigma_m_s": speeds.sigmas}
    intervals["quality"] = labels(speeds.quality)
    if change:
        intervals |= {"dvv": change.dvv.values, "dvv_sigma": change.dvv.sigmas}
        intervals["dvv_quality"] = labels(change.dvv.quality)
    times_s, amplitudes = result.profile.reflectors()
    reflectors = {"two_way_s": times_s, "depth_m": model.depth_m(times_s), "amplitude": amplitudes}
    low, high = result.profile.band_hz
    stack: dict[str, object] = {"low_hz": low, "high_hz": high, "nrms": change and change.nrms}
    stack |= {"tie_correlation": tie and tie.correlation, "tie_shift_s": tie and tie.shift_s}
    return {"interval": rows_of(intervals), "reflector": rows_of(reflectors), "stack": [stack]}


def _write(result: "VspResult", out: Path) -> None:
    from sweepwatch.monitor.figures.vsp import draw_vsp
    from sweepwatch.monitor.workers.imaging.vsp import corridor_columns

    profile = result.profile
    for name, columns in (
        ("corridor", corridor_columns(result)),
        ("first-breaks", {"depth_m": profile.record.depths_m, "time_s": profile.first_breaks_s}),
        ("wavelet", {"time_s": profile.wavelet_lags_s, "amplitude": profile.wavelet}),
    ):
        write_csv(rows_of(columns), list(columns), out / f"{name}.csv")
    draw_vsp(profile, result.change, result.tie, out / "vsp.png")
