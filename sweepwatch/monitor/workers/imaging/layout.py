"""A site file's sources and sensors, as pairs whose view of the reservoir can be mapped."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging import coverage
from sweepwatch.monitor.geophysics.imaging.coverage import CoverageMap, Footprint, PlannedSensors
from sweepwatch.monitor.geophysics.imaging.planning import ReservoirModel
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site

_MAX_CHANNELS = 300  # of a well; chosen to bound time
_COSINE_POWERS = {"fibre": 2, "helical": 0}


@dataclass(frozen=True)
class PlannedLayout:
    sources_m: dict[str, Floats]
    wells: dict[str, PlannedSensors]  # those in no well are under ""
    footprints: dict[tuple[str, str], Footprint]  # by source and well
    seen: CoverageMap


def planned_wells(site: Site) -> dict[str, PlannedSensors]:
    """The receivers of every stream, without the sources' pilots."""
    parts: dict[str, list[Floats]] = {}
    pilots = [
        each for source in site.sources.values() for each in (source.pilot, source.fallback_pilot)
    ]
    pilots += [each.pilot or each.trigger for each in site.listen.values()]
    for name, stream in site.streams.items():
        placed = geometry_of(stream)
        own = [each.channel for each in pilots if each and each.stream == name]
        used = placed.axial & ~np.isin(np.arange(len(placed.wells)), own)
        powers = [_COSINE_POWERS.get(each, 1) for each in placed.sensors]
        table = np.column_stack([placed.positions_m, placed.axes, powers])
        for well in np.unique(placed.wells[used]):
            rows = table[used & (placed.wells == well)]
            parts.setdefault(str(well), []).append(rows[:: len(rows) // _MAX_CHANNELS + 1])
    tables = {well: np.vstack(each) for well, each in parts.items()}
    return {
        well: PlannedSensors(each[:, :3], each[:, 3:6], each[:, 6]) for well, each in tables.items()
    }


def plan_layout(site: Site, model: ReservoirModel, peak_hz: float) -> PlannedLayout:
    sources_m = {
        name: np.array(site.source_position_m(name)) for name in site.sources | site.listen
    }
    if not sources_m or not (wells := planned_wells(site)):
        raise InputError("the site file must place a source, and fibre or vertical geophones")
    footprints = {
        (source, well): coverage.footprint(model, source_m, sensors, peak_hz)
        for source, source_m in sources_m.items()
        for well, sensors in wells.items()
    }
    places_m = np.vstack([*sources_m.values(), *(each.positions_m for each in wells.values())])
    seen = coverage.coverage_map(list(footprints.values()), places_m[:, :2])
    return PlannedLayout(sources_m, wells, footprints, seen)
