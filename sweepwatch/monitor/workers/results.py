"""A comparison as measurements: per channel, and per well and depth zone."""

from collections.abc import Iterator, Mapping

import numpy as np

from sweepwatch.arrays import Mask
from sweepwatch.kinds import DIFFERENTIAL
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.differential import Well
from sweepwatch.monitor.geophysics.active.zones import (
    Differential,
    ZoneValue,
    reference_in_well,
    zone_values,
)
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.processing import Zone
from sweepwatch.monitor.store.measurements import Measurement, Origin, Profile, Tags
from sweepwatch.quality import Quality


def wells_of(geometry: Geometry, zones: Mapping[str, Zone], correlated: float) -> dict[str, Well]:
    """Each well of a stream with its reference channels, or none if the stream has no reference."""
    references = _references(geometry, zones)
    members = {well: geometry.wells == well for well in np.unique(geometry.wells).tolist()}
    return {
        well: Well(here, reference_in_well(references, here), geometry.axial, correlated)
        for well, here in members.items()
        if references.any()
    }


def measurements_of(
    result: Comparison,
    differentials: Mapping[str, Differential],
    geometry: Geometry,
    zones: Mapping[str, Zone],
    correlated: float,
    time_ns: int,
    tags: Tags,
    origin: Origin,
) -> Iterator[Measurement | Profile]:
    """`differentials` has one for each of `wells_of`."""
    for kind, (values, sigmas) in result.kinds.items():
        yield Profile(time_ns, kind, tags, values, sigmas, result.flags, origin)
    members = {name: zone.channels(geometry) for name, zone in zones.items()}
    profile = np.empty(len(result.flags)), np.empty(len(result.flags)), result.flags.copy()
    for well in np.unique(geometry.wells).tolist():
        here = geometry.wells == well
        if found := differentials.get(well):
            for column, own in zip(profile, (found.dt_s, found.sigma_s, found.flags), strict=True):
                column[here] = own[here]
        for name, channels in members.items():
            if not (channels := channels & here).any():
                continue
            where = {**tags, "zone": name, **({"well": well} if well else {})}
            means = zone_values(result, channels, correlated)
            if found and zones[name].role != "reference":
                means |= found.zone_values(channels)
            yield from zone_measurements(means, time_ns, where, origin)
    if differentials:
        yield Profile(time_ns, DIFFERENTIAL, tags, *profile, origin)


def zone_measurements(
    means: Mapping[str, ZoneValue | Quality], time_ns: int, tags: Tags, origin: Origin
) -> Iterator[Measurement]:
    for kind, mean in means.items():
        if isinstance(mean, Quality):
            yield Measurement(time_ns, kind, tags, None, None, mean, origin)
        else:
            yield Measurement(time_ns, kind, tags, mean.value, mean.sigma, origin=origin)


def zone_channels(
    geometry: Geometry, zones: Mapping[str, Zone], zone: str, well: str
) -> tuple[Mask, Mask]:
    """The channels behind a zone's value in a well, and those of its reference."""
    here = geometry.wells == well
    return zones[zone].channels(geometry) & here, reference_in_well(
        _references(geometry, zones), here
    )


def _references(geometry: Geometry, zones: Mapping[str, Zone]) -> Mask:
    channels = np.zeros(len(geometry.wells), bool)
    for zone in zones.values():
        if zone.role == "reference":
            channels |= zone.channels(geometry)
    return channels
