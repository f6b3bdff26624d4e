"""The first few lags of two long convolutions of each record.

The record is cut into pieces that fit the cache. Their spectra, each times its own piece of
the filter, are summed, so one short inverse transform gives all the lags that are kept. Two pieces
ride in each complex forward transform, and both filters' results in the one inverse.
"""

from functools import cache, lru_cache

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.kernels import twins
from sweepwatch.kernels.native import LANES, aligned, run
from sweepwatch.kernels.selection import is_compiled


class LagFilter:
    """Two circular `filters` for records of `samples`, keeping `count` lags `step` apart."""

    def __init__(self, filters: Floats, samples: int, count: int, step: int = 1) -> None:
        self._samples = samples
        make = _CompiledLagFilter if is_compiled() else twins.lag_filter
        self._apply = make(filters, samples, count, step)

    def __call__(self, records: Floats) -> Floats:
        """Channel × time, each less its mean, to filter × channel × lag."""
        if records.shape[1] != self._samples:
            raise ValueError(f"the filter is for {self._samples} samples, not {records.shape[1]}")
        return self._apply(np.ascontiguousarray(records, np.float32))


class _CompiledLagFilter:
    def __init__(self, filters: Floats, samples: int, count: int, step: int) -> None:
        self._count, self._step = count, step
        lags = count * step
        smallest = max(int(lags + 4 * LANES).bit_length(), 9)
        size = min(
            (2**power for power in range(smallest, smallest + 4)),
            key=lambda size: _cost(size, lags, samples),
        )
        self._values, self._hop = size // LANES, (size - lags) // LANES * LANES
        offsets = np.arange(size)
        offsets[lags:] -= size
        first, second = (filters / (2 * size)).astype(np.float32)
        pairs = -(-samples // (2 * self._hop))
        pieces = aligned(pairs, 2, self._values, 2, LANES)
        for pair, spectra in enumerate(pieces):
            starts = (2 * pair + np.arange(2)) * self._hop
            taps = (offsets - starts[:, None]).reshape(2, -1, LANES) % len(first)
            (a, b), (c, d) = first[taps], second[taps]
            # Each filter is a − ib, whose result's real part is wanted: here first ± i second.
            spectra[0, :, 0], spectra[0, :, 1] = a + d, c - b
            spectra[1, :, 0], spectra[1, :, 1] = a - d, -c - b
        run("lags.transform", pieces, 2 * pairs, self._values, _twiddles(self._values))
        self._spectra = aligned(pairs, self._values, 2, 2, LANES)
        self._spectra[:] = pieces.swapaxes(1, 2)

    def __call__(self, records: Floats) -> Floats:
        lags = np.empty((2, len(records), self._count), np.float32)
        tables = self._spectra, self._values, self._hop, _twiddles(self._values), _mirror()
        scratch = aligned(2 * self._values + 1, 2, LANES)
        kept = lags, self._count, self._step
        run("lags.filter_rows", records, *records.shape, *tables, scratch, *kept)
        return lags


def _cost(size: int, lags: int, samples: int) -> float:
    return float(size * np.log2(size) * (-(-samples // (2 * (size - lags - LANES))) + 1))


@lru_cache(maxsize=4)
def _twiddles(values: int) -> Floats:
    """Four for the last levels, two for a span of 4, then three for each butterfly of a span."""
    lane = np.arange(LANES)
    turns = [[(lane >> level) / (2 * LANES >> level) for level in range(4)]]
    turns += [list(np.arange(2 * LANES).reshape(2, LANES) / (4 * LANES))]
    for span in (2**power for power in range(3, values.bit_length())):
        once = np.arange(span * LANES // 4).reshape(-1, 1, LANES) / (span * LANES)
        turns += [list((once * [[1], [2], [3]]).reshape(-1, LANES))]
    angles = 2 * np.pi * np.concatenate(turns)
    table = aligned(len(angles), 2, LANES)
    table[:, 0], table[:, 1] = np.cos(angles), -np.sin(angles)
    return table


@cache
def _mirror() -> Integers:
    """For each float of a spectrum's first two values, where that of the opposite frequency is."""
    # Of their 32 frequencies, the lane gives the low four bits in reverse, and the value the fifth.
    frequency = np.add([int(f"{lane:04b}"[::-1], 2) for lane in range(LANES)], [[0], [LANES]])
    floats = np.arange(4 * LANES).reshape(2, 2, LANES)
    opposite = np.argsort(frequency, axis=None)[-frequency % (2 * LANES)]
    mirror: Integers = floats[opposite // LANES, :, opposite % LANES].transpose(0, 2, 1).copy()
    return mirror
