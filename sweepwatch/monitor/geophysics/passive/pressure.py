"""From a well's comb frequency to pressure: a relative proxy, and a line fitted to a gauge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError

# A design choice, below the 0.83 and 0.71 of St-Onge's two wells (2013, §3.5.3).
LEAST_R2 = 0.6

# Design choices, tried on synthetic records only.
REFERENCE_VALUES = 10
_FEWEST_VALUES = 12
_GAP_STEPS, _STEP_QUANTILE = 5, 0.9  # a step this much longer than most is a gap in the log
_MOST_SEARCHED = 5000  # values of f₀
_COARSE_STEPS, _FINE_STEPS = 360, 20  # on each side
_LEAST_OVERLAP = 0.5  # of the largest at any offset
_EQUAL_MISFIT = 2  # misfits within this many parts in √N of the least count as equal
_RESOLVED_SPREAD = 0.25  # of the largest offset searched


@dataclass(frozen=True)
class PressureCalibration:
    """p = centre_pa + slope_pa_hz · (f₀ − centre_hz). The fields' names are stored and printed."""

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

    def line_pa(self, f0_hz: Floats | float) -> Floats:
        """The line, even outside the range that was calibrated."""
        return np.asarray(self.centre_pa + self.slope_pa_hz * (f0_hz - self.centre_hz))

    def pressure_pa(self, f0_hz: float) -> float | None:
        """None outside the range that was calibrated."""
        return float(self.line_pa(f0_hz)) if self.low_hz <= f0_hz <= self.high_hz else None

    def sigma_pa(self, f0_sigma_hz: float) -> float:
        """The fit's residual and the error of f₀, added in quadrature."""
        return float(np.hypot(self.residual_pa, self.slope_pa_hz * f0_sigma_hz))


def pressure_proxy(
    f0_hz: float, sigma_hz: float, first_hz: Sequence[float]
) -> tuple[float, float, float]:
    """The relative change of the comb frequency, f₀ / f_ref − 1.

    Parameters
    ----------
    f0_hz, sigma_hz
        The comb frequency now and its standard error: about 375 and 0.01 Hz.
    first_hz
        The well's first `REFERENCE_VALUES` values of f₀. Their median is f_ref.

    Returns
    -------
    The proxy and its standard error, which have no unit, and f_ref in Hz. The error leaves out that
    of f_ref, which all of a well's values share.

    References
    ----------
    St-Onge (2013), §3.5.3. The link to pressure is empirical, and held only before breakdown.
    """
    reference_hz = float(np.median(first_hz))
    return f0_hz / reference_hz - 1, sigma_hz / reference_hz, reference_hz


def pressure_at(times_s: Floats, gauge_s: Floats, pascals: Floats) -> Floats:
    """Interpolated, but NaN outside the log and across its gaps."""
    after = np.clip(np.searchsorted(gauge_s, times_s), 1, len(gauge_s) - 1)
    steps_s = np.diff(gauge_s)
    values = np.interp(times_s, gauge_s, pascals, np.nan, np.nan)
    longest_s = _GAP_STEPS * np.quantile(steps_s, _STEP_QUANTILE)
    return np.where(steps_s[after - 1] <= longest_s, values, np.nan)


def calibrate(
    comb_s: Floats, f0_hz: Floats, gauge_s: Floats, pascals: Floats, most_offset_s: float
) -> PressureCalibration:
    """Fit a gauge's pressure to the comb frequency, allowing for an error in the gauge's clock.

        p(t + τ) = p̄ + a · (f₀(t) − mean f₀)

    The clock offset τ is the one with the highest R², found by a grid search. The slope a and the
    mean pressure p̄ then come from ordinary least squares.

    Parameters
    ----------
    comb_s, f0_hz
        The comb's times in seconds and its frequencies, in time order and without nulls.
    gauge_s, pascals
        The same for the gauge, on the same origin of time.
    most_offset_s
        The largest τ to try, typically 3,600. With 0 the clock is trusted.

    References
    ----------
    St-Onge (2013), §3.4.1, where the clocks were 20 minutes apart, and §3.5.3 for the line.
    """
    if min(len(comb_s), len(gauge_s)) < _FEWEST_VALUES:
        raise InputError(
            f"a calibration needs {_FEWEST_VALUES} values of each, and there are {len(comb_s)} of "
            f"f₀ and {len(gauge_s)} of pressure"
        )
    offset_s, resolved = _clock_offset(comb_s, f0_hz, gauge_s, pascals, most_offset_s)
    matched = pressure_at(comb_s + offset_s, gauge_s, pascals)
    both = np.isfinite(matched)
    if both.sum() < _FEWEST_VALUES:
        raise InputError("the comb and the gauge do not cover the same period")
    hertz, matched = f0_hz[both], matched[both]
    if not np.ptp(hertz) or not np.ptp(matched):
        raise InputError("the pressure and f₀ must both change during the period")
    slope, centre_pa = np.polyfit(hertz - hertz.mean(), matched, 1)
    errors = matched - centre_pa - slope * (hertz - hertz.mean())
    return PressureCalibration(
        slope_pa_hz=float(slope),
        centre_hz=float(hertz.mean()),
        centre_pa=float(centre_pa),
        residual_pa=float(errors.std(ddof=2)),
        r2=float(1 - errors.var() / matched.var()),
        low_hz=float(hertz.min()),
        high_hz=float(hertz.max()),
        clock_offset_s=offset_s,
        offset_resolved=resolved,
        points=int(both.sum()),
    )


def _clock_offset(
    comb_s: Floats, f0_hz: Floats, gauge_s: Floats, pascals: Floats, most_s: float
) -> tuple[float, bool]:
    """The offset, and whether it stands out from the others."""
    every = -(-len(comb_s) // _MOST_SEARCHED)
    comb_s, f0_hz = comb_s[::every], f0_hz[::every]

    def misfits(offsets_s: Floats) -> Floats:
        """1 − R², where the series overlap enough."""
        matched = pressure_at(comb_s + offsets_s[:, None], gauge_s, pascals)
        counts = np.isfinite(matched).sum(axis=1)
        result = np.ones(len(offsets_s))
        for row in np.flatnonzero(counts >= max(_LEAST_OVERLAP * counts.max(), _FEWEST_VALUES)):
            both = np.isfinite(matched[row])
            if np.ptp(matched[row, both]) and np.ptp(f0_hz[both]):
                result[row] = 1 - np.corrcoef(f0_hz[both], matched[row, both])[0, 1] ** 2
        return result

    coarse_s = np.linspace(-most_s, most_s, 2 * _COARSE_STEPS + 1)
    coarse = misfits(coarse_s)
    # Of offsets that fit equally well, as on a ramp or a regular cycle, take the smallest.
    equal = coarse <= coarse.min() * (1 + _EQUAL_MISFIT / np.sqrt(len(comb_s))) + 1e-9
    nearest = int(np.where(equal, np.abs(coarse_s), np.inf).argmin())
    resolved = bool(np.ptp(coarse_s[equal]) <= _RESOLVED_SPREAD * most_s)
    if not resolved and equal[_COARSE_STEPS]:
        return 0.0, False
    run = np.cumsum(~equal)
    best = int(np.where(equal & (run == run[nearest]), coarse, np.inf).argmin())
    fine_s = coarse_s[best] + np.linspace(-1, 1, 2 * _FINE_STEPS + 1) * most_s / _COARSE_STEPS
    return float(fine_s[misfits(fine_s).argmin()]), resolved
