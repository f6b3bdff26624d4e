"""Each kernel in plain SciPy and NumPy: what it must equal, and what stands in for it.

SciPy is imported on first use, because that takes a quarter of a second.
"""

from collections.abc import Callable

import numpy as np

from sweepwatch.arrays import Complexes, Floats

_ROWS_AT_ONCE = 16  # few enough for their spectra to stay in the processor's cache


def rfft(rows: Floats, size: int) -> Complexes:
    from scipy import fft

    return np.asarray(fft.rfft(rows, size))


def irfft(spectra: Complexes | Floats, size: int) -> Floats:
    from scipy import fft

    return np.asarray(fft.irfft(spectra, size))


def lag_filter(filters: Floats, samples: int, count: int, step: int) -> Callable[[Floats], Floats]:
    """The twin of `LagFilter`, by one transform of each whole record."""
    from scipy.fft import next_fast_len

    lags = count * step
    size = next_fast_len(samples + lags, real=True)
    offsets = np.arange(size)
    offsets[lags:] -= size
    responses = rfft(filters[:, offsets % filters.shape[1]], size).astype(np.complex64)[:, None]

    def apply(records: Floats) -> Floats:
        kept = np.empty((len(filters), len(records), count), np.float32)
        for first in range(0, len(records), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            with np.errstate(invalid="ignore", over="ignore"):  # a bad channel just comes out NaN
                mean = records[rows].mean(axis=1, keepdims=True, dtype=np.float64)
                spectra = rfft(records[rows] - mean.astype(np.float32), size) * responses
            kept[:, rows] = irfft(spectra, size)[..., :lags:step]
        return kept

    return apply


def decode_in_place(samples: Floats, coding: str) -> None:
    """An IBM float is a sign, a power of 16 in excess-64, and a 24-bit fraction."""
    if coding == ">f4":
        samples[...] = samples.view(">f4").astype(np.float32)
        return
    word = samples.view(">u4").astype(np.int64)
    fraction = np.copysign((word & 0xFFFFFF) / 2**24, -(word >> 31))
    with np.errstate(over="ignore"):  # IBM's exponents reach further than float32's
        samples[...] = fraction * 16.0 ** ((word >> 24 & 0x7F) - 64)
