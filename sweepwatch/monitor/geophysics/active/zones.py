"""From channels to depth zones, and the differential shift against a reference zone."""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.kinds import DIFFERENTIAL, DIFFERENTIAL_SIGMA, MATCHED_NRMS, WEATHER
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.robust import MEDIAN_ERROR, robust_rms
from sweepwatch.quality import Quality

# The fields of `Differential`, by the names under which they are published.
DIFFERENTIAL_FIELDS = {
    DIFFERENTIAL: "dt_s",
    DIFFERENTIAL_SIGMA: "sigma_s",
    WEATHER: "weather_s",
    MATCHED_NRMS: "nrms",
}

_LEAST_SHARE = 0.3  # of a zone's channels: fewer no longer stand for its depths (a judgement)
_HUBER_SIGMAS = 3  # nearly all Gaussian errors are within it, and count in full
_NEWEST_VALUES = 5  # as many as the detector takes for a step


@dataclass(frozen=True)
class ZoneValue:
    value: float
    sigma: float
    channels: int  # that had a value


def channels_per_gauge(gauge_length_m: float | None, spacing_m: float | None) -> float:
    """How many neighbouring channels share their noise."""
    return max(gauge_length_m / spacing_m, 1) if gauge_length_m and spacing_m else 1.0


def zone_mean(
    values: Floats, sigmas: Floats | None, correlated: float = 1.0, common: float = 0.0
) -> ZoneValue | None:
    """A robust mean over a zone's channels, or None if under 30% of them have a value.

    It is one step of Huber's estimator from the median m. Channel i has the weight

        wᵢ = min(1, 3 sᵢ / |xᵢ − m|) / sᵢ²,

    where sᵢ² is its variance σᵢ² plus the real spread across the zone. With the weights summing
    to 1, the mean has the variance c Σ wᵢ² (σᵢ² − σ₀²) + σ₀². Without `sigmas` it is the median.

    Parameters
    ----------
    values, sigmas
        One for each channel of the zone, in any one unit. A flagged channel's value is NaN.
    correlated
        c, from `channels_per_gauge`: 1 for geophones, 40 for a 10 m gauge read every 0.25 m.
    common
        σ₀, the part of each σ that all channels share.
    """
    known = np.isfinite(values)
    if not known.any() or known.sum() < _LEAST_SHARE * len(values):
        return None
    values = values[known]
    spread = float(robust_rms(values - np.median(values)))
    shared = min(correlated, len(values))
    if sigmas is None:
        sigma = MEDIAN_ERROR * spread * np.sqrt(shared / len(values))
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
    sigma = np.sqrt(shared * weights**2 @ np.maximum(sigmas**2 - common**2, 0) + common**2)
    return ZoneValue(float(weights @ values), float(sigma), len(values))


@dataclass(frozen=True)
class Differential:
    """Of one well, with an entry for each channel of its stream. What is not known is NaN."""

    dt_s: Floats
    sigma_s: Floats  # of the noise, with the reference's
    reference_sigma_s: float  # the part of that which all channels share
    weather_s: Floats  # one σ of the bias that the soil's present state may leave
    nrms: Floats  # after matching
    sharing: Floats  # c of `zone_mean`, for runs of 1, 2, 4, … channels
    flags: Integers

    @classmethod
    def unmatched(cls, raw: Comparison, correlated: float) -> "Differential":
        """The raw shifts, before `less_reference`. `correlated` is from `channels_per_gauge`."""
        sharing = np.minimum(2.0 ** np.arange(int(np.log2(correlated)) + 2), correlated)
        unknown = np.full_like(raw.dt_s, np.nan)
        return cls(raw.dt_s, raw.dt_sigma_s, 0.0, unknown, unknown, sharing, raw.flags)

    def less_reference(self, reference: Mask) -> "Differential":
        """With no reference value, a sound channel has no shift and is flagged NO_REFERENCE."""
        if (mean := self._mean(reference)) is None:
            missing = np.full_like(self.dt_s, np.nan)
            flags = np.where(self.flags == Quality.OK, Quality.NO_REFERENCE, self.flags)
            return replace(self, dt_s=missing, sigma_s=missing, flags=flags.astype(np.uint8))
        sigma_s = np.hypot(self.sigma_s, mean.sigma)
        moved = replace(self, sigma_s=sigma_s, reference_sigma_s=mean.sigma)
        # Again, with the σ that is published, so that the published values give the zones'.
        return replace(moved, dt_s=self.dt_s - (moved._mean(reference) or mean).value)

    def zone_values(self, zone: Mask) -> dict[str, ZoneValue | Quality]:
        """The zone's shift and, where it was matched, its weather allowance and NRMS."""
        reason = _commonest_fault(self.flags[zone])
        found: dict[str, ZoneValue | Quality] = {DIFFERENTIAL: self._mean(zone) or reason}
        if np.isfinite(self.nrms).any():
            for kind, values in ((WEATHER, self.weather_s), (MATCHED_NRMS, self.nrms)):
                found[kind] = zone_mean(values[zone], None) or reason
        return found

    def _mean(self, zone: Mask) -> ZoneValue | None:
        doublings = np.log2(max(np.isfinite(self.dt_s[zone]).sum(), 1))
        correlated = float(np.interp(doublings, np.arange(len(self.sharing)), self.sharing))
        return zone_mean(self.dt_s[zone], self.sigma_s[zone], correlated, self.reference_sigma_s)


def zone_values(
    shifts: Comparison, zone: Mask, correlated: float
) -> dict[str, ZoneValue | Quality]:
    """Each of `shifts.kinds` over a zone, or the reason why there is none."""
    reason = _commonest_fault(shifts.flags[zone])
    return {
        kind: zone_mean(values[zone], None if sigmas is None else sigmas[zone], correlated)
        or reason
        for kind, (values, sigmas) in shifts.kinds.items()
    }


def _commonest_fault(flags: Integers) -> Quality:
    flagged = flags[flags != Quality.OK]
    return Quality(int(np.bincount(flagged).argmax())) if len(flagged) else Quality.UNDEFINED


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
    sigma = MEDIAN_ERROR * scatter * np.sqrt(min(stack / len(differences), 1))
    return float(np.median(differences)), float(sigma)


def reference_in_well(reference: Mask, well: Mask) -> Mask:
    """The well's own reference channels, or else every well's, where the weather is less alike."""
    return reference & well if (reference & well).any() else reference
