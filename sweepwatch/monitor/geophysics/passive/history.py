"""The last seconds of a stream, and causal filters on them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats, Mask

# Design choices. Three poles keep ocean microseism at 0.2 Hz 47 dB out of a band from 1.2 Hz.
_POLES = 3
HIGHEST_EDGE = 0.42  # of the sample rate: recorders' anti-alias filters begin at 0.4
_CORRELATED_SAMPLES = 1000
_FEWEST_FOR_COMMON_MODE = 48
_COMMON_CORRELATION = 0.25  # squared: half of the noise's power is shared


@dataclass
class SampleHistory:
    """Channel × time. Samples are numbered from the start of the run, which was at `zero_s`."""

    rate_hz: float
    zero_s: float
    data: Floats
    first: int = 0

    @property
    def stop(self) -> int:
        return self.first + int(self.data.shape[1])

    def time_s(self, number: float) -> float:
        return float(self.zero_s + number / self.rate_hz)

    def number(self, time_s: float) -> int:
        """Of the nearest sample that is held, or `stop`."""
        return round(min(max((time_s - self.zero_s) * self.rate_hz, self.first), self.stop))

    def between(self, first: int, stop: int) -> Floats:
        return self.data[:, max(first - self.first, 0) : max(stop - self.first, 0)]

    def append(self, block: Floats) -> None:
        self.data = np.hstack([self.data, block], dtype=np.float32)

    def hold(self, start_s: float, end_s: float) -> None:
        """Blank a span, and a sample on each side, with the value before it."""
        span = self.between(self.number(start_s) - 2, self.number(end_s) + 1)
        span[:] = span[:, :1]

    def forget_before(self, time_s: float) -> None:
        first = self.number(time_s)
        self.data, self.first = self.between(first, self.stop), first


def block_means(data: Floats, size: int) -> Floats:
    """Means of `size` samples along the last axis. Unlike a decimating filter, they are causal."""
    count = data.shape[-1] // size
    blocks = data[..., : count * size].reshape(*data.shape[:-1], count, size)
    return np.asarray(blocks @ np.full(size, 1 / size, data.dtype)) if size > 1 else data


def causal_band(data: Floats, rate_hz: float, band_hz: tuple[float, float]) -> tuple[Floats, Mask]:
    """Butterworth band-pass, and which channels are live. Nothing leaks to before an onset.

    A channel that is flat or has a sample missing is not live, and comes out as zeros.
    """
    lead = max(round(rate_hz / band_hz[1]), 1)
    centred = data.astype(np.float64)
    centred -= centred[:, :lead].mean(axis=1, keepdims=True)  # or the start would be a step
    live = np.ptp(centred, axis=1) > 0
    centred[~live] = 0
    return signal.sosfilt(_band_pass(rate_hz, band_hz), centred), live


def sign_correlation(one: Floats, other: Floats) -> float:
    """The median over pairs of rows of the squared correlation, from signs, which ignore events."""
    every = max(one.shape[1] // _CORRELATED_SAMPLES, 1)
    unlike = np.signbit(one[:, ::every]) != np.signbit(other[:, ::every])
    return float(np.median(np.cos(np.pi * unlike.mean(axis=1)) ** 2))


def common_mode(waves: Floats, live: Mask) -> Floats | float:
    """What far channels share, such as a laser's noise on a fibre, if that is most of their noise.

    It is their median. On a short array that would take the waves too, so there it is 0.
    """
    half = int(live.sum()) // 2
    if half < _FEWEST_FOR_COMMON_MODE // 2:
        return 0.0
    rows = np.flatnonzero(live)
    if sign_correlation(waves[rows[:half]], waves[rows[-half:]]) < _COMMON_CORRELATION:
        return 0.0
    return np.asarray(live[:, None] * np.median(waves[rows], axis=0))


@cache
def _band_pass(rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    edges_hz = band_hz[0], min(band_hz[1], HIGHEST_EDGE * rate_hz)
    return np.asarray(signal.butter(_POLES, edges_hz, "bandpass", fs=rate_hz, output="sos"))
