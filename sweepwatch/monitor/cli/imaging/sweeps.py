"""design-sweep and accept-sweep."""

from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.imaging.columns import rows_of
from sweepwatch.monitor.cli.imaging.shots import Channels, Shots, chosen_channels, stacked
from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
    FileLayout,
    Json,
    Out,
    Rate,
    SiteFile,
    SourceName,
    actor,
    site_from,
)
from sweepwatch.monitor.cli.output import show, write_csv
from sweepwatch.monitor.cli.table_options import Columns

_LONGEST_SWEEP_SAMPLES = 5_000_000  # chosen to bound memory
# Chosen: the shortest wavelet, and how uneven rounding may leave its times, as a share of a step.
_MIN_WAVELET_SAMPLES, _MAX_JITTER = 8, 0.2


class SweepGoal(StrEnum):
    TIMING = "timing"
    FLAT = "flat"


def hydraulic(
    wavelet_file: Annotated[
        Path, typer.Argument(metavar="WAVELET.csv", help="Columns time_s and amplitude.")
    ],
    band: Annotated[tuple[float, float], typer.Option(metavar="LO HI", help="In hertz.")],
    length: Annotated[float, typer.Option(metavar="S", help="Of the sweep.")] = 16,
    taper: Annotated[float, typer.Option(metavar="S", help="At each end.")] = 0.25,
    rate: Annotated[float, typer.Option(metavar="HZ", help="The controller's.")] = 2000,
    wiener: Annotated[
        float | None,
        typer.Option(metavar="S", help="Use the statistical inverse, with an operator this long."),
    ] = None,
    prewhitening: Annotated[
        float | None, typer.Option(metavar="SHARE", help="For --wiener. Default: 0.001.")
    ] = None,
    headings: Columns = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """The inverse of a downgoing wavelet: a sweep to emit, and one to correlate with."""
    import numpy as np

    from sweepwatch.drivers.tables import read_table
    from sweepwatch.monitor.geophysics.imaging.inverse_sweep import (
        WienerDesign,
        inverse_sweeps,
        predict_spectra,
    )

    check_positive(length=length, taper=taper, rate=rate)
    check_positive(wiener=wiener, prewhitening=prewhitening)
    if prewhitening and not wiener:
        raise InputError("--prewhitening belongs to --wiener; give that too")
    design = WienerDesign(wiener, prewhitening or WienerDesign.prewhitening) if wiener else None
    if length * rate > _LONGEST_SWEEP_SAMPLES:
        raise InputError(f"--length times --rate must be at most {_LONGEST_SWEEP_SAMPLES} samples")
    table = read_table(wavelet_file, ("time_s", "amplitude"), columns=headings or ())
    steps_s, wavelet = np.diff(table.numbers("time_s")), table.numbers("amplitude")
    if len(table) < _MIN_WAVELET_SAMPLES or not np.ptp(steps_s) < _MAX_JITTER * steps_s.mean():
        raise InputError(f"{wavelet_file} must hold eight or more samples at even, rising times")
    wavelet_rate_hz = float(1 / steps_s.mean())
    pair = inverse_sweeps(wavelet, wavelet_rate_hz, band, length, rate, taper, design)
    predicted = predict_spectra(pair, wavelet, wavelet_rate_hz)
    if out:
        from sweepwatch.monitor.figures.sweeps import draw_pair

        columns = {"time_s": pair.times_s}
        for name in ("emitted", "reference", "envelope", "frequency_hz", "added_phase_rad"):
            columns[name] = getattr(pair, name)
        write_csv(rows_of(columns), list(columns), out / "sweeps.csv")
        for name in ("emitted", "reference"):
            np.savetxt(out / f"{name}.txt", columns[name], "%.7f")
        draw_pair(pair, predicted, out / "sweeps.png")
    row = {"start_hz": pair.frequency_hz[0], "stop_hz": pair.frequency_hz[-1]}
    row |= {
        "linear_range_db": predicted.linear_range_db,
        "designed_range_db": predicted.designed_range_db,
    }
    show([row], as_json)


def vfd(
    shots: Shots,
    site_file: Annotated[
        Path, typer.Option("--site", metavar="SITE", help="For the source's sweep and limits.")
    ],
    pilot: Annotated[str, typer.Option(metavar="CHANNEL|FILE", help="The source's force.")],
    source: SourceName = None,
    channels: Channels = None,
    goal: Annotated[
        SweepGoal, typer.Option(help="The least scatter in time shifts, or a flat spectrum.")
    ] = SweepGoal.TIMING,
    rate: Rate = None,
    layout: FileLayout = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Share an orbital source's time among its speeds, within its limits."""
    import numpy as np

    from sweepwatch.monitor.workers.imaging.accepted_sweeps import source_named
    from sweepwatch.monitor.workers.imaging.sweeps import propose

    site = site_from(site_file)
    machine = site.sources[source_named(site, source)]
    with stacked(shots, shots, pilot, rate, layout) as (stack, _, count):
        chosen = np.array(chosen_channels(channels, count, pilot))
        proposal = propose(
            stack, chosen, machine, machine.sweep, "flat" if goal is SweepGoal.FLAT else "timing"
        )
    sweep = proposal.sweep
    line = (
        f"sweep = {{ points = {[list(point) for point in sweep.points]}, "
        f'end = "{sweep.end}", rotation = "{sweep.rotation}" }}'
    )
    if out:
        from sweepwatch.monitor.figures.sweeps import draw_dwell

        draw_dwell(proposal.response, machine.sweep.points, sweep.points, out / "sweep.png")
        (out / "sweep.toml").write_text(line + "\n", encoding="utf-8")
    if as_json:
        show([{"points": sweep.points, "scatter_ratio": proposal.scatter_ratio}], as_json)
    else:
        show(({"time_s": time_s, "speed_hz": speed} for time_s, speed in sweep.points), as_json)
        print(f"\nPredicted scatter × {proposal.scatter_ratio:.2f}. For the site file:\n{line}")


DESIGNS = (hydraulic, vfd)


def accept_sweep(
    site_file: SiteFile = DEFAULT_SITE,
    source: SourceName = None,
    revert: Annotated[
        bool, typer.Option("--revert", help="Go back to the site file's sweep.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Put the sweep that the daemon last proposed in force."""
    from sweepwatch.monitor.control import NotRunningError, ask

    site = site_from(site_file)
    try:
        row = ask(site.data_dir, "accept-sweep", source=source, actor=actor(), revert=revert)
    except NotRunningError:
        from sweepwatch.monitor.store.database import Store
        from sweepwatch.monitor.store.files import sole_use
        from sweepwatch.monitor.workers.imaging.accepted_sweeps import accept

        with closing(Store(site.data_dir, create=False)) as store, sole_use(site.data_dir):
            name, sweep = accept(site, store, source, actor(), revert)
        row = {"source": name, "points": sweep.points}
    show([row], as_json)
