"""One source's stacks on one line of sensors, as a VSP."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.well_log import read_log
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging import levels, synthetic, vsp
from sweepwatch.monitor.geophysics.imaging.levels import MIN_LEVELS, MIN_RAY_SLOPE, VspRecord
from sweepwatch.monitor.geophysics.imaging.velocities import Intervals
from sweepwatch.monitor.geophysics.imaging.vsp import VspChange, VspProfile
from sweepwatch.monitor.workers.imaging.results import JobMeasurement, JobResult, as_png
from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks
from sweepwatch.quality import Quality

_TIME_DECIMALS = 5  # of a stored reflector's time: far finer than it is known


@dataclass(frozen=True)
class VspResult:
    profile: VspProfile
    change: VspChange | None
    tie: synthetic.WellTie | None


def steep_part(line: ReceiverLine, source_m: tuple[float, float, float]) -> ReceiverLine:
    """Where the straight ray is steep enough."""
    return line.select(levels.is_steep(line.from_source_m(source_m)))


def level_count(line: ReceiverLine) -> int:
    return levels.level_count(line.positions_m[:, 2])


def process_line(
    stacks: SourceStacks,
    line: ReceiverLine,
    band_hz: tuple[float, float] | None,
    interval_m: float,
    log_file: Path | None = None,
    sonic: str | None = None,
    density: str | None = None,
) -> VspResult:
    log = read_log(log_file, sonic, density) if log_file else None
    line = steep_part(line, stacks.source_m)
    if level_count(line) < MIN_LEVELS:
        raise InputError(
            f"only {level_count(line)} levels are {MIN_RAY_SLOPE:g} times as deep as the source "
            f"is far; a VSP needs {MIN_LEVELS}"
        )
    baseline, *monitor = level_records(stacks, line)
    profile, tie = vsp.process(baseline, band_hz, interval_m), None
    if log:
        below_m = log.depths_m - stacks.source_m[2]
        tie = synthetic.tie(profile, below_m, log.velocity_m_s, log.density_kg_m3)
    return VspResult(profile, vsp.compare(profile, monitor[0]) if monitor else None, tie)


def job(
    stacks: SourceStacks,
    line: ReceiverLine,
    band_hz: tuple[float, float] | None,
    interval_m: float,
    log_file: Path | None,
) -> JobResult:
    from sweepwatch.monitor.figures.vsp import draw_vsp

    result = process_line(stacks, line, band_hz, interval_m, log_file)
    profile, change, tie = result.profile, result.change, result.tie
    speeds = profile.model.intervals
    facts = {
        "band_hz": profile.band_hz,
        "reflectors_s": profile.reflectors()[0].round(_TIME_DECIMALS),
    }
    arrays = corridor_columns(result) | {"edges_m": speeds.edges_m, "velocity_m_s": speeds.values}
    numbers = _by_depth("interval_velocity_m_s", speeds)
    if change:
        numbers += _by_depth("interval_dvv", change.dvv)
        numbers.append(JobMeasurement("corridor_nrms", change.nrms))
    more = {"nrms": change and change.nrms, "tie_correlation": tie and tie.correlation}
    return JobResult(facts | more, numbers, arrays, as_png(partial(draw_vsp, profile, change, tie)))


def _by_depth(kind: str, found: Intervals) -> list[JobMeasurement]:
    columns = found.edges_m[:-1], found.values, found.sigmas, map(Quality, found.quality)
    return [
        JobMeasurement(kind, value, sigma, {"top_m": f"{top_m:.0f}"}, quality)
        for top_m, value, sigma, quality in zip(*columns, strict=True)
    ]


def corridor_columns(result: VspResult) -> dict[str, Floats]:
    columns = {"two_way_s": result.profile.times_s, "corridor": result.profile.corridor}
    if result.change:
        columns["difference"] = result.change.difference
    if result.tie:
        columns["synthetic"] = result.tie.trace
    return columns


def level_records(stacks: SourceStacks, line: ReceiverLine) -> list[VspRecord]:
    """The baseline's and then any monitor's, read a block of channels at a time."""
    surveys = 2 if stacks.monitor else 1
    bins = levels.LevelBins(line.from_source_m(stacks.source_m), surveys, stacks.grid)
    for rows in stacks.blocks(np.arange(len(line.channels))):
        traces = stacks.read(line.channels[rows])
        bins.add(rows, traces.samples, traces.live)
    return bins.records(line.is_fibre, traces.is_swept)
