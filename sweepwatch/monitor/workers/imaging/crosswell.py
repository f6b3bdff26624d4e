"""Shots in one well and sensors in another, as picks and a tomogram."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from sweepwatch.monitor.geophysics.imaging import crosswell
from sweepwatch.monitor.geophysics.imaging.crosswell import Wave
from sweepwatch.monitor.geophysics.imaging.tomography import TravelTimePicks, invert
from sweepwatch.monitor.settings.imaging import Tomography
from sweepwatch.monitor.settings.processing import Zone
from sweepwatch.monitor.workers.imaging.results import JobMeasurement, JobResult, as_png
from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks

_MOST_PICKED = 400  # channels of one shot
_MOST_RAYS = 5000
_RELIABLE = 0.3


def pick_shot(
    stacks: SourceStacks, line: ReceiverLine, wave: Wave, velocity_m_s: float | None = None
) -> list[TravelTimePicks]:
    """The baseline's picks, then any monitor's."""
    line = line.thinned(_MOST_PICKED)
    traces, source_m = stacks.read(line.channels), np.array(stacks.source_m)
    old, *new = traces.samples
    picks = crosswell.pick(
        *(old, traces.grid, source_m, line.positions_m, wave),
        is_fibre=line.is_fibre,
        velocity_m_s=velocity_m_s,
    )
    return [picks, *(crosswell.repeat(picks, old, each, traces.grid) for each in new)]


def join(shots: Sequence[TravelTimePicks]) -> TravelTimePicks:
    return TravelTimePicks(
        *map(np.concatenate, zip(*(vars(each).values() for each in shots), strict=True))
    )


def job(
    shots: Sequence[SourceStacks],
    line: ReceiverLine,
    wave: Wave,
    settings: Tomography,
    zones: Mapping[str, Zone],
) -> JobResult:
    from sweepwatch.monitor.figures.tomography import draw_tomogram

    picked, slope = [], np.tan(np.radians(settings.max_angle_deg))
    for stacks in shots:
        east, north, down = (line.positions_m - stacks.source_m).T
        within = np.abs(down) <= slope * np.hypot(east, north)
        if within.any():
            surveys = pick_shot(stacks, line.select(within), wave)
            count = len(surveys[0].times_s)
            kept = np.arange(count) % (count * len(shots) // _MOST_RAYS + 1) == 0
            picked.append([each.select(kept) for each in surveys])
    if not picked:
        return JobResult({"problem": f"no ray is within {settings.max_angle_deg:g}° of horizontal"})
    before, repeated = join([each[0] for each in picked]), [each[1] for each in picked if each[1:]]
    found = invert(
        *((join(repeated), before) if repeated else (before,)),
        cell_m=settings.cell_m,
        max_angle_deg=settings.max_angle_deg,
        only_slower=settings.only_slower,
    )
    numbers = [JobMeasurement("crosswell_residual_s", found.rms_residual_s)]
    change = np.where(found.reliability > _RELIABLE, found.change_percent, np.nan)
    if np.isfinite(change).any():
        numbers.append(JobMeasurement("crosswell_least_dvv", np.nanmin(change) / 100))
        for name, zone in zones.items():
            inside = change[(found.grid.z_m >= zone.top_m) & (found.grid.z_m < zone.bottom_m)]
            if np.isfinite(inside).any():
                numbers.append(
                    JobMeasurement("crosswell_dvv", np.nanmean(inside) / 100, tags={"zone": name})
                )
    return JobResult(
        {"picks": len(found.residuals_s), "rms_residual_s": found.rms_residual_s},
        numbers,
        {"x_m": found.grid.x_m, "z_m": found.grid.z_m} | found.maps,
        as_png(partial(draw_tomogram, found)),
    )
