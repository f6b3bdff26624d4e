"""Tells tremor (LPLD), regional earthquakes, sweeps and plain noise apart."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Mask

LongDurationKind = Literal["lpld", "regional", "coda", "sweep", "noise"]

# Every value here was chosen on synthetic records. Their tremor follows the one event in St-Onge
# (2013, §5.3), which lasted 20 s and fell from 60 to 20 Hz.
FRAME_S, HOP_S = 0.5, 0.25

# The power that is the event's own. Ratios are over the noise floor.
_CLEAR_BINS, _CLEAR_RATIO = 3, 1.4  # a frequency at which the whole event shows
_LEAST_RATIO_IF_CLEAR, _LEAST_RATIO, _NOISE_RATIO = 1.5, 3, 1.3
_HUM_BINS, _HUM_PROMINENCE = 11, 30
_WEAK_FRAME_SHARE = 0.3  # of the median frame's energy
_SNR_BINS = 5

# The kinds, by the frequencies below which half and most of that power lie.
_MOST_POWER, _HIGHEST_TOP_HZ = 0.8, 90
_REGIONAL_HZ, _IMPULSIVE_REGIONAL_HZ, _TREMOR_HZ = 13, 32, 70
SHORTEST_TREMOR_S = 4.0

# A sweep: one spectral ridge.
_RIDGE_HALF_WIDTH_HZ, _RIDGE_HALF_WIDTH_SHARE = 4, 0.1
_RIDGE_POWER_SHARE = 0.62
_LOWEST_RIDGE_HZ = 16
_FEWEST_RIDGE_FRAMES, _RIDGE_FRAME_SHARE, _TONAL_FRAME_SHARE = 6, 0.3, 0.5
_CURVATURE_QUANTILE, _MOST_CURVATURE_HZ = 0.4, 1.5  # a second difference, at steps of 0.5 s

# Tremor that is itself a falling tone.
_SMOOTHING_FRAMES = 9
_END_PARTS = 5  # its first and last fifth are compared
_START_SHARE, _LEAST_FALL = 0.9, 1.2  # of the highest frequency; of that over the last
_EMERGENT_SHARE = 0.4  # its first power, over its greatest

# An earthquake: a sudden start and an exponential coda.
_ENERGY_FRAMES = 3
_RISE_FROM_SHARE, _LONGEST_RISE_S = 0.15, 2
_CODA_OVER_RISE, _SHORTEST_CODA_S = 2, 1
_CODA_FLOOR = 1e-4  # of the peak energy
_CODA_CORRELATION = -0.85  # of log energy with time
_LATE_CODA_SHARE = 0.12
_LATEST_S_WAVE_S, _LEAST_S_OVER_P = 30.0, 1.2


@dataclass(frozen=True)
class LongDurationEvent:
    kind: LongDurationKind
    start_s: float
    end_s: float
    peak_hz: float  # the median frequency of its power
    snr: float


def classify(times_s: Floats, ratios: Floats, floor: Floats, active: Mask) -> LongDurationEvent:
    """Name a long-duration event by its spectrum and its envelope. The first rule that fits wins.

    - `sweep`: one line that moves smoothly.
    - `noise`: a fifth or more of its power is above 90 Hz.
    - `regional`: a median frequency below 13 Hz, or below 32 Hz with a sudden start and a coda.
    - `lpld`: 4 s or longer, with a median frequency below 70 Hz.
    - `noise`: anything else.

    Parameters
    ----------
    times_s
        The centres of its frames.
    ratios, floor
        Its power over the noise floor, as frame × frequency, and that floor.
    active
        Which frames are above the noise.

    References
    ----------
    St-Onge (2013), §5.3 for an LPLD event, and §5.4.1 for how an earthquake differs.
    """
    hertz = np.arange(len(floor)) / FRAME_S
    clear = ndimage.uniform_filter1d(ratios[active].mean(axis=0), _CLEAR_BINS) > _CLEAR_RATIO
    least = np.where(clear, _LEAST_RATIO_IF_CLEAR, _LEAST_RATIO)
    excess = np.where(ratios > least, ratios - _NOISE_RATIO, 0) * floor
    excess[:, floor > _HUM_PROMINENCE * ndimage.median_filter(floor, _HUM_BINS, mode="nearest")] = 0
    energy = excess.sum(axis=1)
    # Frames count nearly alike, so that one loud frame does not set the frequency.
    scale = energy[:, None] + _WEAK_FRAME_SHARE * np.median(energy[active]) + 1e-300
    shape = (excess / scale)[active].sum(axis=0)
    shares = np.array([0.5, _MOST_POWER]) * shape.sum()
    median_hz, top_hz = hertz[np.searchsorted(np.cumsum(shape), shares)]
    kind: LongDurationKind = "noise"
    if _is_a_sweep(hertz, excess[active]):
        kind = "sweep"
    elif top_hz > _HIGHEST_TOP_HZ:
        kind = "noise"
    elif median_hz < _REGIONAL_HZ or (median_hz < _IMPULSIVE_REGIONAL_HZ and _has_coda(energy)):
        kind = "regional"
    elif times_s[-1] - times_s[0] >= SHORTEST_TREMOR_S and median_hz < _TREMOR_HZ:
        kind = "lpld"
    snr = float(np.sqrt(ndimage.uniform_filter1d(ratios, _SNR_BINS, axis=1).max()))
    return LongDurationEvent(kind, float(times_s[0]), float(times_s[-1]), float(median_hz), snr)


def is_late_s_wave(event: LongDurationEvent, before: LongDurationEvent) -> bool:
    """An earthquake's P coda may sink into the noise before its stronger, lower S arrives."""
    return (
        before.kind == event.kind == "regional"
        and event.start_s - before.start_s < _LATEST_S_WAVE_S
        and event.peak_hz <= before.peak_hz
        and event.snr > _LEAST_S_OVER_P * before.snr
    )


