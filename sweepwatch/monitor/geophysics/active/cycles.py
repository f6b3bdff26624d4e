"""Which cycle of the correlation is the right one, and how sure that is."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import EqualisedPair
from sweepwatch.monitor.geophysics.active.windows import Windows
from sweepwatch.monitor.geophysics.spectra import (
    TINY,
    delay,
    dot,
    peak_amplitude,
    power_of,
    refine_peaks,
    segments,
)
from sweepwatch.quality import Quality

_LEAST_CORRELATION = 0.5  # below it the two traces share under a quarter of their power
_LEAST_LOG_ODDS = 2.5  # of the chosen cycle against the next best: 12 to 1 (tuned)
_NEAR_ZERO_LOG_ODDS = 2.0  # the prior, 7 to 1: shifts are small and wires seldom swapped (tuned)
_SIZE_SIGMA, _SIZE_LOG_ODDS = 0.2, 2.0  # how far its size may change, and the most that counts
_AS_GOOD = 0.8  # of the chosen correlation, for a lag that the whole trace favours (chosen)
_SAMPLES_A_CYCLE, _MOST_OVERSAMPLING = 12, 4  # a parabola then fits a peak's height to 0.2%
_PEAKS = 5  # the best, and the cycles and half-cycles on either side
_ENERGY_FLOOR = 1e-3  # of the strongest lag's, so that silence correlates with nothing
_HIGHEST_CORRELATION = 0.9999  # keeps the odds finite


@dataclass(frozen=True)
class CycleChoice:
    lag: Floats  # in samples
    degrees_of_freedom: Floats  # independent values in the window
    flags: Integers


def choose_cycle(
    baseline: Complexes, monitor: Complexes, windows: Windows, period: Floats
) -> CycleChoice:
    """The likeliest peak, of either sign, of the normalised correlation in each window.

    For Gaussian noise, a peak of height ρ in a window of ν independent values has the log
    likelihood −(ν / 2) ln(1 − ρ²). A best peak that does not clearly beat the next is flagged as
    a cycle skip. `baseline` and `monitor` are spectra of the cuts; `period` is in samples.
    """
    size, window, rows = windows.size, windows.weights, np.arange(len(baseline))
    search = windows.search_s * windows.grid.rate_hz
    oversampling = int(np.clip(np.ceil(_SAMPLES_A_CYCLE / period.min()), 1, _MOST_OVERSAMPLING))
    reach = int(search.max() * oversampling) + 1
    steps = np.arange(-reach, reach + 1)

    def sliding(spectrum: Complexes) -> Floats:
        values: Floats = fft.irfft(spectrum, size * oversampling).take(steps, axis=1)
        return values * oversampling

    trace, later = fft.irfft(baseline), fft.irfft(monitor)
    template = fft.rfft(trace * window)
    energy = sliding(fft.rfft(window).conj() * fft.rfft(later**2))
    energy = np.maximum(energy, _ENERGY_FLOOR * energy.max(axis=1, keepdims=True))
    correlation = sliding(template.conj() * monitor)
    correlation /= np.sqrt(energy * dot(trace, trace * window)[:, None]) + TINY

    magnitude = np.abs(correlation)
    at = magnitude[:, 1:-1]
    is_peak = (at >= magnitude[:, :-2]) & (at > magnitude[:, 2:])
    is_peak &= np.abs(steps[1:-1]) <= (search * oversampling).astype(int)[:, None]
    peaks = _tallest(at * is_peak)
    before, at, after = (np.take_along_axis(magnitude, peaks + k, axis=1) for k in range(3))
    bend = np.maximum(2 * at - before - after, 1e-9)
    real = np.take_along_axis(is_peak, peaks, axis=1)
    height = np.minimum(at + (before - after) ** 2 / (8 * bend), _HIGHEST_CORRELATION) * real
    lags = (steps[peaks + 1] + np.clip((after - before) / (2 * bend), -0.5, 0.5)) / oversampling

    power = power_of(template)
    power = power[:, :-2] + 2 * power[:, 1:-1] + power[:, 2:]
    power /= power.sum(axis=1, keepdims=True) + TINY
    degrees_of_freedom = 2 * window.sum(axis=1) / (size * dot(power, power) + 1e-9)
    positive = np.take_along_axis(correlation, peaks + 1, axis=1) > 0
    near_zero = positive & (np.abs(lags) < period[:, None] / 4)
    odds = (
        -0.5 * degrees_of_freedom[:, None] * np.log1p(-(height**2))
        + _NEAR_ZERO_LOG_ODDS * near_zero
    )
    # An echo has the arrival's shape, but not its share of the energy in the cut.
    shares = np.take_along_axis(energy, peaks + 1, axis=1) / dot(later, later)[:, None]
    sizes = np.log(shares * (dot(trace, trace) / dot(trace, trace * window))[:, None] + TINY) / 2
    odds += _SIZE_LOG_ODDS - np.minimum(
        (np.nan_to_num(sizes) / _SIZE_SIGMA) ** 2 / 2, _SIZE_LOG_ODDS
    )
    odds = np.where(real, odds, -1)
    best = odds.argmax(axis=1)
    margin = odds[rows, best] - np.sort(odds, axis=1)[:, -2]

    flags = np.where(positive[rows, best], Quality.OK, Quality.FLIPPED).astype(np.uint8)
    flags[margin < _LEAST_LOG_ODDS] = Quality.CYCLE_SKIP
    flags[height[rows, best] < _LEAST_CORRELATION] = Quality.DECORRELATED
    return CycleChoice(lags[rows, best], degrees_of_freedom, flags)


def moved_further(pair: EqualisedPair, windows: Windows, dt_s: Floats, pulse_s: Floats) -> Mask:
    """Where the whole trace has moved by something else than `dt_s`, and the window fits there too.

    A shift beyond the search can bring an echo into the window, where it passes for the arrival.
    Channels whose `dt_s` is NaN are not looked at.
    """
    grid, traces = pair.grid, (pair.baseline_traces, pair.monitor_traces)
    lag, pulse = dt_s * grid.rate_hz, pulse_s * grid.rate_hz
    before, after = (np.abs(each).argmax(axis=1) for each in traces)
    moved: Mask = np.abs(after - before - lag) > pulse
    if not len(rows := np.flatnonzero(moved)):
        return moved
    baseline, monitor = (
        each[rows] / (peak_amplitude(each[rows])[:, None] + TINY) for each in traces
    )
    size = fft.fast_size(2 * grid.count)
    whole = fft.irfft(fft.rfft(baseline, size).conj() * fft.rfft(monitor, size))
    far = (refine_peaks(whole, whole.argmax(axis=1)) + size / 2) % size - size / 2
    first, window = windows.first[rows], windows.weights[rows]
    own = segments(baseline, first, windows.size)

    def correlation(lags: Floats) -> Floats:
        other = segments(delay(monitor, -lags), first, windows.size)
        energies = dot(own, own * window) * dot(other, other * window)
        return np.asarray(dot(own * window, other) / (np.sqrt(energies) + TINY))

    fits = correlation(far) > np.maximum(_AS_GOOD * correlation(lag[rows]), _LEAST_CORRELATION)
    moved[rows] = fits & (np.abs(far - lag[rows]) > pulse[rows])
    return moved


def _tallest(heights: Floats) -> Integers:
    rows, found = np.arange(len(heights)), []
    for _ in range(_PEAKS):
        found.append(heights.argmax(axis=1))
        heights[rows, found[-1]] = -1
    return np.column_stack(found)
