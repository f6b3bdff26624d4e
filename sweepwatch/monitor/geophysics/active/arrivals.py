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

_DETECTION = 5.0  # envelope over noise RMS; Rayleigh noise passes it once in 3 × 10⁵ cycles
_WEAKEST_DIRECT = 0.15  # of the strongest arrival: above the wavelet's side lobes (tuned)
_CLEAR_OF_NOISE = 1.2  # times the detection level, for an arrival ahead of a stronger one (tuned)
DISTINCT_PULSES = 1.5  # closer peaks are lobes of one arrival (tuned)
_BREAK_NOISE, _BREAK_PEAK = 4, 0.05  # a first break: Gaussian noise passes 4σ once in 16,000
_NOISE_PARTS = 8
_PEAK_SAMPLES, _UPSAMPLING = 64, 8
_SOFT_EDGES = np.hanning(_PEAK_SAMPLES + 1)[:-1].astype(np.float32) ** 0.25
_SPECTRUM_SAMPLES = 256
_SPECTRUM_FLOOR = 0.03  # of the peak power; below it, noise would widen the band (tuned)
_BANDWIDTH_SIGMAS = 3.5  # a flat band is √12 of its standard deviations wide
_PULSES_A_TRACE = 8  # at least


@dataclass(frozen=True)
class Arrivals:
    direct_s: Floats
    pulse_s: Floats  # how long one arrival lasts
    clear_s: Floats  # how far the direct arrival is from the next comparable one
    found: Mask
    strongest_s: Floats
    envelope: Floats  # channel × lag


