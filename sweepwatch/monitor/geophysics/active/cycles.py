"""Which cycle of the correlation is the right one, and how sure that is."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.monitor.geophysics.spectra import TINY, dot, smooth
from sweepwatch.quality import Quality

_LEAST_CORRELATION = 0.5
_LEAST_LOG_ODDS = 2.5  # of the chosen cycle against the next best
_NEAR_ZERO_LOG_ODDS = 2.0  # the prior: shifts are small and wires are seldom swapped
_OVERSAMPLING = 4


@dataclass(frozen=True)
class Cycles:
    lag: Floats  # in samples
    freedom: Floats  # independent values in the window
    flags: Integers


def choose_cycle(
    old: Floats, new: Floats, window: Floats, search: Floats, period: Floats
) -> Cycles:
    """Find the best peak of either sign in the normalised correlation, and judge its rivals."""
    size, rows = old.shape[1], np.arange(len(old))
    template = fft.rfft(old * window)
    reach = int(search.max() * _OVERSAMPLING) + 1
    steps = np.arange(-reach, reach + 1)

    def sliding(spectrum: Complexes) -> Floats:
        values: Floats = fft.irfft(spectrum, size * _OVERSAMPLING)[:, steps] * _OVERSAMPLING
        return values

    energy = sliding(fft.rfft(window).conj() * fft.rfft(new**2))
    energy = np.maximum(energy, 1e-3 * energy.max(axis=1, keepdims=True))
    correlation = sliding(template.conj() * fft.rfft(new))
    correlation /= np.sqrt(energy * dot(old, old * window)[:, None]) + TINY
    lags = steps[1:-1] / _OVERSAMPLING

    magnitude = np.abs(correlation)
    before, at, after = magnitude[:, :-2], magnitude[:, 1:-1], magnitude[:, 2:]
    is_peak = (at >= before) & (at > after) & (np.abs(lags) <= search[:, None])
    height = at + (before - after) ** 2 / (8 * np.maximum(2 * at - before - after, 1e-9))
    height = np.where(is_peak, np.minimum(height, 0.9999), 0)

    power = smooth(np.abs(template) ** 2, 2)
    bandwidth = power.sum(axis=1) ** 2 / (dot(power, power) + TINY) / size
    freedom = 2 * bandwidth * window.sum(axis=1)
    positive = correlation[:, 1:-1] > 0
    near_zero = positive & (np.abs(lags) < period[:, None] / 4)
    odds = -0.5 * freedom[:, None] * np.log1p(-(height**2)) + _NEAR_ZERO_LOG_ODDS * near_zero
    odds = np.where(is_peak, odds, -1)
    best = odds.argmax(axis=1)
    lead = odds[rows, best] - np.partition(odds, -2, axis=1)[:, -2]

    flags = np.where(positive[rows, best], Quality.OK, Quality.FLIPPED).astype(np.uint8)
    flags[lead < _LEAST_LOG_ODDS] = Quality.CYCLE_SKIP
    flags[height[rows, best] < _LEAST_CORRELATION] = Quality.DECORRELATED
    return Cycles(lags[best], freedom, flags)
