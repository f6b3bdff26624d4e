"""Surface sources and a three-component string, as waves and stiffnesses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.imaging import elasticity, walkaway
from sweepwatch.monitor.geophysics.imaging.anisotropy import PlaneWaves, invert, summary
from sweepwatch.monitor.geophysics.imaging.walkaway import MIN_LEVELS, PolarisedArrival
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.workers.imaging.results import JobMeasurement, JobResult, as_png
from sweepwatch.monitor.workers.imaging.stacks import SourceStacks

NO_WAVES = "no slowness could be measured: it takes clear arrivals from several offsets"


@dataclass(frozen=True)
class GeophoneString:
    well: str
    channels: Integers  # level × component
    axes: Floats  # level × component × (east, north, down)
    positions_m: Floats


def strings_of(geometry: Geometry, depth_m: float | None) -> list[GeophoneString]:
    """In each well with enough, the three-component levels nearest `depth_m` or their middle."""
    strings, fitted = [], (geometry.sensors == "three-component") & (geometry.wells != "")
    for well in np.unique(geometry.wells[fitted]).tolist():
        here = np.flatnonzero(fitted & (geometry.wells == well))
        depths_m = geometry.depths_m[here]
        levels = [here[depths_m == each] for each in np.unique(depths_m)]
        whole = np.array(
            [
                each
                for each in levels
                if np.linalg.matrix_rank(geometry.axes[each]) == len(each) == 3
            ]
        )
        if len(whole) >= MIN_LEVELS:
            whole = whole[walkaway.nearest_levels(geometry.depths_m[whole[:, 0]], depth_m)]
            strings.append(
                GeophoneString(well, whole, geometry.axes[whole], geometry.positions_m[whole[:, 0]])
            )
    return strings


def waves_of(
    shots: Sequence[SourceStacks], string: GeophoneString
) -> list[tuple[PlaneWaves, float | None]]:
    """The baseline's and then any monitor's, each with the slowness error that it must assume."""
    picked = [_arrivals(stacks, string) for stacks in shots]
    sources_m = np.array([stacks.source_m for stacks in shots])
    return [
        walkaway.slowness_and_polarisation(
            [each[survey] if survey < len(each) else [] for each in picked],
            sources_m,
            string.positions_m,
        )
        for survey in range(max(map(len, picked)))
    ]


def job(shots: Sequence[SourceStacks], string: GeophoneString) -> JobResult:
    from sweepwatch.monitor.figures.anisotropy import draw_stiffness

    surveys, depth = waves_of(shots, string), {"depth_m": string.positions_m[:, 2].mean()}
    waves = surveys[-1][0]
    if not len(waves.slowness_s_km):
        return JobResult(depth | {"unresolved": elasticity.NAMES, "problem": NO_WAVES})
    *earlier, estimate = (invert(*each) for each in surveys if len(each[0].slowness_s_km))
    baseline = earlier[0] if earlier else None
    numbers = [JobMeasurement("fast_azimuth_deg", *estimate.fast_azimuth_deg)]
    for name, (speed, sigma) in estimate.vertical_m_s.items():
        numbers.append(JobMeasurement(f"vertical_{name}_m_s", speed, sigma))
    facts = summary(estimate, baseline)
    arrays = {key: facts.pop(key) for key in list(facts) if isinstance(facts[key], np.ndarray)}
    figure = as_png(partial(draw_stiffness, waves, estimate, baseline))
    return JobResult(depth | facts, numbers, arrays | vars(waves), figure)


def _arrivals(stacks: SourceStacks, string: GeophoneString) -> list[list[PolarisedArrival]]:
    traces = stacks.read(string.channels.ravel())
    return [
        walkaway.pick_string(samples, live, traces.grid, string.axes, string.positions_m[:, 2])
        for samples, live in zip(traces.samples, traces.live, strict=True)
    ]