def noise_rms(traces: Floats, grid: LagGrid) -> Floats:
    """From before the trigger or, where that was not recorded, the quietest eighth."""
    if span := noise_span(grid):
        power = mean_square(traces[:, span])
    else:
        eighths = traces[:, : grid.count // _NOISE_PARTS * _NOISE_PARTS]
        eighths = eighths.reshape(len(traces), _NOISE_PARTS, -1)
        power = mean_square(eighths).min(axis=1)
    rms: Floats = np.sqrt(power)
    return rms


def strongest_lag_s(traces: Floats, grid: LagGrid) -> Floats:
    """The lag of each trace's largest absolute value, between samples."""
    start = max(grid.lead - 2, 0)
    peak = start + np.abs(traces[:, start:]).argmax(axis=1)
    # A gather may hold only three samples a cycle: interpolate before choosing the lobe.
    around = segments(traces, peak - _PEAK_SAMPLES // 2, _PEAK_SAMPLES) * _SOFT_EDGES
    size, reach = _PEAK_SAMPLES * _UPSAMPLING, _PEAK_SAMPLES * _UPSAMPLING // 8
    fine = np.abs(fft.irfft(fft.rfft(around), size))[:, size // 2 - reach : size // 2 + reach]
    position = peak + (refine_peaks(fine, fine.argmax(axis=1)) - reach) / _UPSAMPLING
    return np.asarray((position - grid.lead) / grid.rate_hz)


def first_break_s(traces: Floats, grid: LagGrid) -> Floats:
    """The first lag above four times the noise and a twentieth of the peak, or NaN."""
    after = np.abs(traces[:, grid.lead :])
    level = np.maximum(_BREAK_NOISE * noise_rms(traces, grid), _BREAK_PEAK * after.max(axis=1))
    loud = after > level.astype(np.float32)[:, None]
    return np.where(loud.any(axis=1), loud.argmax(axis=1) / grid.rate_hz, np.nan)


def noise_floor(traces: Floats, grid: LagGrid) -> Floats:
    """What an arrival's envelope must pass, beside a stronger one."""
    return _CLEAR_OF_NOISE * _DETECTION * noise_rms(traces, grid)


def distinct_peaks(
    strength: Floats, level: Floats, starts: Integers, pulse: Floats
) -> tuple[Integers, Integers]:
    """Rows and lags, in order: where envelopes pass `level`, and are highest for a way around."""
    count = strength.shape[1]
    rows, lags = np.divmod(np.flatnonzero(strength >= level.astype(strength.dtype)), count)
    inside = (lags >= np.maximum(starts[rows], 1)) & (lags < count - 1)
    rows, lags = rows[inside], lags[inside]
    height = strength[rows, lags]
    peak = (height >= strength[rows, lags - 1]) & (height > strength[rows, lags + 1])
    rows, lags, height = rows[peak], lags[peak], height[peak]
    reach = (DISTINCT_PULSES * pulse[rows]).astype(int)
    spans = np.column_stack([np.maximum(lags - reach, 0), np.minimum(lags + reach + 1, count - 1)])
    around = np.maximum.reduceat(strength.ravel(), (spans + count * rows[:, None]).ravel())[::2]
    return rows[height >= around], lags[height >= around]


def pick_arrivals(
    traces: Floats,
    grid: LagGrid,
    earliest_s: Floats | float = 0.0,
    side_lobes: Floats | None = None,
) -> Arrivals:
    """The first envelope peak that stands out of the noise and of its neighbours' side lobes.

    `side_lobes`, as channel × distance from the strongest arrival and in multiples of it, are what
    a peak must also pass where the wavelet rings more than usual.
    """
    rows = np.arange(len(traces))
    strength = envelope(traces)
    starts = np.broadcast_to(grid.lead - 4 + np.multiply(earliest_s, grid.rate_hz), len(traces))
    starts = np.clip(starts, 0, grid.count - 1).astype(int)
    strongest = np.array(
        [at + line[at:].argmax() for at, line in zip(starts, strength, strict=True)], int
    )
    top = strength[rows, strongest]
    floor = _DETECTION * noise_rms(traces, grid)
    pulse = _pulse_samples(traces / (top[:, None] + TINY), strongest, grid)
    if (found := top > floor).any():  # an empty channel must not set the size of all the cuts
        pulse[~found] = np.median(pulse[found])
    # Beside a clear arrival, a marginal earlier one is more likely to be noise.
    threshold = np.minimum(np.maximum(_WEAKEST_DIRECT * top, _CLEAR_OF_NOISE * floor), top)
    level = np.where(top > 0, threshold, np.inf)[:, None]
    if side_lobes is not None:
        distances = np.abs(np.arange(grid.count) - strongest[:, None])
        lobes = np.minimum(np.take_along_axis(side_lobes, distances, axis=1), 1)
        level = np.maximum(lobes * top[:, None], level)
    owners, peaks = distinct_peaks(strength, level, starts, pulse)
    first = np.flatnonzero(np.diff(owners, prepend=-1))
    followed = first[np.diff(owners, append=-1)[first] == 0]
    direct, clear = strongest.copy(), np.full(len(traces), float(grid.count))
    direct[owners[first]] = peaks[first]
    clear[owners[followed]] = peaks[followed + 1] - peaks[followed]
    return Arrivals(
        (refine_peaks(strength, direct) - grid.lead) / grid.rate_hz,
        pulse / grid.rate_hz,
        clear / grid.rate_hz,
        found,
        (strongest - grid.lead) / grid.rate_hz,
        strength,
    )


def _pulse_samples(traces: Floats, strongest: Integers, grid: LagGrid) -> Floats:
    """The longer of the dominant period and the inverse bandwidth, near the strongest arrival."""
    count = min(_SPECTRUM_SAMPLES, grid.count)
    while True:
        near = segments(traces, strongest - count // 2, count) * np.hanning(count)
        power = np.abs(fft.rfft(near)) ** 2
        power = (
            np.where(power > _SPECTRUM_FLOOR * power.max(axis=1, keepdims=True), power, 0) + TINY
        )
        power /= power.sum(axis=1, keepdims=True)
        frequency = np.fft.rfftfreq(count)
        centre = power @ frequency
        spread = np.sqrt(np.maximum(power @ frequency**2 - centre**2, TINY))
        pulse: Floats = np.clip(
            1 / (np.minimum(centre, _BANDWIDTH_SIGMAS * spread) + TINY),
            2,
            grid.count / _PULSES_A_TRACE,
        )
        if np.median(pulse) < count / _PULSES_A_TRACE or count >= grid.count:
            return pulse
        count *= 2
