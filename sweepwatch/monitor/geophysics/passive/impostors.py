"""Tells a short wave from the other things that trigger an array."""

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.passive.condition import Clean
from sweepwatch.monitor.geophysics.spectra import TINY

_AROUND_S = 0.3
_COMPACT_S = 0.11
_LONGEST_COHERENT_S = 0.6


def is_wave(
    clean: Clean, channels: Mask, powers: Floats, band: int, span: slice, cell: int
) -> bool:
    """`powers` are band × triggered channel × cell of `cell` samples; `span` counts cells."""
    cell_s = cell / clean.window.rate_hz
    samples = clean.data[channels, max(span.start * cell - 8, 0) : span.stop * cell + 8]
    if _is_electrical(samples, clean.window.rate_hz) or _is_a_switch(powers, span, cell_s):
        return False
    brief = (span.stop - span.start) * cell_s < _LONGEST_COHERENT_S
    return _is_impulsive(powers[band], span, cell_s) or (brief and _is_coherent(samples))


def _is_electrical(samples: Floats, rate_hz: float) -> bool:
    """It reaches every channel at once, as a spike, a step or white noise."""
    if len(samples) < 3:
        return False
    jumps = np.diff(samples, axis=1) ** 2
    first = (jumps > 0.15 * jumps.max(axis=1, keepdims=True)).argmax(axis=1)
    late = np.abs(first - np.median(first))
    # White noise has a roughness of 2, which a wave that passed an anti-alias filter lacks.
    roughness = np.median(jumps.sum(axis=1) / (samples.var(axis=1) * samples.shape[1] + TINY))
    white = roughness > 1.7 and np.median(samples.std(axis=1)) > 2
    if white and np.mean(late <= max(0.003 * rate_hz, 3)) >= 0.7:
        return True
    excess = np.maximum(jumps - 10 * np.median(jumps, axis=1, keepdims=True), 0)
    share = np.sort(excess, axis=1)[:, -2:].sum(axis=1) / (excess.sum(axis=1) + TINY)
    return bool(np.mean(late <= 1) >= 0.8 and np.median(share) > 0.85)


def _is_a_switch(powers: Floats, span: slice, cell_s: float) -> bool:
    """Something as loud as it goes on, on one side of it only."""
    total, reach = np.median(powers.sum(axis=0), axis=0), round(_AROUND_S / cell_s)
    sides = total[max(span.start - reach, 0) : span.start], total[span.stop : span.stop + reach]
    if min(map(len, sides)) < reach // 2:
        return False
    quiet, loud = sorted(np.median(side) for side in sides)
    return bool(loud > 10 * quiet and loud > 0.25 * total[span].max())


def _is_impulsive(powers: Floats, span: slice, cell_s: float) -> bool:
    """Its energy comes in a moment, or at least comes suddenly and then dies away."""
    reach = round(_AROUND_S / cell_s)
    part = powers[:, max(span.start - reach, 0) : span.stop + reach]
    part = np.maximum(part - 3 * np.quantile(powers, 0.25, axis=1, keepdims=True), 0)
    part = ndimage.uniform_filter1d(part / (part.sum(axis=1, keepdims=True) + TINY), 3, axis=1)
    lags_s = (np.arange(part.shape[1]) - part.argmax(axis=1)[:, None]) * cell_s
    at_peak = (part * (np.abs(lags_s) < 0.03)).sum(axis=1)
    come = np.cumsum(part, axis=1)
    early, middle, late = ((come < share).sum(axis=1) * cell_s for share in (0.05, 0.5, 0.95))
    compact = np.median(at_peak) > 0.45 or np.median(late - early) < _COMPACT_S
    return bool(compact or np.median(late - middle) > 1.8 * np.median(middle - early))


def _is_coherent(samples: Floats) -> bool:
    if len(samples) < 3:
        return False
    spectra = fft.rfft(samples / (np.linalg.norm(samples, axis=1, keepdims=True) + TINY))
    likeness = np.abs(fft.irfft(spectra[1:] * spectra[:-1].conj(), samples.shape[1])).max(axis=1)
    return bool(np.median(likeness) > 0.7)
