"""Timing an arrival on many channels: the centre of a pulse, an onset, or a delay."""

import numpy as np
from scipy import fft, ndimage, signal

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.active.gather import LagGrid, soft_ends
from sweepwatch.monitor.geophysics.spectra import TINY, refine_peaks, segments

_UPSAMPLING = 8
_LEAST_LIKENESS = 0.6


def sample_at(grid: LagGrid, times_s: Floats) -> Integers:
    return np.asarray(np.round(times_s * grid.rate_hz).astype(int) + grid.lead)


def dominant_period_s(traces: Floats, grid: LagGrid) -> float:
    """Of the strongest arrivals."""
    turns = signal.hilbert(traces)
    turns /= np.abs(turns).max(axis=1, keepdims=True) + TINY
    steps = turns[:, 1:] * turns[:, :-1].conj()
    angle = np.angle((steps * np.abs(steps) ** 2).sum())
    return float(min(2 * np.pi / max(angle, 1e-6), grid.count / 8)) / grid.rate_hz


def despike(values: Floats, width: int, tolerance: float) -> Floats:
    """Values further than `tolerance` from their running median take its place."""
    median = ndimage.median_filter(values, min(width, len(values)) | 1, mode="mirror")
    return np.where(np.abs(values - median) > tolerance, median, values)


def pulse_times_s(
    traces: Floats, grid: LagGrid, guesses_s: Floats, period_s: float
) -> tuple[Floats, Floats]:
    """When one pulse passes each channel, and its amplitude there with the channel's polarity.

    The envelope finds the pulse and the phase times it. A sensor differentiates a zero-phase
    wavelet a whole number of times, so the phase it shares is taken to the nearest right angle.
    """
    analytic, reach = signal.hilbert(traces), max(round(0.6 * period_s * grid.rate_hz), 2)
    first = sample_at(grid, guesses_s) - reach
    near = segments(np.abs(analytic), first, 2 * reach + 1)
    peaks = np.clip(first + near.argmax(axis=1), 1, grid.count - 2)
    before, at, after = (analytic[np.arange(len(peaks)), peaks + step] for step in (-1, 0, 1))
    per_sample = np.maximum(np.angle(after * at.conj() + at * before.conj()), 1e-3)
    centres = refine_peaks(np.abs(analytic), peaks)
    phases = np.angle(at) + per_sample * (centres - peaks)
    # Angles are doubled so that a reversed channel agrees with the others.
    shared = np.angle(np.exp(2j * phases).sum()) / 2
    left = (phases - shared + np.pi / 2) % np.pi - np.pi / 2
    late = left + (shared + np.pi / 4) % (np.pi / 2) - np.pi / 4
    times_s = (centres - late / per_sample - grid.lead) / grid.rate_hz
    return times_s, np.abs(at) * np.sign(np.cos(phases - shared))


def sta_lta(traces: Floats, period: float) -> Floats:
    """STA/LTA, with the short window ahead of each sample and the long one behind it."""
    short, long = max(round(period / 2), 2), max(round(3 * period), 8)
    power = np.square(traces, dtype=np.float64)
    usual = np.median(power, axis=1, keepdims=True)
    total = np.hstack([usual * np.arange(long + 1), usual * long + power.cumsum(axis=1)])
    total = np.pad(total, ((0, 0), (0, short)), mode="edge")
    now = total[:, long : long + traces.shape[1]]
    ahead = (total[:, long + short :][:, : now.shape[1]] - now) / short
    behind = (now - total[:, : now.shape[1]]) / long
    # The floor keeps a faint precursor on a quiet trace from outshining the arrival.
    floor = 1e-3 * ahead.max(axis=1, keepdims=True) + usual + TINY
    ratio: Floats = ahead / (behind + floor)
    return ratio


def delays_s(old: Floats, new: Floats, grid: LagGrid, centres_s: Floats, period_s: float) -> Floats:
    """How much later each arrival is in `new`, by correlation. NaN where the two are unalike."""
    reach = max(round(2 * period_s * grid.rate_hz), 4)
    taper, size = soft_ends(2 * reach + 1, 0.25), fft.next_fast_len(4 * reach, real=True)
    first = sample_at(grid, centres_s) - reach
    before, moved = segments(old, first, len(taper)) * taper, np.zeros(len(old), int)
    for limit in (reach, 2):  # the second window follows the arrival, so its taper adds no bias
        after = segments(new, first + moved, len(taper)) * taper
        spectra = fft.rfft(after, size) * fft.rfft(before, size).conj()
        lags = np.arange(-limit * _UPSAMPLING, limit * _UPSAMPLING + 1)
        correlation = _UPSAMPLING * fft.irfft(spectra, size * _UPSAMPLING)[:, lags]
        found = (
            moved + (refine_peaks(correlation, correlation.argmax(axis=1)) + lags[0]) / _UPSAMPLING
        )
        moved = np.round(found).astype(int)
    energy = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1) + TINY
    return np.where(
        correlation.max(axis=1) > _LEAST_LIKENESS * energy, found / grid.rate_hz, np.nan
    )
