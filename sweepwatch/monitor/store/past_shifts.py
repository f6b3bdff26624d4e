"""Each channel's time shift as it last stood, from the stored profiles."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.monitor.geophysics.active.ties import (
    Places,
    Shifts,
    change_from_above,
    pair_channels,
    steady_shifts,
)
from sweepwatch.monitor.settings.geometry import Geometry, geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baseline_notes, baselines, curves, measurements
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Profile
from sweepwatch.quality import Quality

_STEADY_PROFILES = 3  # the fewest whose median outvotes a bad shot; more would miss a fresh leak
_CHUNK = 16
_NEAREST = 0.75  # of the old spacing: past the middle between two channels


def places_of(geometry: Geometry) -> Places:
    """A well's fibre and vertical geophones are one family, and its other sensors another."""
    families = np.char.add(geometry.wells, np.where(geometry.axial, "|axial", "|other"))
    return Places(geometry.positions_m, geometry.axes, families)


def recent_shifts(
    store: Store, run: int, baseline: Baseline, before_ns: int, kind: str = "dt_s"
) -> Shifts | None:
    """From the last few usable profiles before a time. None if there is none."""
    profiles = list(islice(_backwards(store, run, baseline, before_ns, kind), _STEADY_PROFILES))
    if not profiles:
        return None
    values, sigmas = zip(*((each.values, each.sigmas) for each in profiles), strict=True)
    return steady_shifts(np.array(values, float), np.array(sigmas, float))


def last_known_shifts(
    store: Store, run: int, baseline: Baseline, before_ns: int, places: Places
) -> Shifts | None:
    """As `recent_shifts`, but a sensor that failed long ago has its last value, brought forward."""
    if (shifts := recent_shifts(store, run, baseline, before_ns)) is None:
        return None
    missing = np.isnan(shifts.dt_s)
    for profile in _backwards(store, run, baseline, before_ns):
        if not missing.any():
            break
        if (found := missing & (profile.qualities == Quality.OK)).any():
            assert profile.sigmas is not None
            since_s = change_from_above(places, shifts.dt_s - profile.values, found)
            shifts.dt_s[found] = (profile.values + since_s)[found]
            shifts.sigma_s[found] = profile.sigmas[found]
            missing &= ~found
    return shifts


def places_then(site: Site, store: Store, stream: str, baseline: int, channels: int) -> Geometry:
    """Of a baseline's channels: the site file's, unless another baseline has taken its place."""
    retired = any(
        each.id == baseline and each.state == "retired" for each in baselines.every(store)
    )
    stored = baseline_notes.places(store.baseline_path(baseline)) if retired else None
    return stored or geometry_of(site.streams[stream], channels)


def at_present_places(store: Store, profiles: list[Profile], geometry: Geometry) -> list[Profile]:
    """Profiles from before the channels were renumbered, each value at the channel now nearest.

    One that has another channel count, and whose places are not known, is left out.
    """
    retired = {each.id for each in baselines.every(store) if each.state == "retired"}

    @cache
    def rows_of(baseline: int) -> Integers | None:
        old = baseline_notes.places(store.baseline_path(baseline)) if baseline in retired else None
        if old is None or baseline_notes.same_places(old, geometry):
            return None
        return pair_channels(places_of(old), places_of(geometry), _NEAREST)

    found = []
    for each in profiles:
        if (rows := rows_of(each.origin.get("baseline"))) is not None:
            values, sigmas = (
                None if own is None else np.where(rows >= 0, own[rows], np.nan)
                for own in (each.values, each.sigmas)
            )
            assert values is not None
            flags = np.where(rows >= 0, each.qualities[rows], Quality.LAYOUT_CHANGED)
            each = replace(each, values=values, sigmas=sigmas, qualities=flags.astype(np.uint8))
        found += [each] * (len(each.values) == len(geometry.wells))
    return found


def _backwards(
    store: Store, run: int, baseline: Baseline, before_ns: int, kind: str = "dt_s"
) -> Iterator[Profile]:
    tags = {"source": baseline.source, "stream": baseline.stream}
    for series in measurements.find_series(store, kind, tags, per_channel=True, run=run):
        while times_ns := curves.usable_profile_times_ns(
            store, series, baseline.numbered_ns, before_ns, _CHUNK
        ):
            for before_ns in times_ns:
                profile = curves.profile_before(store, series, before_ns + 1)
                if profile and len(profile.values) == baseline.layout["channels"]:
                    yield profile
