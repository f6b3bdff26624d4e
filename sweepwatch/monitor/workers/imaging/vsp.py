"""One source's stacks on one line of sensors, as a VSP."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.well_log import read_log
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging import synthetic, vsp
from sweepwatch.monitor.geophysics.imaging.vsp import (
    FEWEST_LEVELS,
    VspChange,
    VspProfile,
    VspRecord,
)
from sweepwatch.monitor.workers.imaging.results import JobMeasurement, JobResult, as_png
from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks

_MOST_LEVELS = 400
_THINNEST_LEVEL_M = 1.0
_NARROWEST_HZ = 5.0  # what the deconvolution's operator can resolve
_STEEP = 0.75  # depth over offset; along flatter rays the direct P wave is faint


@dataclass(frozen=True)
class VspResult:
    profile: VspProfile
    change: VspChange | None
    tie: synthetic.WellTie | None


def steep_part(line: ReceiverLine, source_m: tuple[float, float, float]) -> ReceiverLine:
    """Where the straight ray is steep enough."""
    east, north, down = (line.positions_m - source_m).T
    return line.select((down > 0) & (down >= _STEEP * np.hypot(east, north)))


def level_count(line: ReceiverLine) -> int:
    return len(np.unique(line.positions_m[:, 2] // _THINNEST_LEVEL_M))


def process_line(
    stacks: SourceStacks,
    line: ReceiverLine,
    band_hz: tuple[float, float] | None,
    interval_m: float,
    log_file: Path | None = None,
) -> VspResult:
    log, line = read_log(log_file) if log_file else None, steep_part(line, stacks.source_m)
    if level_count(line) < FEWEST_LEVELS:
        raise InputError(
            f"only {level_count(line)} levels are {_STEEP:g} times as deep as the source is far; "
            f"a VSP needs {FEWEST_LEVELS}"
        )
    baseline, *monitor = _records(stacks, line)
    top_hz = baseline.grid.rate_hz / 2
    if band_hz and not 0 <= band_hz[0] <= band_hz[1] - _NARROWEST_HZ <= top_hz - _NARROWEST_HZ:
        raise InputError(
            f"the band must rise by {_NARROWEST_HZ:g} Hz or more, within 0–{top_hz:g} Hz"
        )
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
    model = profile.intervals
    facts = {"band_hz": profile.band_hz, "reflectors_s": vsp.reflectors(profile)[0].round(5)}
    arrays = corridor_columns(result) | {
        "edges_m": model.edges_m,
        "velocity_m_s": model.velocity_m_s,
    }
    tags = [{"top_m": f"{top:.0f}"} for top in model.edges_m[:-1]]
    numbers = list(
        map(
            partial(JobMeasurement, "interval_velocity_m_s"),
            model.velocity_m_s,
            model.sigma_m_s,
            tags,
        )
    )
    if change:
        numbers += map(partial(JobMeasurement, "interval_dvv"), change.dvv, change.dvv_sigma, tags)
        numbers.append(JobMeasurement("corridor_nrms", change.nrms))
    more = {"nrms": change and change.nrms, "tie_correlation": tie and tie.correlation}
    return JobResult(facts | more, numbers, arrays, as_png(partial(draw_vsp, profile, change, tie)))


def corridor_columns(result: VspResult) -> dict[str, Floats]:
    columns = {"two_way_s": result.profile.times_s, "corridor": result.profile.corridor}
    if result.change:
        columns["difference"] = result.change.difference
    if result.tie:
        columns["synthetic"] = result.tie.trace
    return columns


def _records(stacks: SourceStacks, line: ReceiverLine) -> list[VspRecord]:
    """Channels at nearly one depth are averaged: a fibre has thousands, and may go down and up."""
    east, north, down = (line.positions_m - stacks.source_m).T
    step_m = max(np.ptp(down) / _MOST_LEVELS, _THINNEST_LEVEL_M)
    level = np.unique(np.floor((down - down[0]) / step_m + 0.25), return_inverse=True)[1]
    shape = (2 if stacks.monitor else 1, level[-1] + 1)
    totals, counts = np.zeros((*shape, stacks.grid.count), np.float32), np.zeros(shape)
    for rows in stacks.blocks(np.arange(len(level))):
        traces = stacks.read(line.channels[rows])
        # A channel lost to one survey is left out of both, or the level's depth would move.
        live = traces.live.all(axis=0) | (np.bincount(level)[level[rows]] == 1) & traces.live
        np.add.at(
            totals.swapaxes(0, 1), level[rows], (traces.samples * live[..., None]).swapaxes(0, 1)
        )
        np.add.at(counts.T, level[rows], live.T)
    depths_m, offsets_m = (
        np.bincount(level, each) / np.bincount(level) for each in (down, np.hypot(east, north))
    )
    return [
        VspRecord(
            total, traces.grid, depths_m, offsets_m, count > 0, line.is_fibre, traces.is_swept
        )
        for total, count in zip(totals, counts, strict=True)
    ]
