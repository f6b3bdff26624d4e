"""From channels to depth zones, and the differential shift against a reference zone."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.quality import Quality

DIFFERENTIAL = "dt_differential_s"

_LEAST_SHARE = 0.3  # of a zone's channels: fewer no longer stand for its depths (a judgement)
_HUBER_SIGMAS = 3  # nearly all Gaussian errors are within it, and count in full
_NEWEST_VALUES = 5  # as many as the detector takes for a step
_MEDIAN_ERROR = 1.25  # √(π / 2): the standard error of a median over that of a mean


@dataclass(frozen=True)
class ZoneValue:
    value: float
    sigma: float
    channels: int  # that had a value


def channels_per_gauge(gauge_length_m: float | None, spacing_m: float | None) -> float:
    """How many neighbouring channels share their noise."""
    return max(gauge_length_m / spacing_m, 1) if gauge_length_m and spacing_m else 1.0


def zone_mean(values: Floats, sigmas: Floats | None, correlated: float = 1.0) -> ZoneValue | None:
    """A robust mean over a zone's channels, or None if under 30% of them have a value.

    It is one step of Huber's estimator from the median m. Channel i has the weight

        wᵢ = min(1, 3 sᵢ / |xᵢ − m|) / sᵢ²,

    where sᵢ² is its variance σᵢ² plus the real spread across the zone. With the weights summing
    to 1, the mean has the variance c Σ (wᵢ σᵢ)². Without `sigmas` it is the median.

    Parameters
    ----------
    values, sigmas
        One for each channel of the zone, in any one unit. A flagged channel's value is NaN.
    correlated
        c, from `channels_per_gauge`: 1 for geophones, 40 for a 10 m gauge read every 0.25 m.
    """
    known = np.isfinite(values)
    if not known.any() or known.sum() < _LEAST_SHARE * len(values):
        return None
    values = values[known]
    spread = float(robust_rms(values - np.median(values)))
    shared = min(correlated, len(values))
    if sigmas is None:
        sigma = _MEDIAN_ERROR * spread * np.sqrt(shared / len(values))
        return ZoneValue(
            float(np.median(values)), sigma if len(values) > 2 else np.nan, len(values)
        )
    sigmas = sigmas[known]
    # Real differences across the zone even out the weights, so that a change in which channel
    # is quietest does not move the mean.
    scale = np.sqrt(sigmas**2 + max(spread**2 - float(np.median(sigmas)) ** 2, 0))
    distance = np.abs(values - np.median(values)) / scale
    weights = np.minimum(_HUBER_SIGMAS / np.maximum(distance, 1e-9), 1) / scale**2
    weights /= weights.sum()
    sigma = np.sqrt(shared * np.sum((weights * sigmas) ** 2))
    return ZoneValue(float(weights @ values), float(sigma), len(values))


def differential_shifts(
    shifts: Comparison, reference: Mask, correlated: float
) -> tuple[Floats, Floats, Integers]:
    """Each channel's shift less the reference zone's, with its σ and its flag.

    Weather delays every ray in the soil by nearly the same time, and this takes that out. With no
    reference value, a sound channel has no differential shift and is flagged NO_REFERENCE.
    """
    mean = zone_mean(shifts.dt_s[reference], shifts.dt_sigma_s[reference], correlated)
    if mean is None:
        missing = np.full_like(shifts.dt_s, np.nan)
        flags = np.where(shifts.flags == Quality.OK, Quality.NO_REFERENCE, shifts.flags)
        return missing, missing, flags.astype(np.uint8)
    return shifts.dt_s - mean.value, np.hypot(shifts.dt_sigma_s, mean.sigma), shifts.flags


def zone_values(
    shifts: Comparison, zone: Mask, reference: Mask | None, correlated: float
) -> dict[str, ZoneValue | Quality]:
    """Each of `shifts.kinds` over a zone, or the reason why there is none.

    With a `reference` there is also DIFFERENTIAL: the zone's mean shift less the reference's, with
    their variances added.
    """
    flagged = shifts.flags[zone][shifts.flags[zone] != Quality.OK]
    reason = Quality(int(np.bincount(flagged).argmax())) if len(flagged) else Quality.UNDEFINED
    found: dict[str, ZoneValue | Quality] = {
        kind: zone_mean(values[zone], None if sigmas is None else sigmas[zone], correlated)
        or reason
        for kind, (values, sigmas) in shifts.kinds.items()
    }
    if reference is not None:
        own = found["dt_s"]
        mean = zone_mean(shifts.dt_s[reference], shifts.dt_sigma_s[reference], correlated)
        if isinstance(own, Quality) or mean is None:
            found[DIFFERENTIAL] = own if isinstance(own, Quality) else Quality.NO_REFERENCE
        else:
            sigma = float(np.hypot(own.sigma, mean.sigma))
            found[DIFFERENTIAL] = ZoneValue(own.value - mean.value, sigma, own.channels)
    return found


def edit_step(differences: Floats, stack: int) -> tuple[float, float]:
    """The step that an edit of a zone makes in its series, and the σ of that.

    `differences` are the last values as the new zone would have given them, less those that the
    old one gave, newest first. The step is their median, or that of the newest five if those stand
    three σ apart from it: the ground may just have changed at the depths that were added.
    """
    scatter = float(robust_rms(differences - np.median(differences)))
    newest = differences[:_NEWEST_VALUES]
    if abs(np.median(newest) - np.median(differences)) > _HUBER_SIGMAS * scatter:
        differences = newest
    sigma = _MEDIAN_ERROR * scatter * np.sqrt(min(stack / len(differences), 1))
    return float(np.median(differences)), float(sigma)


def reference_in_well(reference: Mask, well: Mask) -> Mask:
    """The well's own reference channels, or else every well's, where the weather is less alike."""
    return reference & well if (reference & well).any() else reference