def _is_a_sweep(hertz: Floats, excess: Floats) -> bool:
    """One line holds most of the power in each frame, and it moves smoothly."""
    ridge_hz = hertz[excess.argmax(axis=1)]
    half_width_hz = np.maximum(_RIDGE_HALF_WIDTH_HZ, _RIDGE_HALF_WIDTH_SHARE * ridge_hz[:, None])
    near = np.abs(hertz - ridge_hz[:, None]) <= half_width_hz
    power = (excess * near).sum(axis=1) + 1e-300
    ridge_hz = (excess * near) @ hertz / power
    high = ridge_hz > _LOWEST_RIDGE_HZ
    tonal = (power > _RIDGE_POWER_SHARE * excess.sum(axis=1)) & high
    if high.sum() < max(_FEWEST_RIDGE_FRAMES, _RIDGE_FRAME_SHARE * len(high)):
        return False
    if tonal.sum() < _TONAL_FRAME_SHARE * high.sum():
        return False
    curvature_hz = np.abs(ridge_hz[4:] - 2 * ridge_hz[2:-2] + ridge_hz[:-4])[high[2:-2]]
    if not len(curvature_hz) or np.quantile(curvature_hz, _CURVATURE_QUANTILE) > _MOST_CURVATURE_HZ:
        return False
    # Tremor too can be a falling tone, but it starts gently. A rotor is loudest when fastest.
    line_hz = ndimage.median_filter(ridge_hz, _SMOOTHING_FRAMES, mode="nearest")
    end = max(len(line_hz) // _END_PARTS, 1)
    first_hz, last_hz = line_hz[:end].mean(), line_hz[-end:].mean()
    falls = first_hz > _START_SHARE * line_hz.max() > _LEAST_FALL * last_hz
    greatest = ndimage.uniform_filter1d(power, _SMOOTHING_FRAMES).max()
    emergent = power[: end // 2 + 1].mean() < _EMERGENT_SHARE * greatest
    return not (falls and emergent and line_hz.max() < _TREMOR_HZ)


def _has_coda(energy: Floats) -> bool:
    """It rises quickly, and then decays exponentially for longer."""
    smoothed = ndimage.uniform_filter1d(energy, _ENERGY_FRAMES)
    top = int(smoothed.argmax())
    quiet = np.flatnonzero(smoothed[:top] < _RISE_FROM_SHARE * smoothed[top])
    rise_s = (top - (quiet[-1] if len(quiet) else -1)) * HOP_S
    coda = smoothed[top:]
    if rise_s > _LONGEST_RISE_S or len(coda) * HOP_S < _CODA_OVER_RISE * rise_s + _SHORTEST_CODA_S:
        return False
    log_energy = np.log(coda + _CODA_FLOOR * coda[0])
    exponential = np.corrcoef(np.arange(len(coda)), log_energy)[0, 1] < _CODA_CORRELATION
    return bool(exponential and coda[len(coda) // 2 :].mean() < _LATE_CODA_SHARE * coda[0])
