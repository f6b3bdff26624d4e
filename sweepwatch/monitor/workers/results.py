"""A comparison as measurements: per channel, and per well and depth zone."""

from collections.abc import Iterator, Mapping

import numpy as np

from sweepwatch.arrays import Mask
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.zones import (
    DIFFERENTIAL,
    differential_shifts,
    reference_in_well,
    zone_values,
)
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.processing import Zone
from sweepwatch.monitor.store.measurements import Measurement, Origin, Profile, Tags
from sweepwatch.quality import Quality


def measurements_of(
    result: Comparison,
    geometry: Geometry,
    zones: Mapping[str, Zone],
    correlated: float,
    time_ns: int,
    tags: Tags,
    origin: Origin,
) -> Iterator[Measurement | Profile]:
    for kind, (values, sigmas) in result.kinds.items():
        yield Profile(time_ns, kind, tags, values, sigmas, result.flags, origin)
    members = {name: zone.channels(geometry) for name, zone in zones.items()}
    references = _references(geometry, zones)
    differential = np.empty(len(references)), np.empty(len(references)), result.flags.copy()
    for well in np.unique(geometry.wells).tolist():
        here = geometry.wells == well
        reference = reference_in_well(references, here)
        found = differential_shifts(result, reference, correlated)
        for column, in_well in zip(differential, found, strict=True):
            column[here] = in_well[here]
        for name, channels in members.items():
            if not (channels := channels & here).any():
                continue
            where = {**tags, "zone": name, **({"well": well} if well else {})}
            against = reference if references.any() and zones[name].role != "reference" else None
            for kind, mean in zone_values(result, channels, against, correlated).items():
                if isinstance(mean, Quality):
                    yield Measurement(time_ns, kind, where, None, None, mean, origin)
                else:
                    yield Measurement(time_ns, kind, where, mean.value, mean.sigma, origin=origin)
    if references.any():
        yield Profile(time_ns, DIFFERENTIAL, tags, *differential, origin)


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
