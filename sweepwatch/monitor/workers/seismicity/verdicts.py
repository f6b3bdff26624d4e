"""An event against the traffic light's limits."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.location.size import least_ground_velocity_m_s
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.traffic_light import LightLimits
from sweepwatch.monitor.store.traffic_light import Verdict
from sweepwatch.quality import Quality
from sweepwatch.timebase import format_time

Facts = Mapping[str, Any]

_MAY_BE_WITHIN = 0.05  # of an event's places: what lies outside a 95% region
_LOCATABLE_SNR = 10  # where location is measured to work; a weaker event may well go unlocated


def verdict_of(
    site: Site, sensors_m: Floats, time_ns: int, facts: Facts
) -> tuple[Verdict, str] | None:
    """The highest colour that an event reaches, and a sentence on it. None leaves it green."""
    light, when = site.traffic_light, f"At {format_time(time_ns)[:19]}Z"
    near = {
        colour: limits
        for colour, limits in light.limits.items()
        if _may_be_within(facts, limits, light.centre_m, sensors_m)
    }
    for colour, limits in reversed(near.items()):
        if reasons := list(_reasons(site, limits, facts)):
            return colour, f"{when} an event {' and '.join(reasons)}. {_description(facts)}"
    doubts = filter(
        None, (_doubt(limits, facts, light.centre_m, sensors_m) for limits in near.values())
    )
    return next((("not judged", f"{when} an event {each}") for each in doubts), None)


def _may_be_within(
    facts: Facts, limits: LightLimits, centre_m: tuple[float, float] | None, sensors_m: Floats
) -> bool:
    """An event that has no place may be anywhere."""
    if limits.within_m is None or not facts["places_m"]:
        return True
    centres_m = np.array([centre_m]) if centre_m else sensors_m[:, :2]
    apart_m = np.array(facts["places_m"])[:, None, :2] - centres_m
    inside = np.linalg.norm(apart_m, axis=2).min(axis=1) <= limits.within_m
    return bool(inside.mean() >= _MAY_BE_WITHIN)


def _reasons(site: Site, limits: LightLimits, facts: Facts) -> Iterator[str]:
    magnitude, pgv_m_s, depth_m = facts["magnitude"], facts["pgv_m_s"], facts["z_m"]
    if limits.magnitude is not None and magnitude is not None and magnitude >= limits.magnitude:
        yield f"reached the limit of Mw {limits.magnitude:g}"
    if limits.pgv_m_s is not None and pgv_m_s is not None and pgv_m_s >= limits.pgv_m_s:
        yield f"reached the limit of {1e3 * limits.pgv_m_s:g} mm/s"
    seal_m, surface_m = site.seal_depth_m, site.traffic_light.surface_depth_m
    deep_enough = depth_m is not None and (surface_m is None or depth_m >= surface_m)
    if limits.above_seal and seal_m is not None and deep_enough and depth_m < seal_m:
        yield f"lay above the seal at {seal_m:g} m"


def _is_too_faint(
    limits: LightLimits, facts: Facts, centre_m: tuple[float, float] | None, sensors_m: Floats
) -> bool:
    """To have the limit's magnitude, even at the edge of `within_m` and as far below the wells."""
    if limits.magnitude is None or limits.within_m is None or facts["pgv_m_s"] is None:
        return False
    across_m = np.linalg.norm(
        sensors_m[:, :2] - (centre_m or sensors_m[:, None, :2]), axis=-1
    ).max()
    farthest_m = float(np.hypot(limits.within_m + across_m, limits.within_m))
    return bool(facts["pgv_m_s"] < least_ground_velocity_m_s(limits.magnitude, farthest_m))


def _doubt(
    limits: LightLimits, facts: Facts, centre_m: tuple[float, float] | None, sensors_m: Floats
) -> str | None:
    if facts["location_quality"] == Quality.GAP.label:
        return "was detected, but its samples were no longer held"
    if facts["clipped"] and (limits.magnitude is not None or limits.pgv_m_s is not None):
        return f"clipped the sensors, so it may be larger than it reads. {_description(facts)}"
    unsized = limits.magnitude is not None and facts["magnitude"] is None
    unsized &= not _is_too_faint(limits, facts, centre_m, sensors_m)
    unplaced = limits.above_seal and facts["z_m"] is None
    local = facts["kind"] in ("microseismic", "unknown") and facts["snr"] >= _LOCATABLE_SNR
    if local and (unsized or unplaced):
        lacking = "magnitude" if unsized else "place"
        return f"at {facts['snr']:.0f} times the noise could be given no {lacking}"
    return None


def _description(facts: Facts) -> str:
    parts = []
    if facts["magnitude"] is not None:
        parts.append(f"Mw {facts['magnitude']:.2f} ± {facts['magnitude_sigma']:.2f}")
    if facts["pgv_m_s"] is not None:
        parts.append(f"peak ground velocity {1e3 * facts['pgv_m_s']:.3g} mm/s")
    if facts["z_m"] is None:
        parts.append("no hypocentre")
    elif facts["region"] == "ellipsoid":
        parts += [f"{a} {facts[f'{a}_m']:.0f} ± {facts[f'{a}_sigma_m']:.0f} m" for a in "xyz"]
    else:
        parts.append(f"depth {facts['z_m']:.0f} ± {facts['z_sigma_m']:.0f} m")
        parts.append(
            f"{facts['well_distance_m']:.0f} m from {facts['nearest_well'] or 'a sensor'} "
            "in a direction that is not known"
        )
    return f"It had {', '.join(parts)}"
