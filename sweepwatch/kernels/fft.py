"""Real FFTs along the last axis: compiled for many float32 rows, and NumPy's for the rest.

scipy.fft is half as fast on many rows, and takes a quarter of a second to import.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.kernels.native import LANES, aligned, run

_FEWEST_ROWS = 8
_LONGEST = 32_768  # beyond it, 16 rows are far from fitting the cache


@lru_cache(maxsize=256)
def fast_size(least: int) -> int:
    """The smallest even size from `least` up that has no prime factor above five."""
    odd: Iterator[int] = (3**threes * 5**fives for threes in range(14) for fives in range(10))
    return min(part << max((-(-least // part) - 1).bit_length(), 1) for part in odd)


def rfft(rows: Floats, size: int | None = None) -> Complexes:
    size = size or rows.shape[-1]
    if rows.dtype == np.float32 and _suits(rows, size):
        spectra: Complexes = _transform(rows[:, :size], size, size + 2, False).view(np.complex64)
        return spectra
    # Without a norm, NumPy works in double precision whatever it is given.
    return np.fft.rfft(rows, size, norm="forward") * size


def irfft(spectra: Complexes | Floats, size: int | None = None, keep: int | None = None) -> Floats:
    """The first `keep` samples, or all of them."""
    size = size or 2 * (spectra.shape[-1] - 1)
    if spectra.dtype in (np.complex64, np.float32) and _suits(spectra, size):
        pairs = np.ascontiguousarray(spectra[:, : size // 2 + 1], np.complex64).view(np.float32)
        return _transform(pairs, size, min(keep or size, size), True)
    return np.fft.irfft(spectra, size)[..., :keep]


def _suits(rows: NDArray[Any], size: int) -> bool:
    many = rows.ndim == 2 and len(rows) >= _FEWEST_ROWS
    return many and size <= _LONGEST and size == fast_size(size)


def _transform(rows: NDArray[Any], size: int, wanted: int, inverse: bool) -> NDArray[Any]:
    if rows.strides[1] != 4 or rows.strides[0] % 4:
        rows = rows.copy()
    result = np.empty((len(rows), wanted), np.float32)
    source = rows, rows.strides[0] // 4, rows.shape[1]
    target = result, wanted, len(rows)
    scratch = aligned((size + 2 + LANES) * LANES)
    run("many_rows.transform", *source, *target, inverse, *_plan(size // 2), scratch)
    return result


@lru_cache(maxsize=64)
def _plan(half: int) -> tuple[int, Complexes, Integers, Integers]:
    radices, order = [], np.zeros(1, np.intp)
    for radix in (5, 3, 4, 2):
        while (span := half // len(order)) % radix == 0:
            radices.append(radix)
            order = (order + span // radix * np.arange(radix)[:, None]).ravel()
    roots = np.exp(-1j * np.pi * np.arange(2 * half) / half).astype(np.complex64)
    return half, roots, np.array(radices, np.intp), np.append(order, half)
