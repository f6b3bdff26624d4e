"""The ground answers to the rain that it still holds, and not to the rain that is falling."""

import math
from collections.abc import Sequence

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.change.series import DAY_S

_DRAINS_S = 3 * DAY_S  # a freely draining soil is back at field capacity in two or three days
WET_SPAN_S = 7 * _DRAINS_S  # older rain counts for less than a thousandth


def wetness(times_s: Sequence[float], rain: Sequence[float]) -> Floats:
    """An antecedent precipitation index: the mean rate of rain, weighted by exp(−age / 3 days)."""
    held, last_s, found = 0.0, times_s[0] if len(times_s) else 0.0, []
    for time_s, rate in zip(times_s, rain, strict=True):
        if math.isfinite(rate):
            held, last_s = rate + (held - rate) * math.exp((last_s - time_s) / _DRAINS_S), time_s
        found.append(held if math.isfinite(rate) else math.nan)
    return np.array(found)
