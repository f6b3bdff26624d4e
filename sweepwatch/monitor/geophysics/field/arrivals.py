"""When change came to each point of a strip, and how it spread over the field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.field.outlines import Outline, outline_of
from sweepwatch.monitor.geophysics.migration.images import Strip

_GONE_SIGMAS = 2.0  # a change that is still there reads so much lower in one strip of 40
_SAME_PLACE_M = 0.1  # stored positions are rounded far less
_MOST_FRONTS = 5  # as many shades as the eye tells apart


@dataclass(frozen=True)
class TrackedStrip:
    """A strip, with what earlier ones found. The arrays are NaN where there is no change."""

    strip: Strip
    since_s: Floats  # the time of the first strip that showed it
    size: Floats  # its last envelope above the noise; infinite after only one sighting

    @property
    def changed(self) -> Mask:
        return np.isfinite(self.since_s)


@dataclass(frozen=True)
class Front:
    time_s: float
    outline: Outline  # of the change that had come by then, and is still there


def track(before: TrackedStrip | None, strip: Strip, time_s: float) -> TrackedStrip:
    """Carry the changes that were found on to a later strip of the same place.

    A change stays until a strip shows that it has gone: change + 2σ < its last size. So rain,
    which raises σ, or a point that is no longer seen, does not shrink a plume. What was
    sighted only once goes with the first strip that does not show it.
    """
    since_s = size = np.full(len(strip.x_m), np.nan)
    if before and _same_points(before.strip, strip):
        gone = ~strip.changed & (strip.change + _GONE_SIGMAS * strip.noise < before.size)
        since_s, size = np.where(gone, np.nan, [before.since_s, before.size])
    return TrackedStrip(
        strip,
        np.where(strip.changed, np.fmin(since_s, time_s), since_s),
        np.where(strip.changed, np.where(np.isnan(size), np.inf, strip.change), size),
    )


def fronts_of(tracked: Sequence[TrackedStrip]) -> list[Front]:
    """Nested outlines at about even steps of time, earliest first. The last holds all change."""
    arrivals_s = np.unique([time_s for each in tracked for time_s in each.since_s[each.changed]])
    if not len(arrivals_s):
        return []
    even_s = np.linspace(arrivals_s[0], arrivals_s[-1], _MOST_FRONTS)
    times_s = np.unique(arrivals_s[np.searchsorted(arrivals_s, even_s, "right") - 1])
    return [
        Front(time_s, outline_of([(each.strip, each.since_s <= time_s) for each in tracked]))
        for time_s in times_s.tolist()
    ]


def _same_points(one: Strip, other: Strip) -> bool:
    return len(one.x_m) == len(other.x_m) and bool(
        np.hypot(one.x_m - other.x_m, one.y_m - other.y_m).max() < _SAME_PLACE_M
    )
