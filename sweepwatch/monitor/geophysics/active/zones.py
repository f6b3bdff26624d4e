"""From channels to depth zones, and the shift left after the reference channels' is removed."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.robust import robust_rms


@dataclass(frozen=True)
class Estimate:
    value: float
    sigma: float
    channels: int


def zone_mean(values: Floats, sigmas: Floats | None, correlated: float = 1.0) -> Estimate | None:
    """A robust mean of the channels that have a value, or None if there are none.

    `correlated` is how many neighbouring channels share their noise, as within a gauge length.
    """
    known = np.isfinite(values)
    values = values[known]
    if not len(values):
        return None
    spread = float(robust_rms(values - np.median(values)))
    shared = min(correlated, len(values))
    if sigmas is None:
        sigma = 1.25 * spread * np.sqrt(shared / len(values)) if len(values) > 2 else np.nan
        return Estimate(float(np.median(values)), float(sigma), len(values))
    sigmas = sigmas[known]
    # Real differences across the zone even out the weights, so that a change in which channel
    # is quietest does not move the mean.
    scale = np.sqrt(sigmas**2 + max(spread**2 - float(np.median(sigmas)) ** 2, 0))
    distance = np.abs(values - np.median(values)) / scale
    weights = np.minimum(3 / np.maximum(distance, 1e-9), 1) / scale**2
    weights /= weights.sum()
    sigma = np.sqrt(shared * np.sum((weights * sigmas) ** 2))
    return Estimate(float(weights @ values), float(sigma), len(values))


def less_reference(
    dt_s: Floats, sigma_s: Floats, reference: Estimate | None
) -> tuple[Floats, Floats]:
    if reference is None:
        return np.full_like(dt_s, np.nan), np.full_like(dt_s, np.nan)
    return dt_s - reference.value, np.hypot(sigma_s, reference.sigma)
