"""Gabor deconvolution with an operator frozen on the baseline.

An operator fitted to each survey would move the phase between surveys. This one is zero-phase,
comes from the baseline alone, and is applied unchanged to both.
"""

import numpy as np

from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import EqualisedPair
from sweepwatch.monitor.geophysics.spectra import TINY, smooth

_PANELS = 12  # Gaussian windows that sum to one (tuned)
_STABILITY = 0.1  # of each panel's strongest amplitude (tuned)
_SMOOTHING_PARTS = 60  # of the rate (tuned)


def gabor_whiten(pair: EqualisedPair) -> EqualisedPair:
    """Flatten the spectrum panel by panel, undoing attenuation but keeping the decay with time.

    Each panel's operator is A / (A² + μ²), for the baseline's smoothed amplitude spectrum A in
    that panel, scaled to a peak of 1, and the stability factor μ (Spackman 2019, §5.3.2).
    """
    grid, baseline = pair.grid, pair.baseline_traces
    centres = np.linspace(0, grid.count - 1, _PANELS)
    panels = np.exp(-(((np.arange(grid.count) - centres[:, None]) / centres[1]) ** 2))
    panels = (panels / panels.sum(axis=0)).astype(np.float32)
    size = grid.fft_size
    spectra = fft.rfft(np.stack([pair.baseline_traces, pair.monitor_traces]), size)
    whitened = np.zeros((2, *baseline.shape), np.float32)
    gain = np.zeros(spectra.shape[1:], np.float32)
    energy = np.square(baseline, dtype=np.float64) @ panels.T + TINY
    for panel, share in zip(panels, (energy / energy.sum(axis=1, keepdims=True)).T, strict=True):
        amplitude = np.sqrt(
            smooth(np.abs(fft.rfft(baseline * panel, size)) ** 2, size / _SMOOTHING_PARTS)
        )
        amplitude /= amplitude.max(axis=1, keepdims=True) + TINY
        operator = (amplitude / (amplitude**2 + _STABILITY**2)).astype(np.float32)
        whitened += panel * fft.irfft(spectra * operator, size)[..., : grid.count]
        gain += share[:, None] * operator
    return pair.after(whitened[0], whitened[1], gain)
