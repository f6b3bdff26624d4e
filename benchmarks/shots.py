"""Orbital sweeps through a full-wave earth of `benchmarks.earths`, as a fibre would record them.

Row 0 of a shot is the pilot, and the others are the fibre at `depth_m`. The sweep, the machine
and the noise are drawn from the seed. None of it is known to the processing.
"""

import numpy as np
from scipy import fft

RATE_HZ = 500
_STORED_RATE_HZ, _PULSE_S, _LEAD_S = 1000, 0.0015, 0.04
_START_S, _LISTENING_S = 0.7, 2.3
_DEEP_M = 170
_HIGHEST_HZ = 200  # the recorder's anti-alias filter has closed here


class Shots:
    """`noise` is the fibre's RMS over that of the dry signal at depth. By default it is drawn."""

    def __init__(self, path, well, seed=0, noise=None):
        self.earth, self._well = dict(np.load(path)), well
        self._rng = rng = np.random.default_rng(seed)
        self.sweep_s, self._top_hz = rng.integers(12, 19), rng.uniform(105, 128)
        self._count = fft.next_fast_len(
            int((_START_S + self.sweep_s + _LISTENING_S) * RATE_HZ), True
        )
        self._hz = fft.rfftfreq(self._count, 1 / RATE_HZ)
        self._responses = {}
        deep = self._signal("dry", self._force(1))[self.earth["depth_m"] > _DEEP_M]
        self._level = np.median(deep.std(axis=1)) * (
            rng.uniform(0.3, 0.7) if noise is None else noise
        )
        low, high = rng.uniform((5, 100), (25, 250))
        self._colour = np.sqrt(1 + (low / (self._hz + 2)) ** 2 + (self._hz / high) ** 2)
        peaks = np.abs(self._hz - rng.uniform(20, 125, (4, 1))) < rng.uniform(1, 5, (4, 1))
        self._machinery = self._colour * (1 + 3 * peaks.any(axis=0))
        self._common, self._mains_hz = rng.uniform(0.5, 1.5), rng.choice([50, 60])
        self._fading = rng.normal(size=len(self.earth["depth_m"]))

    def shot(self, state, sense):
        rng, force = self._rng, self._force(sense)
        fibre = self._signal(state, force)
        # A gauge spans two and a half channels.
        white = rng.standard_normal((len(fibre) + 2, self._count), np.float32)
        own = _coloured(white[:-2] * 0.75 + white[1:-1] + white[2:] * 0.75, self._colour)
        self._fading = 0.97 * self._fading + np.sqrt(1 - 0.97**2) * rng.normal(size=len(fibre))
        own *= (np.exp(0.25 * self._fading) * np.where(self._fading > 1.9, 7, 1))[:, None]
        common = _coloured(rng.normal(size=self._count), self._machinery)
        common *= self._common * rng.uniform(0.6, 1.5)
        turns = rng.normal(self._mains_hz, 0.04) * np.arange(self._count) / RATE_HZ + rng.random()
        fibre += self._level * (own + common + 0.6 * np.sin(2 * np.pi * turns))
        pilot = fft.irfft(force[0], self._count)
        pilot += 5e-4 * pilot.std() * rng.normal(size=self._count) * bool(self._level)
        return np.vstack([pilot, fibre]).astype(np.float32)

    def true_shift_s(self, state):
        """By rays, of the leak or the plume alone."""
        return self.earth[f"{self._well}/{state}/shift_s"]

    def _force(self, sense):
        """Vertical and horizontal, as spectra. No two sweeps reach the same speed."""
        rng, fine = self._rng, 4
        share = (np.arange(fine * self._count) / (fine * RATE_HZ) - _START_S) / self.sweep_s
        speed = np.clip(1 - np.hypot(2 * share - 1, 0.01), 0, None) * rng.normal(1, 0.012)
        speed *= 1 + 0.004 * np.sin(rng.uniform(20, 120) * share + rng.uniform(0, 2 * np.pi))
        angle = 2 * np.pi * (np.cumsum(speed) * self._top_hz / (fine * RATE_HZ) + rng.random())
        sizes = 1, rng.uniform(0.03, 0.07), rng.uniform(0.01, 0.03)
        turning = speed**2 * sum(size * np.exp(1j * n * angle) for n, size in enumerate(sizes, 1))
        spectra = fft.rfft([turning.real, sense * turning.imag])[:, : len(self._hz)]
        return (spectra * np.clip((_HIGHEST_HZ - self._hz) / 40, 0, 1)).astype(np.complex64)

    def _signal(self, state, force):
        if state not in self._responses:
            stored = self.earth[f"{self._well}/{state}"][:, 1:]
            spectra = fft.rfft(stored, self._count * _STORED_RATE_HZ // RATE_HZ)
            omega = 2 * np.pi * self._hz
            pulse = np.exp(-((omega * _PULSE_S / 2) ** 2) - 1j * omega * _LEAD_S)
            to_point_source = (np.sqrt(1j * self._hz) / pulse).astype(np.complex64)
            self._responses[state] = spectra[..., : len(omega)] * to_point_source
        return fft.irfft(np.einsum("fck,fk->ck", self._responses[state], force), self._count)


def _coloured(white, colour):
    noise = fft.irfft(fft.rfft(white) * colour.astype(np.float32), white.shape[-1])
    return noise / noise.std()
