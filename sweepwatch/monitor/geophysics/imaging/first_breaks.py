"""The time, size and polarity of a VSP's direct P wave."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms, pick_arrivals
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
_MAX_SLOWNESS = 2  # between two levels, over the mean from the source
_MIN_ONE_ARRIVAL = 0.7  # of the picks; half of a looped fibre's are
_NEIGHBOURS = 7  # levels, whose median pulse a level's own is held against

# Attenuation brings the envelope forward by t / πQ, which is 2 f t / Q radians: from nothing to
# 45° for 0.25 s at 80 Hz and a Q of 50. This is the middle of that range.
_DISPERSION_RAD = np.pi / 8


@dataclass(frozen=True)
class FirstBreaks:
    """The direct P wave's time at each level, or NaN, and what noise may have moved it by."""

    depths_m: Floats  # below the source
    offsets_m: Floats  # horizontally from it
    times_s: Floats
    sigmas_s: Floats
    period_s: float  # of the pulse that was timed; 0 for the times of rays


def pick_first_breaks(record: VspRecord) -> FirstBreaks:
    """Pick the direct P wave on each level where it is clear.

    Rough picks, smoothed along the well, guide `picking.pulse_times_s`. A running median then
    drops picks that are over a quarter of a period out, and so are those on another arrival. A
    deconvolved sweep is timed at the centre of its zero-phase pulse, and an impulsive shot at its
    onset.

    Anything of RMS n that lies on a pulse of height A moves its phase by n / A, so σ = n / (A ω).
    n is the noise or, if that is more, what the level's pulse has that its neighbours' lack: hum,
    a shear wave or a reflection.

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
    picks_s = picking.pulse_times_s(
        record.traces[good], grid, guesses_s, period_s, _DISPERSION_RAD
    )[0]
    about_curve_s = picks_s - np.polyval(np.polyfit(distances_m, picks_s, 2), distances_m)
    in_line = about_curve_s == picking.despike(
        about_curve_s, _PICK_MEDIAN_LEVELS, _PICK_TOLERANCE_PERIODS * period_s
    )
    in_line[in_line] = _one_arrival(distances_m[in_line], picks_s[in_line], period_s)
    times_s[good] = np.where(in_line, picks_s, np.nan)
    check_levels(np.isfinite(times_s), "have a first break in line with their neighbours'")
    sigmas_s = _sigmas_s(record, times_s, period_s)
    if not record.is_swept:
        times_s -= _rise_time_s(record, times_s, period_s)
    return FirstBreaks(record.depths_m, record.offsets_m, times_s, sigmas_s, period_s)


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


def _one_arrival(distances_m: Floats, times_s: Floats, period_s: float) -> Mask:
    """The longest series of picks in which time rises with distance, and without a jump.

    Where P is faint, several levels together may be picked on S, and a running median keeps them.
    """
    order, slack_s = distances_m.argsort(), _GUESS_TOLERANCE_PERIODS * period_s
    distances_m, times_s = distances_m[order], times_s[order]
    steepest_s_m = _MAX_SLOWNESS * np.median(times_s / distances_m)
    lengths, before = np.ones(len(order), int), np.full(len(order), -1)
    latest_s = times_s.copy()  # in each series, or small steps back could add up
    for level in range(1, len(order)):
        soonest_s = latest_s[:level] - slack_s
        last_s = times_s[:level] + steepest_s_m * (distances_m[level] - distances_m[:level])
        joined = (
            lengths[:level] * (times_s[level] >= soonest_s) * (times_s[level] <= last_s + slack_s)
        )
        if joined.any():
            before[level] = joined.argmax()
            lengths[level] += joined.max()
            latest_s[level] = max(times_s[level], latest_s[before[level]])
    kept, level = np.zeros(len(order), bool), int(lengths.argmax())
    while level >= 0:
        kept[order[level]], level = True, before[level]
    if kept.mean() < _MIN_ONE_ARRIVAL:
        raise InputError(
            "the first breaks come earlier with depth, or jump, over much of the well. If the "
            "fibre goes down and back up, choose one leg"
        )
    return kept


def _sigmas_s(record: VspRecord, times_s: Floats, period_s: float) -> Floats:
    good, grid = np.isfinite(times_s), record.grid
    scaled = record.traces[good] / direct_amplitudes(record, times_s)[good, None]
    zero = max(round(period_s * grid.rate_hz / 2), 1)
    pulses = flatten(scaled, grid, times_s[good], zero, 2 * zero + 1)
    usual = ndimage.median_filter(pulses, (_NEIGHBOURS, 1), mode="mirror")
    unlike = np.sqrt(np.square(pulses - usual).mean(axis=1))
    sigmas_s = np.full(len(good), np.nan)
    sigmas_s[good] = np.maximum(unlike, noise_rms(scaled, grid)) * period_s / (2 * np.pi)
    return sigmas_s


def _rise_time_s(record: VspRecord, times_s: Floats, period_s: float) -> float:
    """From the onset of the mean pulse to its pick."""
    good, grid = np.isfinite(times_s), record.grid
    zero = round(_ONSET_SEARCH_PERIODS * period_s * grid.rate_hz)
    pulses = flatten(record.traces[good], grid, times_s[good], zero, 2 * zero)
    mean = np.abs((pulses / direct_amplitudes(record, times_s)[good, None]).mean(axis=0))
    onset = np.argmax(mean > _ONSET_LEVEL * mean.max())
    return float((zero - onset + 0.5) / grid.rate_hz)  # it began between two samples
