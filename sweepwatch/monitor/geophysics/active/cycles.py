"""Which cycle of the correlation is the right one, and how sure that is."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.windows import Windows
from sweepwatch.monitor.geophysics.spectra import TINY, dot, power_of
from sweepwatch.quality import Quality

_LEAST_CORRELATION = 0.5
_LEAST_LOG_ODDS = 2.5  # of the chosen cycle against the next best
_NEAR_ZERO_LOG_ODDS = 2.0  # the prior: shifts are small and wires are seldom swapped
_SAMPLES_A_CYCLE = 12
_RIVALS = 5


@dataclass(frozen=True)
class Cycles:
    lag: Floats  # in samples
    freedom: Floats  # independent values in the window
    flags: Integers


def choose_cycle(old: Complexes, new: Complexes, windows: Windows, period: Floats) -> Cycles:
    """Find the best peak of either sign in the normalised correlation, and judge its rivals."""
    size, window, rows = windows.size, windows.weights, np.arange(len(old))
    search = windows.search_s * windows.grid.rate_hz
    oversampling = int(np.clip(np.ceil(_SAMPLES_A_CYCLE / period.min()), 1, 4))
    reach = int(search.max() * oversampling) + 1
    steps = np.arange(-reach, reach + 1)

    def sliding(spectrum: Complexes) -> Floats:
        values: Floats = fft.irfft(spectrum, size * oversampling).take(steps, axis=1)
        return values * oversampling

    trace = fft.irfft(old)
    template = fft.rfft(trace * window)
    energy = sliding(fft.rfft(window).conj() * fft.rfft(fft.irfft(new) ** 2))
    energy = np.maximum(energy, 1e-3 * energy.max(axis=1, keepdims=True))
    correlation = sliding(template.conj() * new)
    correlation /= np.sqrt(energy * dot(trace, trace * window)[:, None]) + TINY

    magnitude = np.abs(correlation)
    at = magnitude[:, 1:-1]
    is_peak = (at >= magnitude[:, :-2]) & (at > magnitude[:, 2:])
    is_peak &= np.abs(steps[1:-1]) <= (search * oversampling).astype(int)[:, None]
    rivals = _tallest(at * is_peak)
    before, at, after = (np.take_along_axis(magnitude, rivals + k, axis=1) for k in range(3))
    bend = np.maximum(2 * at - before - after, 1e-9)
    real = np.take_along_axis(is_peak, rivals, axis=1)
    height = np.minimum(at + (before - after) ** 2 / (8 * bend), 0.9999) * real
    lags = (steps[rivals + 1] + np.clip((after - before) / (2 * bend), -0.5, 0.5)) / oversampling

    power = power_of(template)
    power = power[:, :-2] + 2 * power[:, 1:-1] + power[:, 2:]
    power /= power.sum(axis=1, keepdims=True) + TINY
    freedom = 2 * window.sum(axis=1) / (size * dot(power, power) + 1e-9)
    positive = np.take_along_axis(correlation, rivals + 1, axis=1) > 0
    near_zero = positive & (np.abs(lags) < period[:, None] / 4)
    odds = -0.5 * freedom[:, None] * np.log1p(-(height**2)) + _NEAR_ZERO_LOG_ODDS * near_zero
    odds = np.where(real, odds, -1)
    best = odds.argmax(axis=1)
    lead = odds[rows, best] - np.sort(odds, axis=1)[:, -2]

    flags = np.where(positive[rows, best], Quality.OK, Quality.FLIPPED).astype(np.uint8)
    flags[lead < _LEAST_LOG_ODDS] = Quality.CYCLE_SKIP
    flags[height[rows, best] < _LEAST_CORRELATION] = Quality.DECORRELATED
    return Cycles(lags[rows, best], freedom, flags)


def _tallest(heights: Floats) -> Integers:
    rows, found = np.arange(len(heights)), []
    for _ in range(_RIVALS):
        found.append(heights.argmax(axis=1))
        heights[rows, found[-1]] = -1
    return np.column_stack(found)
