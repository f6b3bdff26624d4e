"""The sondes' directions and the layers' velocities, as the site's own shots show them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sweepwatch.monitor.geophysics.active.arrivals import pick_arrivals
from sweepwatch.monitor.geophysics.location.calibration import ShotTimes, calibrated
from sweepwatch.monitor.geophysics.location.model import LayeredEarth
from sweepwatch.monitor.geophysics.location.sensors import SensorSet
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.paths import direction
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.gathers import baseline_files
from sweepwatch.monitor.workers.passive.orientation import sensor_azimuths
from sweepwatch.monitor.workers.passive.wells import monitored_wells

_UPRIGHT = 0.97  # the cosine of 14°: orientation takes a sonde to be near vertical


def calibrate_by_shots(
    site: Site, store: Store, sets: Sequence[SensorSet], earth: LayeredEarth
) -> tuple[list[SensorSet], LayeredEarth]:
    """Uniform rock is left as it is: shots through the shallow layers would only slow it."""
    shots = [times for each in sets for times in _shot_times(site, store, each)]
    oriented = [_oriented(site, store, each) for each in sets]
    return oriented, calibrated(earth, shots) if site.layers else earth


def _oriented(site: Site, store: Store, sensors: SensorSet) -> SensorSet:
    """Only sondes whose direction the site file does not give."""
    axes, oriented = sensors.axes.copy(), sensors.oriented.copy()
    for well in monitored_wells(sensors.stream, geometry_of(site.streams[sensors.stream])):
        if sensors.fibre or (azimuths_rad := sensor_azimuths(site, store, well)) is None:
            continue
        for channels, azimuth in zip(well.channels[well.array.rows], azimuths_rad, strict=True):
            if np.isnan(azimuth) or not np.isin(channels, sensors.channels).all():
                continue
            rows, turn_deg = np.searchsorted(sensors.channels, channels), np.degrees(azimuth)
            if not oriented[rows].all() and abs(axes[rows[0], 2]) > _UPRIGHT:
                axes[rows], oriented[rows] = (
                    direction([0, turn_deg, turn_deg + 90], [0, 90, 90]),
                    True,
                )
    return replace(sensors, axes=axes, oriented=oriented)


def _shot_times(site: Site, store: Store, sensors: SensorSet) -> Iterator[ShotTimes]:
    """The direct wave on the upright channels of the wells, in each source's baseline."""
    own = sensors.select((sensors.wells != "") & (abs(sensors.axes[:, 2]) > _UPRIGHT))
    for source in (*site.sources, *site.listen):
        baseline = baselines.current(store, source, sensors.stream)
        if not baseline or baseline.state != "ready":
            continue
        source_m = np.array(site.source_position_m(source))
        for [file] in baseline_files(store.baseline_path(baseline.id)).values():
            if len(own.channels) and len(file.header().flags) > own.channels.max():
                gather = file.read(own.channels)
                arrivals = pick_arrivals(gather.traces, gather.grid)
                good = arrivals.found & (gather.flags == 0)
                yield ShotTimes(source_m, own.positions_m[good], arrivals.direct_s[good])
