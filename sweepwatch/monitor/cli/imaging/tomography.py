"""tomography."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.columns import labels, rows_of
from sweepwatch.monitor.cli.options import Json, Out
from sweepwatch.monitor.cli.output import Row, progress, show, write_csv
from sweepwatch.monitor.cli.table_options import Columns

if TYPE_CHECKING:
    from sweepwatch.monitor.geophysics.imaging.tomography import Tomogram, TravelTimePicks

_REQUIRED = ("source_x_m", "source_z_m", "receiver_x_m", "receiver_z_m", "time_s")
_OPTIONAL = ("snr", "source_y_m", "receiver_y_m", "wave")
_SLOWEST_M_S = 30.0  # chosen: slower than any soil, so the times are in another unit
_FASTEST_M_S = 9000.0  # faster than P waves in any rock of the crust


class WaveType(StrEnum):
    P = "P"
    S = "S"
    SH = "SH"
    SV = "SV"


class PickedWave(StrEnum):
    P = "P"
    S = "S"
    SH = "SH"
    SV = "SV"
    S1 = "S1"
    S2 = "S2"


def tomography(
    picks_file: Annotated[Path, typer.Argument(metavar="PICKS.csv", help="First-arrival times.")],
    baseline: Annotated[
        Path | None, typer.Option(metavar="PICKS.csv", help="An earlier survey to compare with.")
    ] = None,
    wave: Annotated[
        PickedWave | None,
        typer.Option(case_sensitive=False, help="For a table with a wave column."),
    ] = None,
    cell: Annotated[
        float | None, typer.Option(metavar="M", help="Default: the sensors' spacing.")
    ] = None,
    max_angle: Annotated[
        float, typer.Option(metavar="DEG", min=0, max=90, help="Leave out steeper rays.")
    ] = 90,
    only_slower: Annotated[
        bool, typer.Option("--only-slower", help="Velocity can only have fallen.")
    ] = False,
    equal_depth: Annotated[
        bool, typer.Option("--equal-depth", help="No map: a log of each wave, from level rays.")
    ] = False,
    columns: Columns = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Map the velocity between two wells, and its change, from travel times."""
    import numpy as np

    from sweepwatch.monitor.geophysics.imaging.tomography import invert

    check_positive(cell=cell)
    if only_slower and baseline is None:
        raise InputError("--only-slower limits the change from a --baseline; give that too")
    if equal_depth:
        if cell or only_slower or max_angle < 90:
            raise InputError(
                "--equal-depth makes no map: leave out --cell, --max-angle and --only-slower"
            )
        surveys = [_read(each, wave, columns) for each in (picks_file, baseline) if each]
        _show_logs(surveys, out, as_json)
        return
    picks = _one_wave(picks_file, wave, columns)
    earlier = _one_wave(baseline, wave, columns) if baseline else None
    with progress("Inverting", 1):
        tomogram = invert(
            picks, earlier, cell_m=cell, max_angle_deg=max_angle, only_slower=only_slower
        )
    if (median_m_s := np.nanmedian(tomogram.velocity_m_s)) < _SLOWEST_M_S:
        print(f"No rock is as slow as {median_m_s:.3g} m/s: is time_s in seconds?", file=sys.stderr)
    rows = _cells(tomogram)
    if out:
        from sweepwatch.monitor.figures.tomography import draw_tomogram

        write_csv(rows, list(rows[0]), out / "tomogram.csv")
        residuals = pick_rows(
            tomogram.picks, residual_s=tomogram.residuals_s, outlier=tomogram.outliers
        )
        write_csv(residuals, list(residuals[0]), out / "residuals.csv")
        draw_tomogram(tomogram, out / "tomogram.png")
    show(rows, as_json)
    if not as_json or tomogram.outliers.any():
        print(
            f"{len(tomogram.residuals_s)} of {len(picks.times_s)} picks used, "
            f"{tomogram.outliers.sum()} of them outliers; "
            f"RMS residual of the rest {tomogram.rms_residual_s:.3g} s",
            file=sys.stderr,
        )


def pick_rows(picks: "TravelTimePicks", **more: object) -> list[Row]:
    """As the command reads them."""
    columns = {
        f"{end}_{axis}_m": values
        for end, places in (("source", picks.sources_m), ("receiver", picks.receivers_m))
        for axis, values in zip("xyz", places.T, strict=True)
    } | {"time_s": picks.times_s, "snr": picks.snr}
    return rows_of(columns | more)


