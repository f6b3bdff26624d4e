"""The pulse that is propagated, and the wavelets and sweeps that are made from its response."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sweepwatch.arrays import Complexes, Floats

RICKER_PEAK = 0.4  # of the top frequency, where the wavelet's spectrum is down to 3%
HIGHEST = 1.3  # times the top frequency: nothing above it is kept
FORCE_N = 20e3  # at the top of a sweep, as from the 4,500 lbf unit of Spackman (2019), §2.4
_PULSE_AT_TOP = 0.1  # of its spectrum at 0 Hz: little that the grid cannot carry, and easy to undo
_PULSE_SAMPLES = 5  # a period of the top frequency. The pulse's spectrum is 1e-6 at Nyquist.


@dataclass(frozen=True)
class GaussianPulse:
    """Of unit area. It is short, so a gain that varies with time can be applied to its response."""

    top_hz: float

    @property
    def width_s(self) -> float:
        return math.sqrt(-math.log(_PULSE_AT_TOP)) / (math.pi * self.top_hz)

    @property
    def lead_s(self) -> float:
        return 4 * self.width_s

    def oversampling(self, rate_hz: float) -> int:
        return math.ceil(_PULSE_SAMPLES * self.top_hz / rate_hz)

    def at(self, times_s: Floats) -> Floats:
        return np.exp(-((times_s / self.width_s) ** 2)) / (math.sqrt(math.pi) * self.width_s)

    def inverse(self, hz: Floats) -> Complexes:
        """The filter that turns it into a spike at time zero, flat up to the top frequency."""
        past = np.clip((hz / self.top_hz - 1) / (HIGHEST - 1), 0, 1)
        kept = np.minimum(hz, HIGHEST * self.top_hz)
        undone = np.exp((np.pi * kept * self.width_s) ** 2 + 2j * np.pi * hz * self.lead_s)
        return np.asarray(undone * (1 + np.cos(np.pi * past)) / 2)


def ricker(hz: Floats, top_hz: float) -> Floats:
    """The Fourier transform of a Ricker wavelet whose peak is 1."""
    peak_hz = RICKER_PEAK * top_hz
    ratio = (hz / peak_hz) ** 2
    return np.asarray(2 * ratio * np.exp(-ratio) / (math.sqrt(math.pi) * peak_hz))


def sweep(top_hz: float, sweep_s: float, start_rad: float, rate_hz: float, size: int) -> Complexes:
    """The Fourier transform of an eccentric mass's vertical force, m r ω² cos φ, in N·s.

    The mass spins evenly up to the top frequency and back to rest.
    """
    times_s = np.minimum(np.arange(size) / rate_hz, sweep_s)
    past_top_s = np.maximum(times_s - sweep_s / 2, 0)
    hz = 2 * top_hz / sweep_s * (times_s - 2 * past_top_s)
    turns = top_hz / sweep_s * (times_s**2 - 2 * past_top_s**2)
    force = FORCE_N * (hz / top_hz) ** 2 * np.cos(2 * np.pi * turns + start_rad)
    return np.asarray(fft.rfft(force) / rate_hz)
