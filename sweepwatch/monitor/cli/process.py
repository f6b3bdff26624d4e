"""The `process` command: time shifts from shot files."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.options import FileLayout, Json, Out, Rate
from sweepwatch.monitor.cli.output import Row, plain, print_notes, progress, show, write_csv

if TYPE_CHECKING:
    from sweepwatch.monitor.geophysics.active.compare import Comparison
    from sweepwatch.monitor.geophysics.active.zones import Differential
    from sweepwatch.monitor.workers.survey import StackResult

_TABLE = (
    "time", "channel", "dt_s", "dt_sigma_s", "dt_differential_s", "dvv", "nrms", "peak_s",
    "window_start_s", "window_stop_s", "quality",
)  # fmt: skip
_FIELDS = (
    "dt_s", "dt_sigma_s", "dvv", "nrms", "peak_s", "first_break_s", "amplitude_ratio",
    "predictability", "snr", "dvv_sigma", "window_start_s", "window_stop_s",
)  # fmt: skip
_SHEAR_TABLE = "dt_shear_s", "dt_shear_sigma_s", "dt_shear_differential_s", "shear_quality"


class Deconvolution(StrEnum):
    WIENER = "wiener"
    WATER_LEVEL = "water-level"
    GABOR = "gabor"


def register(app: typer.Typer) -> None:
    app.command()(process)


def process(
    shots: Annotated[
        list[Path], typer.Argument(metavar="SHOT...", help="Files of a shot or more.")
    ],
    pilot: Annotated[
        str | None,
        typer.Option(metavar="CHANNEL|FILE", help="The sweep. Without it, shots are impulsive."),
    ] = None,
    band: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LO HI", help="In hertz.")
    ] = None,
    length: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds of response kept.")
    ] = None,
    window: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="T0 T1", help="Seconds after the trigger. Default: the direct arrival."
        ),
    ] = None,
    time_zero: Annotated[
        float,
        typer.Option(
            metavar="S", help="When the source acted, for dv/v: seconds after the trigger."
        ),
    ] = 0.0,
    stretching: Annotated[
        bool | None,
        typer.Option(help="Let the delay grow through the window. Default: if it holds a coda."),
    ] = None,
    baseline: Annotated[int, typer.Option(metavar="K", min=1, help="Shots in the baseline.")] = 1,
    stack: Annotated[int, typer.Option(metavar="N", min=1, help="Shots in each stack.")] = 1,
    reference: Annotated[
        str | None,
        typer.Option(metavar="A:B", help="Channels above anything that may change, to match on."),
    ] = None,
    rate: Rate = None,
    layout: FileLayout = None,
    deconvolution: Annotated[
        Deconvolution, typer.Option(help="The others are noisier than wiener.")
    ] = Deconvolution.WIENER,
    fallback_pilot: Annotated[
        int | None, typer.Option(metavar="CHANNEL", help="A geophone to stand in for a lost pilot.")
    ] = None,
    alternating: Annotated[
        bool, typer.Option("--alternating", help="Every other shot turned the other way.")
    ] = False,
    shear: Annotated[
        bool, typer.Option("--shear", help="Also time S, from the two senses of rotation.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Measure time shifts in shot files, against the first K of them."""
    from tempfile import TemporaryDirectory

    from sweepwatch.monitor.geophysics.active.compare import ShiftParameters
    from sweepwatch.monitor.workers.executor import InlineExecutor
    from sweepwatch.monitor.workers.memory import keep_freed_memory
    from sweepwatch.monitor.workers.survey import Options, Survey

    keep_freed_memory()
    if pilot is None and deconvolution is not Deconvolution.WIENER:
        print_notes(["--deconvolution is not used: without --pilot, shots are only filtered"])
    if shear and not (alternating and pilot and min(baseline, stack) > 1):
        raise InputError(
            "--shear needs both senses of rotation in each stack: give --pilot and --alternating, "
            "and a --baseline and a --stack of 2 or more"
        )
    options = Options(
        pilot=None if pilot is None else _channel_or_file(pilot),
        fallback_pilot=fallback_pilot,
        band_hz=band,
        length_s=length,
        shift=ShiftParameters(window, deconvolution.value, time_zero, stretching),
        baseline=baseline,
        stack=stack,
        rate_hz=rate,
        alternating=alternating,
        layout=layout,
    )
    with TemporaryDirectory(prefix="sweepwatch-") as scratch:
        survey = Survey(shots, options, Path(scratch), InlineExecutor())
        print_notes(survey.notes())
        above = _reference_channels(reference, survey.layout.channels, options.pilot)
        with progress("Processing", len(survey.shots) + 1) as advance:
            first, results = survey.run(advance)
        found = survey.differentials(first, results, above)
        rows = [row for pair in zip(results, found, strict=True) for row in _rows(*pair)]
        if shear:
            more = (
                row for pair in survey.shear(first, results, above) for row in _shear_rows(*pair)
            )
            rows = [{**row, **extra} for row, extra in zip(rows, more, strict=True)]
        if out:
            from sweepwatch.monitor.cli.survey_figures import draw_survey

            write_csv(rows, list(rows[0]), out / "shifts.csv")
            draw_survey(first, results, rows, out)
    show(rows, as_json, _TABLE + _SHEAR_TABLE * shear)


def _channel_or_file(text: str) -> int | Path:
    return int(text) if text.removeprefix("-").isdecimal() else Path(text)


def _reference_channels(text: str | None, channels: int, pilot: object) -> list[int]:
    if text is None:
        return []
    from sweepwatch.monitor.settings.base import parse_range

    first, stop = parse_range(text)
    if stop > channels:
        raise InputError(f"--reference {text}: the shots have only {channels} channels")
    # The pilot never moves, and would water the reference down.
    above = [channel for channel in range(first, stop) if channel != pilot]
    if not above:
        raise InputError(f"--reference {text} holds only the pilot")
    return above


def _rows(result: "StackResult", differential: "Differential | None") -> Iterator[Row]:
    from sweepwatch.quality import Quality
    from sweepwatch.timebase import format_time

    found, first = result.comparison, result.shots[0]
    columns = {key: plain(getattr(found, key)) for key in _FIELDS}
    columns |= _differential_columns(differential, len(found.flags))
    time = None if first.trigger_ns is None else format_time(first.trigger_ns)
    used = sum(map(len, result.gathers.values()))
    for channel, flag in enumerate((differential or found).flags.tolist()):
        yield {
            "time": time,
            "channel": channel,
            **{key: values[channel] for key, values in columns.items()},
            "quality": Quality(flag).label,
            "file": first.path.name,
            "shots": used,
            "record": first.record or 1,
        }


def _shear_rows(raw: "Comparison", differential: "Differential | None") -> Iterator[Row]:
    from sweepwatch.quality import Quality

    columns = {"dt_s": plain(raw.dt_s), "dt_sigma_s": plain(raw.dt_sigma_s)}
    columns |= _differential_columns(differential, len(raw.flags))
    shifts = {k.replace("dt_", "dt_shear_"): v for k, v in columns.items() if k.startswith("dt_")}
    for channel, flag in enumerate((differential or raw).flags.tolist()):
        yield {key: values[channel] for key, values in shifts.items()} | {
            "shear_quality": Quality(flag).label
        }


def _differential_columns(found: "Differential | None", channels: int) -> dict[str, list[Any]]:
    from sweepwatch.monitor.geophysics.active.zones import DIFFERENTIAL_FIELDS

    return {
        key: plain(getattr(found, field)) if found else [None] * channels
        for key, field in DIFFERENTIAL_FIELDS.items()
    }
