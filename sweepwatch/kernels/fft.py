"""Real FFTs along the last axis: compiled for many float32 rows, and NumPy's for the rest.

scipy.fft is half as fast on many rows, and takes a quarter of a second to import.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.kernels import twins
from sweepwatch.kernels.native import LANES, aligned, run
from sweepwatch.kernels.selection import is_compiled

_FEWEST_ROWS = 8
_CACHED = 160  # complex numbers of each of 16 rows
_LONGEST = 32_768  # beyond it, 16 rows are far from fitting the cache


@lru_cache(maxsize=256)
def fast_size(least: int) -> int:
    """The smallest even size from `least` up that has no prime factor above five."""
    odd: Iterator[int] = (3**threes * 5**fives for threes in range(14) for fives in range(10))
    return min(part << max(((int(least) - 1) // part).bit_length(), 1) for part in odd)


def rfft(rows: Floats, size: int | None = None) -> Complexes:
    size = size or rows.shape[-1]
    if rows.dtype == np.float32 and _suits(rows, size):
        if not is_compiled():
            return twins.rfft(rows, size)
        spectra: Complexes = _transform(rows[:, :size], size, size + 2).view(np.complex64)
        return spectra
    # Without a norm, NumPy works in double precision whatever it is given.
    return np.fft.rfft(rows, size, norm="forward") * size


def irfft(
    spectra: Complexes | Floats,
    size: int | None = None,
    keep: int | None = None,
    gain: Floats | None = None,
) -> Floats:
    """The first `keep` samples, or all, after a real `gain` for all rows or for each."""
    size = size or 2 * (spectra.shape[-1] - 1)
    many = spectra.dtype in (np.complex64, np.float32) and _suits(spectra, size)
    quick = many and is_compiled()
    if gain is not None and not (quick and gain.size == gain.shape[-1] == size // 2 + 1):
        spectra, gain = spectra * gain.astype(spectra.real.dtype, copy=False), None
    if not quick:
        return (twins.irfft(spectra, size) if many else np.fft.irfft(spectra, size))[..., :keep]
    pairs = np.ascontiguousarray(spectra[:, : size // 2 + 1], np.complex64).view(np.float32)
    gains = np.ones(size // 2 + 1, np.float32) if gain is None else gain.astype(np.float32)
    return _transform(pairs, size, min(keep or size, size), gains)


def _suits(rows: NDArray[Any], size: int) -> bool:
    many = rows.ndim == 2 and len(rows) >= _FEWEST_ROWS
    return many and size <= _LONGEST and size == fast_size(size)


def _transform(
    rows: NDArray[Any], size: int, wanted: int, gain: Floats | None = None
) -> NDArray[Any]:
    """Forward or, with a gain, inverse."""
    if rows.strides[1] != 4 or rows.strides[0] % 4:
        rows = rows.copy()
    result = np.empty((len(rows), wanted), np.float32)
    run(
        "many_rows.transform",
        *(rows, rows.strides[0] // 4, rows.shape[1], result, wanted, len(rows)),
        *((False, 0) if gain is None else (True, gain)),
        *_plan(size // 2),
        aligned((size + 2 + LANES) * LANES),
    )
    return result


@lru_cache(maxsize=64)
def _plan(half: int) -> tuple[int, Complexes, Integers, Integers]:
    levels, order = [], np.zeros(1, np.intp)
    for radix in (5, 3, 4, 2):
        while (span := half // len(order)) % radix == 0:
            levels.append((radix, span))
            order = (order + span // radix * np.arange(radix)[:, None]).ravel()
    # Once the spans fit the nearest cache, each is finished before the next is begun.
    passes = [(radix, 0, half, span) for radix, span in levels if span > _CACHED]
    rest = levels[len(passes) :]
    block = rest[0][1] if rest else half
    for first in range(0, half, block):
        passes += [(radix, first, first + block, span) for radix, span in rest]
    roots = np.exp(-1j * np.pi * np.arange(2 * half) / half).astype(np.complex64)
    return half, roots, np.append(passes, 0).astype(np.intp), np.append(order, half)
