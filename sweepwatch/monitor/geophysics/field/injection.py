"""The mass injected, from a log of its rate."""

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats

# Design choices: a step is a gap if it is so many times those about it, as in the plots.
_OUTAGE_STEPS, _NEARBY = 6, 15


def integrate_rate(times_s: Floats, rates_kg_s: Floats) -> tuple[Floats, Floats]:
    """The mass since the first reading in kg, and the time in gaps so far in s, at each reading.

    m = ∫ q dt, by the trapezoid rule. A gap is never filled and adds nothing, so after one the
    mass is a lower bound.
    """
    steps_s = np.diff(times_s)
    usual_s = ndimage.median_filter(steps_s, _NEARBY, mode="mirror") if len(steps_s) else steps_s
    gap = steps_s > _OUTAGE_STEPS * usual_s
    added_kg = np.where(gap, 0, steps_s * (rates_kg_s[1:] + rates_kg_s[:-1]) / 2)
    return np.append(0, np.cumsum(added_kg)), np.append(0, np.cumsum(steps_s * gap))
