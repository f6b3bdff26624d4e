"""The straight line from a well's comb frequency to a gauge's pressure."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError

LEAST_R2 = 0.6
_FEWEST = 12
_MOST_SEARCHED = 5000


@dataclass(frozen=True)
class Calibration:
    slope_pa_hz: float
    centre_hz: float
    centre_pa: float
    residual_pa: float
    r2: float
    low_hz: float
    high_hz: float
    clock_offset_s: float  # how far the gauge's clock is ahead
    offset_resolved: bool  # false where any offset fits as well, as on a steady ramp
    points: int

    def pressure_pa(self, f0_hz: float) -> float | None:
        """None outside the range that was calibrated."""
        if not self.low_hz <= f0_hz <= self.high_hz:
            return None
        return self.centre_pa + self.slope_pa_hz * (f0_hz - self.centre_hz)


def pressure_at(times_s: Floats, gauge_s: Floats, pascals: Floats) -> Floats:
    """Interpolated, but NaN outside the log and across its gaps."""
    after = np.clip(np.searchsorted(gauge_s, times_s), 1, len(gauge_s) - 1)
    steps_s = np.diff(gauge_s)
    values = np.interp(times_s, gauge_s, pascals, np.nan, np.nan)
    return np.where(steps_s[after - 1] <= 5 * np.quantile(steps_s, 0.9), values, np.nan)


def calibrate(
    comb_s: Floats, f0_hz: Floats, gauge_s: Floats, pascals: Floats, most_offset_s: float
) -> Calibration:
    """Both series are in time order, without nulls."""
    if min(len(comb_s), len(gauge_s)) < _FEWEST:
        raise InputError(
            f"a calibration needs {_FEWEST} values of each, and there are {len(comb_s)} of f₀ "
            f"and {len(gauge_s)} of pressure"
        )
    offset_s, resolved = _clock_offset(comb_s, f0_hz, gauge_s, pascals, most_offset_s)
    matched = pressure_at(comb_s + offset_s, gauge_s, pascals)
    both = np.isfinite(matched)
    if both.sum() < _FEWEST:
        raise InputError("the comb and the gauge do not cover the same period")
    hertz, matched = f0_hz[both], matched[both]
    if not np.ptp(hertz) or not np.ptp(matched):
        raise InputError("the pressure and f₀ must both change during the period")
    slope, centre_pa = np.polyfit(hertz - hertz.mean(), matched, 1)
    errors = matched - centre_pa - slope * (hertz - hertz.mean())
    return Calibration(
        *(float(slope), float(hertz.mean()), float(centre_pa), float(errors.std(ddof=2))),
        *(float(1 - errors.var() / matched.var()), float(hertz.min()), float(hertz.max())),
        *(offset_s, resolved, int(both.sum())),
    )


def _clock_offset(
    comb_s: Floats, f0_hz: Floats, gauge_s: Floats, pascals: Floats, most_s: float
) -> tuple[float, bool]:
    every = -(-len(comb_s) // _MOST_SEARCHED)
    comb_s, f0_hz = comb_s[::every], f0_hz[::every]

    def misfits(offsets_s: Floats) -> Floats:
        """1 − R², where at least half of the largest overlap remains."""
        matched = pressure_at(comb_s + offsets_s[:, None], gauge_s, pascals)
        counts = np.isfinite(matched).sum(axis=1)
        result = np.ones(len(offsets_s))
        for row in np.flatnonzero(counts >= max(counts.max() / 2, _FEWEST)):
            both = np.isfinite(matched[row])
            if np.ptp(matched[row, both]) and np.ptp(f0_hz[both]):
                result[row] = 1 - np.corrcoef(f0_hz[both], matched[row, both])[0, 1] ** 2
        return result

    coarse_s = np.linspace(-most_s, most_s, 721)
    coarse = misfits(coarse_s)
    # Of offsets that fit equally well, as on a ramp or a regular cycle, take the smallest.
    equal = coarse <= coarse.min() * (1 + 2 / np.sqrt(len(comb_s))) + 1e-9
    nearest = int(np.where(equal, np.abs(coarse_s), np.inf).argmin())
    if np.ptp(coarse_s[equal]) > most_s / 4 and equal[len(equal) // 2]:
        return 0.0, False
    run = np.cumsum(~equal)
    best = int(np.where(equal & (run == run[nearest]), coarse, np.inf).argmin())
    fine_s = coarse_s[best] + np.linspace(-1, 1, 41) * most_s / 360
    return float(fine_s[misfits(fine_s).argmin()]), bool(np.ptp(coarse_s[equal]) <= most_s / 4)
