"""Gabor deconvolution with an operator frozen on the baseline.

An operator fitted to each survey would move the phase between surveys. This one is zero-phase,
comes from the baseline alone, and is applied unchanged to both.
"""

from dataclasses import replace

import numpy as np

from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import Pair
from sweepwatch.monitor.geophysics.spectra import TINY, smooth

_PANELS = 12
_STABILITY = 0.1  # of each panel's strongest amplitude


def gabor_whiten(pair: Pair) -> Pair:
    """Flatten the spectrum panel by panel, undoing attenuation but keeping the decay with time."""
    grid, baseline = pair.grid, pair.old
    centres = np.linspace(0, grid.count - 1, _PANELS)
    panels = np.exp(-(((np.arange(grid.count) - centres[:, None]) / centres[1]) ** 2))
    panels = (panels / panels.sum(axis=0)).astype(np.float32)
    size = grid.fft_size
    spectra = fft.rfft(np.stack([pair.old, pair.new]), size)
    whitened = np.zeros((2, *baseline.shape), np.float32)
    gain = np.zeros(spectra.shape[1:], np.float32)
    energy = np.square(baseline, dtype=np.float64) @ panels.T + TINY
    for panel, share in zip(panels, (energy / energy.sum(axis=1, keepdims=True)).T, strict=True):
        amplitude = np.sqrt(smooth(np.abs(fft.rfft(baseline * panel, size)) ** 2, size / 60))
        amplitude /= amplitude.max(axis=1, keepdims=True) + TINY
        operator = (amplitude / (amplitude**2 + _STABILITY**2)).astype(np.float32)
        whitened += panel * fft.irfft(spectra * operator, size)[..., : grid.count]
        gain += share[:, None] * operator
    return replace(
        pair,
        old=whitened[0],
        new=whitened[1],
        wavelet=pair.wavelet * gain,
        old_noise_gain=pair.old_noise_gain * gain**2,
        new_noise_gain=pair.new_noise_gain * gain**2,
    )
