"""Statistics that a few wild values do not move."""

import numpy as np

from sweepwatch.arrays import Floats

_SIGMA_PER_MEDIAN = 1.4826  # for Gaussian noise


def robust_rms(values: Floats) -> Floats:
    """About zero, along the last axis, from the median size."""
    return np.asarray(_SIGMA_PER_MEDIAN * np.median(np.abs(values), axis=-1))
