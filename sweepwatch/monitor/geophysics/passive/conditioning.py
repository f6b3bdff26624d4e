"""Takes drift, hum and unusable channels out of a window, and filters it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Complexes, Floats, Mask
from sweepwatch.monitor.geophysics.passive.history import block_means
from sweepwatch.monitor.geophysics.passive.windows import AnalysisWindow
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, refine_peaks

# A design choice. Transform lengths are multiples of it, so every decimation divides them.
_MOST_DECIMATION = 64

# A band's gain rises from 0.5 to 1.3 times its low edge, and falls from 0.7 to 1.3 times its high
# edge. The flanks were chosen on synthetic records.
_LOW_STOP, _LOW_FLANK = 0.5, 0.8
_HIGH_STOP, _HIGH_FLANK = 1.3, 0.6
# Of the sample rate. Derived: 0.38 × 1.3 is just below the Nyquist frequency.
HIGHEST_BAND_EDGE = 0.38

# Chosen on synthetic records.
_PAD_S = 0.25
_DEAD_RMS = 0.02  # of the median channel's noise
_NOISE_SAMPLES = 1500  # about this many estimate a channel's noise
_LEAST_NOISE = 1e-4  # of the peak, for a record without noise

# Hum. Chosen on synthetic records.
_SHORTEST_FOR_HUM_S = 1.0
_LOWEST_LINE_HZ = 3
_MOST_LINES = 24
_LINE_PROMINENCE = 40  # in power, over the running median
_FLOOR_BINS, _PEAK_BINS = 41, 7
_CLIP_SIGMAS = 4
_WEIGHT_STEP_S, _QUIET_QUANTILE, _LOUD_POWER = 0.1, 0.2, 3
_LEAST_SINGULAR_VALUE = 1e-5  # of the largest


@dataclass(frozen=True)
class ConditionedWindow:
    """A window in units of each channel's own noise. Channels that are not `live` are zero."""

    window: AnalysisWindow
    data: Floats
    noise_rms: Floats  # what each channel was divided by
    live: Mask
    unit: float = 1.0  # `noise_rms` times this is in the stream's own unit
    hum: Floats | float = 0.0  # what was taken out, in the unit of `noise_rms`

    @cached_property
    def size(self) -> int:
        """The length of the padded transform."""
        wanted = self.data.shape[1] + 2 * _PAD_S * self.window.rate_hz
        multiple = fft.next_fast_len(int(wanted / _MOST_DECIMATION) + 1, real=True)
        return _MOST_DECIMATION * int(multiple)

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
        """The band's zero-phase analytic signal at every `step`th sample (see `decimation`)."""
        bins = min(self.size // step, self.spectra.shape[1])
        hertz = np.arange(bins) * self.window.rate_hz / self.size
        high_pass = ramp((hertz / low_hz - _LOW_STOP) / _LOW_FLANK)
        gain = high_pass * ramp((_HIGH_STOP - hertz / high_hz) / _HIGH_FLANK)
        passed = self.spectra[:, :bins] * (2 * gain / step).astype(np.float32)
        return np.asarray(fft.ifft(passed, self.size // step)[:, : -(-self.data.shape[1] // step)])

    def decimation(self, least_hz: float) -> int:
        """The largest power of two that leaves at least this many samples a second."""
        octaves = np.floor(np.log2(self.window.rate_hz / least_hz))
        return int(2 ** np.clip(octaves, 0, np.log2(_MOST_DECIMATION)))


def demean(data: Floats) -> Floats:
    """Remove each channel's mean, and scale all by one factor to a peak of 1.

    A channel with any sample missing becomes zero, and so counts as dead.
    """
    return _demean(data)[0]


def _demean(data: Floats) -> tuple[Floats, float]:
    centred = data - data.mean(axis=1, keepdims=True)
    centred[~np.isfinite(centred).all(axis=1)] = 0
    peak = float(np.abs(centred).max()) or 1.0
    return centred / peak, peak  # squares must stay within float32


def condition(window: AnalysisWindow) -> ConditionedWindow:
    """Prepare a window for the searches for casing waves and events.

    Each channel becomes (x − trend − hum) / σ. The trend is a polynomial with one degree for each
    second, which takes out what lies below about 0.5 Hz. σ is the robust RMS of what remains.

    Parameters
    ----------
    window
        Channel × time, in any unit. Usually 6 s: a core of 2 s with as much on each side.
    """
    data, unit = _demean(window.data)
    data -= polynomial_trend(data, 1 + int(data.shape[1] / window.rate_hz))
    long_enough = data.shape[1] >= _SHORTEST_FOR_HUM_S * window.rate_hz
    hum = continuous_hum(data, window.rate_hz) if long_enough else 0.0
    data -= hum
    noise_rms = _noise_rms(data)
    live = noise_rms > 0
    if live.any():
        live &= noise_rms > _DEAD_RMS * np.median(noise_rms[live])
    data *= (live / np.where(live, noise_rms, 1))[:, None]
    return ConditionedWindow(window, data, noise_rms, live, unit, hum)


def polynomial_trend(data: Floats, degree: int) -> Floats:
    """The least-squares polynomial along the last axis."""
    shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, data.shape[-1]), degree)
    shapes = np.linalg.qr(shapes)[0].astype(np.float32)
    return np.asarray(data @ shapes @ shapes.T)


def continuous_hum(data: Floats, rate_hz: float) -> Floats | float:
    """The steady lines in a continuous record, to be subtracted from it; 0 if there are none.

    hum(t) = Σₖ (aₖ + bₖ·t)·cos 2πfₖt + (cₖ + dₖ·t)·sin 2πfₖt. The frequencies are the peaks of the
    array's mean spectrum. The amplitudes are fitted to each channel by least squares, with little
    weight where the array is loud, so that an event cannot pull them.

    Use this on raw samples, where an event may come at any time. For a deconvolved shot use
    `active.hum.remove_hum`, which finds its lines in the lags before the trigger and needs the
    gather's noise gain. A continuous record has neither.

    Parameters
    ----------
    data
        Channel × time, without its trend, and 1 s or longer. The result has the same unit.
    rate_hz
        The sample rate.
    """
    count, noise_rms = data.shape[1], _noise_rms(data)[:, None] + np.float32(TINY)
    weights = _quiet_weights(data / noise_rms, rate_hz)
    clipped = np.clip(data / noise_rms * weights, -_CLIP_SIGMAS, _CLIP_SIGMAS)
    size = fft.next_fast_len(count, real=True)
    power = (np.abs(fft.rfft(clipped * np.hanning(count).astype(np.float32), size)) ** 2).mean(0)
    floor = ndimage.median_filter(power, _FLOOR_BINS, mode="mirror")
    maxima = power == ndimage.maximum_filter1d(power, _PEAK_BINS)
    peaks = np.flatnonzero(maxima & (power > _LINE_PROMINENCE * floor))
    peaks = peaks[peaks > _LOWEST_LINE_HZ * size / rate_hz]
    peaks = peaks[np.argsort(-(power / (floor + TINY))[peaks])[:_MOST_LINES]]
    if not len(peaks):
        return 0.0
    rows = np.broadcast_to(np.log(power + TINY), (len(peaks), len(power)))
    cycles = np.outer(refine_peaks(rows, peaks) / size, np.arange(count))
    angles = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
    steady = np.vstack([np.cos(angles), np.sin(angles)])
    slope = np.linspace(-1, 1, count, dtype=np.float32)  # lets a line wander a little
    basis = np.vstack([steady, steady * slope])
    fit = basis * weights
    gains = np.linalg.lstsq(fit @ fit.T, fit @ clipped.T, rcond=_LEAST_SINGULAR_VALUE)[0]
    hum: Floats = (noise_rms * gains.T).astype(np.float32) @ basis
    return hum


def _quiet_weights(data: Floats, rate_hz: float) -> Floats:
    """1 where the array is as quiet as usual, and 1 / amplitude where it is louder."""
    size = max(round(_WEIGHT_STEP_S * rate_hz), 1)
    power = block_means((data**2).mean(axis=0), size)
    usual = _LOUD_POWER * np.quantile(power, _QUIET_QUANTILE) + TINY
    weights = np.sqrt(usual / np.maximum(ndimage.maximum_filter1d(power, 3), usual))
    at = np.arange(data.shape[1]) / size - 0.5
    return np.asarray(np.interp(at, np.arange(len(weights)), weights), np.float32)


def _noise_rms(data: Floats) -> Floats:
    robust = robust_rms(data[:, :: max(data.shape[1] // _NOISE_SAMPLES, 1)])
    return np.asarray(np.maximum(robust, _LEAST_NOISE * np.abs(data).max(axis=1)), np.float32)
