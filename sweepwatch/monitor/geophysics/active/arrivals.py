"""Where the energy is in a gather: the direct arrival, the strongest one, the first break."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import LagGrid, noise_span
from sweepwatch.monitor.geophysics.spectra import (
    TINY,
    envelope,
    mean_square,
    refine_peaks,
    segments,
)

_WEAKEST_DIRECT = 0.15  # of the strongest arrival
_SOFT_EDGES = np.hanning(65)[:64].astype(np.float32) ** 0.25
_DETECTION = 5.0  # envelope over noise RMS; noise passes it once in 3 × 10⁵ cycles


@dataclass(frozen=True)
class Arrivals:
    direct_s: Floats
    pulse_s: Floats  # how long one arrival lasts
    clear_s: Floats  # how far the direct arrival is from the next comparable one
    found: Mask


def noise_rms(traces: Floats, grid: LagGrid) -> Floats:
    """From before the trigger or, where that was not recorded, the quietest eighth."""
    if span := noise_span(grid):
        power = mean_square(traces[:, span])
    else:
        eighths = traces[:, : grid.count // 8 * 8].reshape(len(traces), 8, -1)
        power = mean_square(eighths).min(axis=1)
    rms: Floats = np.sqrt(power)
    return rms


def strongest_lag_s(traces: Floats, grid: LagGrid) -> Floats:
    start = max(grid.lead - 2, 0)
    peak = start + np.abs(traces[:, start:]).argmax(axis=1)
    # A gather may hold only three samples a cycle: interpolate before choosing the lobe.
    around = segments(traces, peak - 32, 64) * _SOFT_EDGES
    fine = np.abs(fft.irfft(fft.rfft(around), 512))[:, 192:320]
    position = peak + (refine_peaks(fine, fine.argmax(axis=1)) - 64) / 8
    return np.asarray((position - grid.lead) / grid.rate_hz)


def first_break_s(traces: Floats, grid: LagGrid) -> Floats:
    """The first lag above four times the noise and a twentieth of the peak, or NaN."""
    after = np.abs(traces[:, grid.lead :])
    level = np.maximum(4 * noise_rms(traces, grid), 0.05 * after.max(axis=1))
    loud = after > level.astype(np.float32)[:, None]
    return np.where(loud.any(axis=1), loud.argmax(axis=1) / grid.rate_hz, np.nan)


def pick_arrivals(traces: Floats, grid: LagGrid) -> Arrivals:
    """The first envelope peak that stands out of the noise and of its neighbours' side lobes."""
    rows = np.arange(len(traces))
    strength = envelope(traces)
    start = max(grid.lead - 4, 0)
    strongest = start + strength[:, start:].argmax(axis=1)
    top = strength[rows, strongest]
    floor = _DETECTION * noise_rms(traces, grid)
    pulse = _pulse_samples(traces / (top[:, None] + TINY), strongest, grid)
    if (found := top > floor).any():  # an empty channel must not set the size of all the cuts
        pulse[~found] = np.median(pulse[found])
    # Beside a clear arrival, a marginal earlier one is more likely to be noise.
    threshold = np.minimum(np.maximum(_WEAKEST_DIRECT * top, 1.2 * floor), top)
    direct, clear = strongest.copy(), np.full(len(traces), float(grid.count))
    for row in rows[top > 0]:
        line, reach = strength[row], int(1.5 * pulse[row])
        middle = line[1:-1]
        peaks = 1 + np.flatnonzero(
            (middle >= threshold[row]) & (middle >= line[:-2]) & (middle > line[2:])
        )
        distinct = (
            peak
            for peak in peaks[peaks >= start]
            if line[peak] >= line[max(peak - reach, 0) : peak + reach + 1].max()
        )
        direct[row] = next(distinct, strongest[row])
        clear[row] = next(distinct, direct[row] + grid.count) - direct[row]
    return Arrivals(
        (refine_peaks(strength, direct) - grid.lead) / grid.rate_hz,
        pulse / grid.rate_hz,
        clear / grid.rate_hz,
        found,
    )


def _pulse_samples(traces: Floats, strongest: Integers, grid: LagGrid) -> Floats:
    """The longer of the dominant period and the inverse bandwidth, near the strongest arrival."""
    count = min(256, grid.count)
    while True:
        near = segments(traces, strongest - count // 2, count) * np.hanning(count)
        power = np.abs(fft.rfft(near)) ** 2
        power = np.where(power > 0.03 * power.max(axis=1, keepdims=True), power, 0) + TINY
        power /= power.sum(axis=1, keepdims=True)
        frequency = np.fft.rfftfreq(count)
        centre = power @ frequency
        spread = np.sqrt(np.maximum(power @ frequency**2 - centre**2, TINY))
        pulse: Floats = np.clip(1 / (np.minimum(centre, 3.5 * spread) + TINY), 2, grid.count / 8)
        if np.median(pulse) < count / 8 or count >= grid.count:
            return pulse
        count *= 2