def _show_logs(
    surveys: list[dict[str, "TravelTimePicks"]], out: Path | None, as_json: bool
) -> None:
    from sweepwatch.monitor.geophysics.imaging.equal_depth import equal_depth_log

    latest, *earlier = surveys
    if earlier and len(latest) == len(earlier[0]) == 1 and "" in latest | earlier[0]:
        earlier = [dict(zip(latest, earlier[0].values(), strict=True))]
    if earlier and (lacking := sorted(latest.keys() - earlier[0].keys())):
        raise InputError(
            f"the baseline holds no picks of wave {lacking[0] or 'unnamed'}; choose with --wave"
        )
    logs = {
        wave: equal_depth_log(picks, earlier[0][wave] if earlier else None)
        for wave, picks in latest.items()
    }
    rows = [
        {"wave": wave or None, **row}
        for wave, log in logs.items()
        for row in rows_of(
            {
                "z_m": log.depths_m,
                "velocity_m_s": log.velocity_m_s,
                "change_percent": log.change_percent,
                "change_sigma_percent": log.change_sigma_percent + 0 * log.change_percent,
                "quality": labels(log.quality),
            }
        )
    ]
    if out:
        from sweepwatch.monitor.figures.tomography import draw_logs

        write_csv(rows, list(rows[0]), out / "equal-depth.csv")
        draw_logs(logs, out / "equal-depth.png")
    show(rows, as_json)


def _one_wave(path: Path, wave: PickedWave | None, columns: list[str] | None) -> "TravelTimePicks":
    if len(found := _read(path, wave, columns)) > 1:
        raise InputError(
            f"{path} holds more than one wave; choose with --wave among {', '.join(found)}"
        )
    return next(iter(found.values()))


def _read(
    path: Path, wave: PickedWave | None, columns: list[str] | None
) -> dict[str, "TravelTimePicks"]:
    """By the wave's name, which is empty in a table with no such column."""
    import numpy as np

    from sweepwatch.drivers.tables import read_table
    from sweepwatch.monitor.geophysics.imaging.tomography import TravelTimePicks

    table = read_table(path, _REQUIRED, _OPTIONAL, columns or ())
    if not len(table):
        raise InputError(f"{path} holds no picks")
    if ("source_y_m" in table) != ("receiver_y_m" in table):
        raise InputError(f"{path} must have both source_y_m and receiver_y_m, or neither")
    sources, receivers = (
        np.column_stack(
            [
                table.numbers(name) if name in table else np.zeros(len(table))
                for name in (f"{end}_{axis}_m" for axis in "xyz")
            ]
        )
        for end in ("source", "receiver")
    )
    times_s = table.numbers("time_s", allow_missing=True)
    snr = (
        table.numbers("snr", allow_missing=True) if "snr" in table else np.full(len(table), np.inf)
    )
    apart = (sources != receivers).any(axis=1)
    for column, wrong, problem in (
        ("time_s", (times_s <= 0) & apart, "is not a travel time; leave a missing pick empty"),
        ("snr", snr < 0, "is negative; give a ratio of amplitudes, or head it snr (dB)"),
    ):
        if wrong.any():
            raise table.fault(column, int(wrong.argmax()), problem)
    picks = TravelTimePicks(sources, receivers, times_s, snr).with_snr_filled()
    for doubt in _doubts(picks):
        print(f"{path}: {doubt}", file=sys.stderr)
    if "wave" not in table:
        if wave:
            print(f"{path} has no wave column, so all its picks are used.", file=sys.stderr)
        return {"": picks}
    waves = np.array([text.upper() for text in table.texts("wave")])
    held = sorted(set(waves.tolist()))
    if wave and wave.value not in held:
        raise InputError(f"{path} holds no picks of wave {wave.value}, only of {', '.join(held)}")
    return {each: picks.select(waves == each) for each in ([wave.value] if wave else held)}


def _doubts(picks: "TravelTimePicks") -> Iterator[str]:
    import numpy as np

    for end, places in (("source", picks.sources_m), ("receiver", picks.receivers_m)):
        if np.median(places[:, 2]) < 0:
            yield f"most {end}s have a negative z. It is depth, positive down: are they elevations?"
    timed = picks.times_s > 0
    lengths_m = np.linalg.norm(picks.sources_m - picks.receivers_m, axis=1)[timed]
    if timed.any() and (speed := np.median(lengths_m / picks.times_s[timed])) > _FASTEST_M_S:
        yield f"no rock is as fast as {speed:.0f} m/s: check the units, and the datum of the depths"


def _cells(tomogram: "Tomogram") -> list[Row]:
    places = dict(zip(("x_m", "z_m"), tomogram.grid.centres_m.T, strict=True))
    maps = {name: values.ravel() for name, values in tomogram.maps.items()}
    return rows_of(places | maps | {"quality": labels(tomogram.quality.ravel())})
