"""Exact wavefields of a Ricker wavelet in uniform rock, summed over frequency and wavenumber."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

RATE_HZ, SIZE, LEAD = 2000, 2048, 100
_TIMES_S = (np.arange(SIZE) - LEAD) / RATE_HZ
_DAMPING = 8.0  # per second: it keeps the Rayleigh pole off the axis, and is taken out again


@dataclass(frozen=True)
class Rock:
    """Q is Kjartansson's constant Q, and the speeds are those at half the top frequency."""

    vp: float
    vs: float
    top_hz: float
    qp: float = np.inf
    qs: float = np.inf
    density: float = 2200.0

    @property
    def omega(self):
        hz = fft.rfftfreq(SIZE, 1 / RATE_HZ)
        return 2 * np.pi * hz[hz < 1.5 * self.top_hz, None] - 1j * _DAMPING

    def speed(self, at_reference, q):
        power = np.arctan(1 / q) / np.pi
        scaled = 1j * self.omega / (np.pi * self.top_hz)
        return at_reference * np.cos(np.pi * power / 2) * scaled**power

    def velocity(self, displacement):
        """From frequency × receiver to receiver × time."""
        squared = (np.pi * 0.4 * self.top_hz * _TIMES_S) ** 2
        wavelet = fft.rfft((1 - 2 * squared) * np.exp(-squared - _DAMPING * _TIMES_S))
        spectra = (1j * self.omega * displacement).T * wavelet[: len(self.omega)]
        return (fft.irfft(spectra, SIZE) * np.exp(_DAMPING * _TIMES_S))[:, LEAD:]

    def explosion(self, x_m, z_m, point):
        """Vertical velocity in a whole space, at these distances from the source."""
        speed, r = self.speed(self.vp, self.qp), np.hypot(x_m, z_m)
        k = self.omega / speed
        if point:
            slope = (1j * k + 1 / r) * np.exp(-1j * k * r) / (4 * np.pi * r)
        else:
            slope = k * special.hankel2(1, k * r) / 4j
        return self.velocity(slope / (self.density * speed**2) * z_m / r)

    def lamb(self, x_m, z_m):
        """Vertical velocity in a half space under a downward line force."""
        vp, vs = self.speed(self.vp, self.qp), self.speed(self.vs, self.qs)
        step, most = 2 * np.pi / (1.5 * self.vp), 12 * np.pi * self.top_hz / self.vs
        k = np.arange(step / 2, most, step)
        down_p, down_s = (np.sqrt(k**2 - (self.omega / each) ** 2) for each in (vp, vs))
        bent = 2 * k**2 - (self.omega / vs) ** 2
        weight = down_p / (bent**2 - 4 * k**2 * down_p * down_s) * np.exp(-((1.5 * k / most) ** 8))
        sums = [
            (weight * (bent * np.exp(-down_p * z) - 2 * k**2 * np.exp(-down_s * z))) @ np.cos(k * x)
            for x, z in zip(x_m, z_m, strict=True)
        ]
        return self.velocity(np.transpose(sums) * step / (np.pi * self.density * vs**2))
