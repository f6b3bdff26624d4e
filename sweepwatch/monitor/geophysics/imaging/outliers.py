"""Weights for iteratively reweighted least squares."""

from sweepwatch.arrays import Floats

_STEEPNESS = 4  # chosen: ordinary misfits keep nearly all their weight, and wild ones nearly none


def roll_off(misfit_ratio: Floats) -> Floats:
    """What a weight is divided by: 1 for no misfit, and 2 for a misfit at the outlier threshold."""
    return 1 + misfit_ratio**_STEEPNESS
