"""Statistics that a few wild values do not move."""

import numpy as np

from sweepwatch.arrays import Floats

SIGMA_PER_MEDIAN = 1.4826  # for Gaussian noise
MEDIAN_ERROR = 1.25  # √(π / 2): the standard error of a median over that of a mean


def robust_rms(values: Floats) -> Floats:
    """About zero, along the last axis, from the median size."""
    return np.asarray(SIGMA_PER_MEDIAN * np.median(np.abs(values), axis=-1))
