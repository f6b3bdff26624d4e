"""Shots in one well and sensors in another, as picks and a tomogram."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from sweepwatch.monitor.geophysics.imaging import crosswell
from sweepwatch.monitor.geophysics.imaging.crosswell import Wave
from sweepwatch.monitor.geophysics.imaging.tomography import TravelTimePicks, invert
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.imaging import Tomography
from sweepwatch.monitor.settings.processing import Zone
from sweepwatch.monitor.workers.imaging.results import JobMeasurement, JobResult, as_png
from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks, lines_of
from sweepwatch.quality import Quality

# Chosen to bound time and memory: the channels picked in one shot, and the rays inverted.
_MAX_CHANNELS, _MAX_RAYS = 400, 5000


def lines_for(
    is_sh: bool, geometry: Geometry, source_m: tuple[float, float, float]
) -> list[ReceiverLine]:
    """SH is picked on fibre and on geophones across the ray, and other waves along the well."""
    if not is_sh:
        return lines_of(geometry)
    across = crosswell.hears_sh(geometry.positions_m, geometry.axes, np.array(source_m))
    return lines_of(geometry, chosen=across | np.isin(geometry.sensors, ("fibre", "helical")))


def pick_shot(
    stacks: SourceStacks, line: ReceiverLine, wave: Wave, velocity_m_s: float | None = None
) -> list[TravelTimePicks]:
    """The baseline's picks, then any monitor's."""
    line = line.thinned(_MAX_CHANNELS)
    traces, source_m = stacks.read(line.channels), np.array(stacks.source_m)
    baseline, *monitor = traces.samples
    picks = crosswell.pick(
        *(baseline, traces.grid, source_m, line.positions_m, wave),
        is_fibre=line.is_fibre,
        velocity_m_s=velocity_m_s,
    )
    return [
        picks,
        *(crosswell.pick_monitor(picks, baseline, each, traces.grid) for each in monitor),
    ]


def job(
    shots: Sequence[SourceStacks],
    line: ReceiverLine,
    wave: Wave,
    settings: Tomography,
    zones: Mapping[str, Zone],
) -> JobResult:
    from sweepwatch.monitor.figures.tomography import draw_tomogram

    picked = []
    for stacks in shots:
        within = crosswell.is_within_angle(
            line.from_source_m(stacks.source_m), settings.max_angle_deg
        )
        if within.any():
            surveys = pick_shot(stacks, line.select(within), wave)
            count = len(surveys[0].times_s)
            kept = np.arange(count) % (count * len(shots) // _MAX_RAYS + 1) == 0
            picked.append([each.select(kept) for each in surveys])
    if not picked:
        return JobResult({"problem": f"no ray is within {settings.max_angle_deg:g}° of horizontal"})
    baseline = TravelTimePicks.concatenate([each[0] for each in picked])
    repeated = [each[1] for each in picked if each[1:]]
    tomogram = invert(
        *((TravelTimePicks.concatenate(repeated), baseline) if repeated else (baseline,)),
        cell_m=settings.cell_m,
        max_angle_deg=settings.max_angle_deg,
        only_slower=settings.only_slower,
    )
    numbers = [JobMeasurement("crosswell_residual_s", tomogram.rms_residual_s)]
    if repeated:
        numbers.append(_dvv("crosswell_least_dvv", tomogram.least_dvv(), {}))
        numbers += [
            _dvv("crosswell_dvv", tomogram.mean_dvv(zone.top_m, zone.bottom_m), {"zone": name})
            for name, zone in zones.items()
            if tomogram.grid.holds_depths(zone.top_m, zone.bottom_m).any()
        ]
    return JobResult(
        {"picks": len(tomogram.residuals_s), "rms_residual_s": tomogram.rms_residual_s},
        numbers,
        {"x_m": tomogram.grid.x_m, "z_m": tomogram.grid.z_m}
        | tomogram.maps
        | {"quality": tomogram.quality},
        as_png(partial(draw_tomogram, tomogram)),
    )


def _dvv(kind: str, dvv: float | None, tags: dict[str, str]) -> JobMeasurement:
    quality = Quality.UNRESOLVED if dvv is None else Quality.OK
    return JobMeasurement(kind, dvv, tags=tags, quality=quality)
