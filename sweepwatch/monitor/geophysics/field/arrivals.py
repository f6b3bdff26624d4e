"""When change came to each point of a strip."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.migration.images import Strip

_GONE_SIGMAS = 2.0  # a change that is still there reads so much lower in one strip of 40
_SAME_PLACE_M = 0.1  # stored positions are rounded far less


@dataclass(frozen=True)
class TrackedStrip:
    """A strip, with what earlier ones found. The arrays are NaN where there is no change."""

    strip: Strip
    since_s: Floats  # the time of the first strip that showed it
    amplitude: Floats  # its envelope, when it last stood above the noise
    repeated: Mask  # it has been sighted more than once

    @property
    def changed(self) -> Mask:
        return np.isfinite(self.since_s)


def track(before: TrackedStrip | None, strip: Strip, time_s: float) -> TrackedStrip:
    """Carry the changes that were found on to a later strip of the same place.

    A change stays until a strip shows that it has gone: change + 2σ < its last size. So rain,
    which raises σ, or a point that is no longer seen, does not shrink a plume. What was
    sighted only once goes with the first strip that does not show it.
    """
    since_s = amplitude = np.full(len(strip.x_m), np.nan)
    repeated = np.zeros(len(strip.x_m), bool)
    if before and _same_points(before.strip, strip):
        smaller = strip.change + _GONE_SIGMAS * strip.noise < before.amplitude
        gone = strip.seen & ~strip.changed & (smaller | ~before.repeated)
        since_s, amplitude = np.where(gone, np.nan, [before.since_s, before.amplitude])
        repeated = before.changed & ~gone & (before.repeated | strip.changed)
    return TrackedStrip(
        strip,
        np.where(strip.changed, np.fmin(since_s, time_s), since_s),
        np.where(strip.changed, strip.change, amplitude),
        repeated,
    )


def _same_points(one: Strip, other: Strip) -> bool:
    return len(one.x_m) == len(other.x_m) and bool(
        np.hypot(one.x_m - other.x_m, one.y_m - other.y_m).max() < _SAME_PLACE_M
    )
