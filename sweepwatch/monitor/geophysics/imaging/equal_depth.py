"""A log of velocity between two wells, and of its change, from the level rays alone."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.tomography import TravelTimePicks
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.quality import Quality

_LEVEL_DEG = 3.0  # chosen: over 20 m that is a metre, which takes in the wells' deviation
_SAME_DEPTH_M = 0.1  # chosen: of a source, between shots and surveys
_MIN_STEPS = 5  # between neighbouring depths, to estimate a scatter from


@dataclass(frozen=True)
class EqualDepthLog:
    """From the top down. A value is NaN where `quality` says why."""

    depths_m: Floats
    velocity_m_s: Floats
    change_percent: Floats
    quality: Integers

    @property
    def change_sigma_percent(self) -> float:
        """From the steps between neighbouring depths, most of which are noise."""
        steps = np.diff(self.change_percent[np.isfinite(self.change_percent)])
        return float(robust_rms(steps) / np.sqrt(2)) if len(steps) >= _MIN_STEPS else np.nan


def equal_depth_log(picks: TravelTimePicks, baseline: TravelTimePicks | None) -> EqualDepthLog:
    """Velocity against depth, v = d / t, and its change 100 (v / v₀ − 1).

    Each source depth takes its most nearly level ray, within 3°, and d is that ray's true length.
    Repeated picks are averaged. There is no inversion, so a bed one level thick keeps its whole
    change; but beside a faster bed the first arrival is a head wave, and reads too fast.

    References
    ----------
    Koedel, Fechner and Stork (2022), DigiMon deliverable D2.9, §4.1 and figure 12.
    """
    depths_m, velocity_m_s = _level_velocities(picks)
    quality = np.where(np.isnan(velocity_m_s), Quality.LOW_SNR, Quality.OK)
    change = np.full(len(depths_m), np.nan)
    if baseline is not None:
        known_m, known_m_s = _level_velocities(baseline)
        nearest = np.abs(depths_m[:, None] - known_m).argmin(axis=1)
        repeated = np.abs(known_m[nearest] - depths_m) <= _SAME_DEPTH_M
        change = np.where(repeated, 100 * (velocity_m_s / known_m_s[nearest] - 1), np.nan)
        quality[np.isnan(change) & (quality == Quality.OK)] = Quality.NO_BASELINE
    return EqualDepthLog(depths_m, velocity_m_s, change, quality)


def _level_velocities(picks: TravelTimePicks) -> tuple[Floats, Floats]:
    picks = picks.select((np.abs(picks.angles_deg) <= _LEVEL_DEG) & (picks.distances_m > 0))
    if not len(picks.times_s):
        raise InputError(f"no ray is within {_LEVEL_DEG:g}° of level, so there is no log")
    source_z_m, tilts = picks.sources_m[:, 2], np.abs(picks.angles_deg)
    known_m = np.unique(source_z_m)
    tops_m = known_m[np.diff(known_m, prepend=-np.inf) > _SAME_DEPTH_M]
    levels = np.searchsorted(tops_m, source_z_m, "right") - 1
    timed = (picks.times_s > 0) & (picks.snr > 0)
    velocity_m_s = np.full(len(tops_m), np.nan)
    for level in np.unique(levels[timed]):
        own = timed & (levels == level)
        own &= np.isclose(tilts, tilts[own].min())
        slowness = picks.times_s[own] / picks.distances_m[own]
        velocity_m_s[level] = 1 / np.average(slowness, weights=picks.quality[own] ** 2)
    return tops_m, velocity_m_s
