"""Tapers, smoothing and peak refinement shared by the methods."""

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.kernels import fft

TINY = 1e-30


def ramp(x: Floats) -> Floats:
    """0 below x = 0, 1 above x = 1, and half a cosine between."""
    rise: Floats = 0.5 - 0.5 * np.cos(np.pi * np.clip(x, 0, 1))
    return rise


def smooth(spectrum: Floats, radius_bins: float) -> Floats:
    """Triangular running mean along the last axis, mirrored at the ends."""
    width = min(max(round(radius_bins), 1), spectrum.shape[-1])
    mirrored = spectrum[..., width - 1 : 0 : -1], spectrum, spectrum[..., -2 : -width - 1 : -1]
    mean = np.concatenate(mirrored, axis=-1, dtype=np.float64)
    for _ in range(2):
        total = np.cumsum(mean, axis=-1)
        mean = total[..., width - 1 :].copy()
        mean[..., 1:] -= total[..., :-width]
    result: Floats = np.maximum(mean, 0) / width**2
    return result


def envelope(traces: Floats) -> Floats:
    count = traces.shape[-1]
    spectra = fft.rfft(traces, fft.fast_size(count + count // 4))
    analytic = np.empty(traces.shape, spectra.dtype)
    analytic.real, analytic.imag = traces, fft.irfft(-1j * spectra, keep=count)
    magnitude: Floats = np.abs(analytic)
    return magnitude


def refine_peaks(rows: Floats, index: Integers) -> Floats:
    """The fractional position of each row's extremum, from a parabola through its neighbours."""
    around = np.clip(index[:, None] + np.arange(-1, 2), 0, rows.shape[1] - 1)
    before, at, after = np.take_along_axis(rows, around, axis=1).astype(np.float64).T
    curvature = before - 2 * at + after
    offset = np.divide(before - after, 2 * curvature, np.zeros_like(at), where=curvature != 0)
    position: Floats = index + np.clip(offset, -0.5, 0.5)
    return position


def segments(traces: Floats, first: Integers, count: int) -> Floats:
    """`count` samples of each row from its own `first`, zero outside the row."""
    before, after = max(-int(first.min()), 0), max(int(first.max()) + count - traces.shape[1], 0)
    padded = np.pad(traces, ((0, 0), (before, after))) if before or after else traces
    windows = np.lib.stride_tricks.sliding_window_view(padded, count, axis=1)
    cut: Floats = windows[np.arange(len(traces)), first + before]
    return cut


def delay(traces: Floats, delay_samples: Floats | float) -> Floats:
    """Move rows later by a fractional number of samples."""
    shifts = np.asarray(delay_samples, np.float64).reshape(-1, 1)
    count = traces.shape[-1]
    size = fft.fast_size(count + int(np.abs(shifts).max()) + 64)
    turn = advance(-shifts, size // 2 + 1, size)
    moved: Floats = fft.irfft(fft.rfft(traces, size) * turn, keep=count)
    return moved


def dot(first: Floats, second: Floats) -> Floats:
    """Row by row."""
    product: Floats = np.einsum("ij,ij->i", first, second)
    return product


def advance(lag: Floats, bins: int, size: int) -> Complexes:
    """What multiplies a `size`-point spectrum to move each row `lag` samples earlier."""
    per_bin = (np.ravel(lag) * (2 * np.pi / size)).astype(np.float32)
    angle = per_bin[:, None] * np.arange(bins, dtype=np.float32)
    turn = np.empty(angle.shape, np.complex64)
    turn.real, turn.imag = np.cos(angle), np.sin(angle)
    return turn


def power_of(spectrum: Complexes) -> Floats:
    return spectrum.real**2 + spectrum.imag**2


def peak_amplitude(rows: Floats) -> Floats:
    peak: Floats = np.maximum(rows.max(axis=1), -rows.min(axis=1))
    return peak


def mean_square(rows: Floats) -> Floats:
    """Along the last axis. In float32, which is much faster, unless that overflows or vanishes."""
    total = np.einsum("...i,...i->...", rows, rows).astype(np.float64)
    if not (np.isfinite(total) & (total > 1e-25)).all():
        total = np.einsum("...i,...i->...", rows, rows, dtype=np.float64)
    return np.asarray(total / rows.shape[-1])
