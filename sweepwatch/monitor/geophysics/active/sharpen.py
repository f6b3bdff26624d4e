"""The last step of a swept time shift: from the deconvolved answer to the Cramér–Rao bound.

Most of an orbital sweep's timing lies just below its top, where a sweep that goes up and down
has deep notches. Deconvolution is exact there but amplifies noise. The plain correlation does
not, so each shot's correlation is timed against what the baseline's earth predicts for that
shot's own sweep, and the two times are subtracted.
"""

import numpy as np
from scipy import fft

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms
from sweepwatch.monitor.geophysics.active.gather import CORRELATED, Gather
from sweepwatch.monitor.geophysics.active.weights import SpectralModel
from sweepwatch.monitor.geophysics.spectra import TINY, advance, dot, ramp, smooth

_ITERATIONS = 10
_HOLD = 20.0  # a spectral peak this far above the plateau's power is a steady tone
_MODEL_ERROR = 1.15  # the earth is fitted, not known; calibrated on synthetic surveys


def fit_earth(baseline: Gather, window: Floats, pulse: float) -> Floats:
    """The impulse response that explains the correlation, and is zero where only noise is seen.

    Conjugate gradients, preconditioned so that the arrivals' peaks fill in before their skirts.
    """
    grid, size = baseline.grid, baseline.grid.fft_size
    unit = np.abs(baseline.traces).max(axis=1, keepdims=True) + TINY
    traces = baseline.traces / unit
    noise = (noise_rms(traces, grid)[:, None] ** 2).astype(np.float32) + 1e-12
    power = smooth(traces**2, 1.5 * pulse).astype(np.float32) + 1e-20
    nearby = np.sqrt(smooth(power**2, 10 * pulse) * 6).astype(np.float32)
    support = ramp(power / noise / 2 - 1) * np.minimum(power / (nearby + 1e-20), 1) ** 0.4

    white = noise / baseline.noise_gain().mean(axis=1, keepdims=True)
    strength = dot(traces, traces * window) / np.mean(baseline.wavelet() ** 2, axis=1)
    damping = 0.5 * white * (dot(window, window) / (strength + 1e-12))[:, None]
    normal = baseline.wavelet(CORRELATED) + damping
    inverse = (1 / (smooth(normal, size / pulse / 6) + 0.05)).astype(np.float32)

    def filtered(rows: Floats, gain: Floats) -> Floats:
        result: Floats = fft.irfft(fft.rfft(rows, size) * gain, size)[:, : grid.count]
        return result

    residual = baseline.layers[CORRELATED] / unit
    earth, direction = np.zeros_like(residual), np.zeros_like(residual)
    before = np.ones(len(residual), np.float32)
    for _ in range(_ITERATIONS):
        scaled = support * filtered(residual * support, inverse)
        now = dot(residual, scaled)
        direction = scaled + (now / (before + 1e-20))[:, None] * direction
        pushed = filtered(direction, normal)
        stride = (now / (dot(direction, pushed) + 1e-20))[:, None]
        earth += stride * direction
        residual, before = residual - stride * pushed, now
    return np.asarray(earth)


def sharpen(
    model: SpectralModel, earth: Floats, window: Floats, unit: Floats, lag: Floats
) -> tuple[Floats, Floats]:
    """A correction to `lag` and its variance, in samples. `model` is in multiples of `unit`."""
    baseline, monitor, grid = model.pair.baseline, model.pair.monitor, model.pair.grid
    size, bins = grid.fft_size, len(grid.frequencies_hz)
    omega = (2 * np.pi * fft.rfftfreq(size)).astype(np.float32)
    site, spectrum = model.site_power(bins), fft.rfft(earth, size)
    kernel = fft.rfft(earth * window, size) * (1j * omega * model.reliability(bins) / site)
    kernel /= np.abs(kernel).max(axis=1, keepdims=True) + TINY

    def phase(arrivals: Complexes) -> tuple[Floats, Floats]:
        product = kernel.conj() * arrivals
        slope = np.abs(product.imag @ omega) + 1e-15
        return -product.real.sum(axis=1) / slope, slope

    def timed(gather: Gather, moved: Complexes | float) -> tuple[Floats, Floats]:
        seen, slope = phase(fft.rfft(gather.layers[CORRELATED] / unit, size) * moved)
        predicted, _ = phase(spectrum * gather.wavelet(CORRELATED))
        spread = dot(np.abs(kernel) ** 2, site * gather.noise_gain(CORRELATED)) * size / 2
        return seen - predicted, spread / slope**2

    old, old_variance = timed(baseline, 1.0)
    new, new_variance = timed(monitor, advance(lag, bins, size))
    # A hold is one steady tone, in which the window's arrival cannot be told from any other.
    held = (baseline.wavelet(CORRELATED) + monitor.wavelet(CORRELATED)).max(axis=1) > _HOLD
    crowded = dot(earth, earth * window) < 0.99 * dot(earth, earth)
    return new - old, np.where(held & crowded, 1e9, (new_variance + old_variance) * _MODEL_ERROR)


def trust(step: Floats, variance: Floats, least: Floats) -> Floats:
    """1 while noise can explain the correction; 0 once it must come from another arrival."""
    expected = np.sqrt(np.maximum(variance - least, 0.3 * variance)) + TINY
    return ramp((4.5 - np.abs(step) / expected) / 1.5) * (least < 1.5 * variance)
