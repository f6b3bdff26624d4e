"""Takes drift, hum and unusable channels out of a window, and filters it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Complexes, Floats, Mask
from sweepwatch.monitor.geophysics.passive.windows import Window
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, refine_peaks

_SHORTEST_FOR_HUM_S = 1.0
_MOST_LINES = 24
_PAD_S = 0.25


@dataclass(frozen=True)
class Clean:
    """A window in units of each channel's own noise. Channels that are not `live` are zero."""

    window: Window
    data: Floats
    levels: Floats  # what each channel was divided by
    live: Mask

    @cached_property
    def size(self) -> int:
        wanted = self.data.shape[1] + 2 * _PAD_S * self.window.rate_hz
        return 64 * int(fft.next_fast_len(int(wanted / 64) + 1, real=True))

    @cached_property
    def spectra(self) -> Complexes:
        """Of the data, mirrored past its ends and faded there, so that an end is not a step."""
        count = self.data.shape[1]
        pad = min((self.size - count) // 2, count - 1)
        fade = ramp(np.arange(pad, 0, -1) / max(pad, 1)).astype(np.float32)
        padded = np.zeros((len(self.data), self.size), np.float32)
        padded[:, :count] = self.data
        padded[:, count : count + pad] = self.data[:, ::-1][:, 1 : pad + 1] * fade
        padded[:, self.size - pad :] = (self.data[:, 1 : pad + 1] * fade)[:, ::-1]
        return np.asarray(fft.rfft(padded))

    def analytic(self, low_hz: float, high_hz: float, step: int) -> Complexes:
        """The band's analytic signal at every `step`th sample. `step` is a power of two to 64."""
        bins = min(self.size // step, self.spectra.shape[1])
        hertz = np.arange(bins) * self.window.rate_hz / self.size
        gain = ramp((hertz / low_hz - 0.5) / 0.8) * ramp((1.3 - hertz / high_hz) / 0.6)
        passed = self.spectra[:, :bins] * (2 * gain / step).astype(np.float32)
        return np.asarray(fft.ifft(passed, self.size // step)[:, : -(-self.data.shape[1] // step)])

    def step_for(self, least_hz: float) -> int:
        """The largest step that leaves at least this many samples a second."""
        return int(2 ** np.clip(np.floor(np.log2(self.window.rate_hz / least_hz)), 0, 6))


def filled(data: Floats) -> Floats:
    """Without its mean. A channel with any sample missing is zero, and so counts as dead."""
    centred = data - data.mean(axis=1, keepdims=True)
    centred[~np.isfinite(centred).all(axis=1)] = 0
    peak = np.abs(centred).max()
    scaled: Floats = centred / peak if peak else centred  # squares must stay within float32
    return scaled


def clean(window: Window) -> Clean:
    data = filled(window.data)
    data -= drift(data, 1 + int(data.shape[1] / window.rate_hz))  # below about half a hertz
    if data.shape[1] >= _SHORTEST_FOR_HUM_S * window.rate_hz:
        data -= _hum(data, window.rate_hz)
    levels = _spread(data)
    live = levels > 0
    if live.any():
        live &= levels > 0.02 * np.median(levels[live])
    data *= (live / np.where(live, levels, 1))[:, None]
    return Clean(window, data, levels, live)


def drift(data: Floats, degree: int) -> Floats:
    """The polynomial that fits the last axis."""
    shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, data.shape[-1]), degree)
    shapes = np.linalg.qr(shapes)[0].astype(np.float32)
    return np.asarray(data @ shapes @ shapes.T)


def _spread(data: Floats) -> Floats:
    """The RMS of the noise, or a little of the peak where a record has no noise."""
    usual = robust_rms(data[:, :: max(data.shape[1] // 1500, 1)])
    return np.asarray(np.maximum(usual, 1e-4 * np.abs(data).max(axis=1)), np.float32)


def _hum(data: Floats, rate_hz: float) -> Floats | float:
    """Steady lines, fitted to clipped samples so that an event cannot pull them."""
    count, levels = data.shape[1], _spread(data)[:, None] + np.float32(TINY)
    clipped = np.clip(data / levels, -4, 4)
    size = fft.next_fast_len(count, real=True)
    power = (np.abs(fft.rfft(clipped * np.hanning(count).astype(np.float32), size)) ** 2).mean(0)
    floor = ndimage.median_filter(power, 41, mode="mirror")
    tops = power == ndimage.maximum_filter1d(power, 7)
    peaks = np.flatnonzero(tops & (power > 40 * floor))
    peaks = peaks[peaks > 3 * size / rate_hz]
    peaks = peaks[np.argsort(-(power / (floor + TINY))[peaks])[:_MOST_LINES]]
    if not len(peaks):
        return 0.0
    rows = np.broadcast_to(np.log(power + TINY), (len(peaks), len(power)))
    turns = np.outer(refine_peaks(rows, peaks) / size, np.arange(count))
    angles = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
    steady = np.vstack([np.cos(angles), np.sin(angles)])
    slope = np.linspace(-1, 1, count, dtype=np.float32)  # lets a line wander a little
    basis = np.vstack([steady, steady * slope])
    gains = np.linalg.lstsq(basis @ basis.T, basis @ clipped.T, rcond=1e-5)[0]
    hum: Floats = (levels * gains.T).astype(np.float32) @ basis
    return hum
