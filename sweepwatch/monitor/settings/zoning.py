"""Which zones each well has, and on which streams they have channels."""

import numpy as np

from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site

Place = tuple[str, str]  # a well, or "" for channels that name none, and a zone


def places_on(site: Site, stream: str, channels: int | None = None) -> set[Place]:
    """Where a stream of so many channels has at least one that is measured."""
    geometry = geometry_of(site.streams[stream], channels)
    return {
        (well, name)
        for name, zone in site.zones.items()
        for well in np.unique(geometry.wells[zone.channels(geometry)]).tolist()
    }


def well_names(site: Site) -> list[str]:
    """Every named well, and "" if a zone holds channels that name none."""
    wells = {well for stream in site.streams for well, _ in places_on(site, stream)}
    for stream in site.streams.values():
        geometry = geometry_of(stream)
        wells |= set(geometry.wells[geometry.axial].tolist()) - {""}
    return sorted(wells)


def referenced_wells(site: Site, places: set[Place]) -> set[str]:
    return {well for well, zone in places if site.zones[zone].role == "reference"}
