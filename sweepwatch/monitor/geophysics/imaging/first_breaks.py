"""The time, size and polarity of a VSP's direct P wave."""

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.arrivals import pick_arrivals
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging import picking
from sweepwatch.monitor.geophysics.imaging.levels import VspRecord, check_levels
from sweepwatch.monitor.geophysics.spectra import TINY, delay, envelope

# Chosen, and tried on synthetic records only. Times are in dominant periods.
_NEAR_FIELD_PERIODS = 2  # of travel; any nearer the source, P and S are still one pulse
_GUESS_MEDIAN_LEVELS, _GUESS_TOLERANCE_PERIODS = 9, 0.5
_PICK_MEDIAN_LEVELS, _PICK_TOLERANCE_PERIODS = 5, 0.25
_PULSE_PERIODS = 2  # each side of the pick, for the pulse's size and polarity
_ONSET_SEARCH_PERIODS = 4
_ONSET_LEVEL = 0.1  # of the mean pulse's peak


def pick_first_breaks(record: VspRecord) -> Floats:
    """Pick the direct P wave on each level, in seconds; NaN where it is not clear.

    Rough picks, smoothed along the well, guide `picking.pulse_times_s`. A running median then
    replaces picks that are over a quarter of a period out. A deconvolved sweep is timed at the
    centre of its zero-phase pulse, and an impulsive shot at its onset.

    References
    ----------
    Spackman (2019) §4.3.2, for the median filter on picks.
    """
    grid = record.grid
    arrivals = pick_arrivals(record.traces, grid)
    good = record.live & arrivals.found
    check_levels(good, "have a clear direct arrival")
    period_s = picking.dominant_period_s(record.traces[good], grid)
    good &= arrivals.direct_s > _NEAR_FIELD_PERIODS * period_s
    check_levels(good, "are two wavelengths from the source")
    rough_s = arrivals.direct_s[good]
    distances_m = np.hypot(record.depths_m, record.offsets_m)[good]
    upper_s, lower_s = map(np.median, np.array_split(rough_s, 2))
    if lower_s < upper_s:
        raise InputError("the first breaks come earlier with depth: are the depths upside down?")
    trend_s = distances_m / picking.despike(distances_m / rough_s, _GUESS_MEDIAN_LEVELS, 0)
    guesses_s = trend_s + picking.despike(
        rough_s - trend_s, _GUESS_MEDIAN_LEVELS, _GUESS_TOLERANCE_PERIODS * period_s
    )
    times_s: Floats = np.full(len(good), np.nan)
    times_s[good] = picking.pulse_times_s(record.traces[good], grid, guesses_s, period_s)[0]
    curve_s = np.polyval(np.polyfit(distances_m, times_s[good], 2), distances_m)
    times_s[good] = curve_s + picking.despike(
        times_s[good] - curve_s, _PICK_MEDIAN_LEVELS, _PICK_TOLERANCE_PERIODS * period_s
    )
    return times_s if record.is_swept else times_s - _rise_time_s(record, times_s, period_s)


def direct_amplitudes(record: VspRecord, times_s: Floats) -> Floats:
    """The direct wave's peak on each picked level, negative where a channel is reversed."""
    good, grid = np.isfinite(times_s), record.grid
    period_s = picking.dominant_period_s(record.traces[good], grid)
    zero = round(_PULSE_PERIODS * period_s * grid.rate_hz)
    pulses = flatten(record.traces[good], grid, times_s[good], zero, 2 * zero)
    peaks = envelope(pulses).max(axis=1) + TINY
    common = np.linalg.svd(pulses / peaks[:, None], full_matrices=False)[2][0]
    signs = np.where(pulses @ common < 0, -1, 1)
    amplitudes = np.full(len(good), np.nan)
    amplitudes[good] = peaks * signs * (1 if signs.mean() >= 0 else -1)
    return amplitudes


def flatten(traces: Floats, grid: LagGrid, times_s: Floats, zero: int, count: int) -> Floats:
    """`count` samples of each trace, shifted so that its own time lies at sample `zero`."""
    padded = np.pad(traces, ((0, 0), (0, max(count - grid.count, 0))))
    return delay(padded, zero - grid.lead - times_s * grid.rate_hz)[:, :count]


def _rise_time_s(record: VspRecord, times_s: Floats, period_s: float) -> float:
    """From the onset of the mean pulse to its pick."""
    good, grid = np.isfinite(times_s), record.grid
    zero = round(_ONSET_SEARCH_PERIODS * period_s * grid.rate_hz)
    pulses = flatten(record.traces[good], grid, times_s[good], zero, 2 * zero)
    mean = np.abs((pulses / direct_amplitudes(record, times_s)[good, None]).mean(axis=0))
    onset = np.argmax(mean > _ONSET_LEVEL * mean.max())
    return float((zero - onset + 0.5) / grid.rate_hz)  # it began between two samples
