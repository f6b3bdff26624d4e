"""A change so large that a gauge's readings need not be averaged to see it."""

from collections.abc import Sequence

import numpy as np

from sweepwatch.monitor.geophysics.change.detector import ChangeDetector
from sweepwatch.monitor.geophysics.change.noise import resolution_of
from sweepwatch.monitor.geophysics.change.series import VALUE, Sensitivity, middle

LEAP_S, LEAP_READINGS = 120.0, 3  # it must last both, so that a glitch is none
_LEAST_MEDIANS, _RECENT_MEDIANS = 2, 144
# By Chebyshev's inequality, no noise of any kind goes so many σ in more than one value in 100.
_LEAP = 10.0


def leap(
    detector: ChangeDetector, readings: Sequence[float], spread: float, sensitivity: Sensitivity
) -> int:
    """The sign in which all the readings have left the last medians behind, or 0.

    `spread` is the σ of single readings. The medians' own moves count as noise too.
    """
    medians = detector.table[-_RECENT_MEDIANS:, VALUE]
    if len(medians) < _LEAST_MEDIANS:
        return 0
    last = medians[-_LEAST_MEDIANS - 1 :]
    moved = np.array(readings) - (level := middle(last))
    least = max(sensitivity.floor(level), _LEAP * spread)
    for sign in sensitivity.signs:
        if (sign * moved).min() > least:
            moves = np.diff(medians)
            noise = max(float(np.sqrt(np.mean(moves**2) / 2)), resolution_of(medians))
            return sign if (sign * moved).min() > _LEAP * noise else 0
    return 0
