"""A comparison as measurements: per channel, and per well and depth zone."""

from collections.abc import Iterator, Mapping

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.drivers.recording import Layout
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.zones import Estimate, less_reference, zone_mean
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.processing import Zone
from sweepwatch.monitor.store.measurements import Measurement, Origin, Profile, Tags
from sweepwatch.quality import Quality

DIFFERENTIAL = "dt_differential_s"
_LEAST_ZONE_SHARE = 0.3  # a few channels left over no longer stand for their zone


def correlated_channels(layout: Layout) -> float:
    if layout.gauge_length_m and layout.spacing_m:
        return max(layout.gauge_length_m / layout.spacing_m, 1)
    return 1.0


def measurements_of(
    result: Comparison,
    geometry: Geometry,
    zones: Mapping[str, Zone],
    correlated: float,
    time_ns: int,
    tags: Tags,
    origin: Origin,
) -> Iterator[Measurement | Profile]:
    kinds: dict[str, tuple[Floats, Floats | None]] = {
        "dt_s": (result.dt_s, result.dt_sigma_s),
        "dvv": (result.dvv, result.dvv_sigma),
        "amplitude_ratio": (result.amplitude_ratio, None),
        "nrms": (result.nrms, None),
        "predictability": (result.predictability, None),
        "snr": (result.snr, None),
    }
    for kind, (values, sigmas) in kinds.items():
        yield Profile(time_ns, kind, tags, values, sigmas, result.flags, origin)

    def mean(kind: str, channels: Mask) -> Estimate | None:
        values, sigmas = kinds[kind]
        found = zone_mean(
            values[channels], None if sigmas is None else sigmas[channels], correlated
        )
        return found if found and found.channels >= _LEAST_ZONE_SHARE * channels.sum() else None

    members = {name: zone.channels(geometry) for name, zone in zones.items()}
    above = np.zeros(len(result.flags), bool)
    for name, zone in zones.items():
        above |= members[name] & (zone.role == "reference")
    differential = np.full((2, len(above)), np.nan)
    for well in np.unique(geometry.wells).tolist():
        here = geometry.wells == well
        # The weather is the same down one well, and less so between wells.
        reference = mean("dt_s", above & here if (above & here).any() else above)
        differential[:, here] = less_reference(
            result.dt_s[here], result.dt_sigma_s[here], reference
        )
        for name, channels in members.items():
            if not (channels := channels & here).any():
                continue
            where = {**tags, "zone": name, **({"well": well} if well else {})}
            estimates = {kind: mean(kind, channels) for kind in kinds}
            reasons = dict.fromkeys((*kinds, DIFFERENTIAL), _commonest(result.flags[channels]))
            if above.any() and zones[name].role != "reference":
                estimates[DIFFERENTIAL] = _difference(estimates["dt_s"], reference)
                if estimates["dt_s"]:
                    reasons[DIFFERENTIAL] = Quality.NO_REFERENCE
            for kind, found in estimates.items():
                if found:
                    yield Measurement(time_ns, kind, where, found.value, found.sigma, origin=origin)
                else:
                    yield Measurement(time_ns, kind, where, None, None, reasons[kind], origin)
    if above.any():
        unreferenced = np.isnan(differential[0]) & (result.flags == Quality.OK)
        flags = np.where(unreferenced, Quality.NO_REFERENCE, result.flags)
        yield Profile(time_ns, DIFFERENTIAL, tags, differential[0], differential[1], flags, origin)


def _difference(zone: Estimate | None, reference: Estimate | None) -> Estimate | None:
    if zone is None or reference is None:
        return None
    sigma = float(np.hypot(zone.sigma, reference.sigma))
    return Estimate(zone.value - reference.value, sigma, zone.channels)


def _commonest(flags: Integers) -> Quality:
    bad = flags[flags != Quality.OK]
    return Quality(int(np.bincount(bad).argmax())) if len(bad) else Quality.UNDEFINED
