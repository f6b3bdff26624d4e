"""Change detection: has a series left its normal? See docs/methods/change-detection.md."""

from sweepwatch.monitor.geophysics.change.detector import LEAST_VALUES, ChangeDetector, Level
from sweepwatch.monitor.geophysics.change.noise import NOISE_REACH
from sweepwatch.monitor.geophysics.change.series import (
    FALSE_ALERTS_PER_YEAR,
    SIGNS,
    Point,
    Sensitivity,
)

__all__ = [
    "FALSE_ALERTS_PER_YEAR",
    "LEAST_VALUES",
    "NOISE_REACH",
    "SIGNS",
    "ChangeDetector",
    "Level",
    "Point",
    "Sensitivity",
]
