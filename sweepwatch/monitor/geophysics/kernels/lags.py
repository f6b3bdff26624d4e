"""The first few lags of a long convolution.

The record is cut into pieces that fit the cache. Their spectra, each times its own piece of
the filter, are summed, so one short inverse transform gives all the lags that are kept. Two pieces
ride in one complex transform, and no pass ever sorts a spectrum, since a product needs no order.
"""

from functools import lru_cache

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.kernels.compiled import compiled
from sweepwatch.monitor.geophysics.kernels.lanes import (
    LANES,
    even_lanes,
    load,
    load_apart,
    odd_lanes,
    store,
    times_conjugate,
    zip_high,
    zip_low,
)


class LagFilter:
    """Circular `filters` (layer × time), for records of `samples`, keeping every `step`-th lag."""

    def __init__(self, filters: Floats, samples: int, count: int, step: int = 1) -> None:
        self._samples, self._count, self._step = samples, count, step
        lags, layers = count * step, len(filters)
        smallest = max(int(lags + 4 * LANES).bit_length(), 7)
        size = min(
            (2**power for power in range(smallest, smallest + 4)),
            key=lambda size: _cost(size, lags, samples),
        )
        self._hop = (size - lags) // LANES * LANES
        self._twiddles = _twiddles(size)
        offsets = np.arange(size)
        offsets[lags:] -= size
        pairs = -(-samples // (2 * self._hop))
        self._spectra = _aligned(pairs, layers, 2 * size)
        work = _aligned(size // LANES, 2, LANES)
        ones = np.tile(np.repeat(np.array([1, 0], np.float32), LANES), (1, size // LANES))
        for pair, spectra in enumerate(self._spectra):
            for layer, taps in enumerate(filters):
                for part, sign in enumerate((1, -1)):
                    piece = taps.take(offsets - (2 * pair + part) * self._hop, mode="wrap")
                    work[:, part] = (sign / size * piece).reshape(-1, LANES)
                _add_spectrum(work.reshape(-1), self._twiddles, ones, spectra[layer : layer + 1])

    def __call__(self, records: Floats) -> Floats:
        """Channel × time, each less its mean, to layer × channel × lag."""
        if records.shape[1] != self._samples:
            raise ValueError(f"the filter is for {self._samples} samples, not {records.shape[1]}")
        _, layers, floats = self._spectra.shape
        lags = np.empty((layers, len(records), self._count), np.float32)
        records = np.ascontiguousarray(records, np.float32).view()
        records.flags.writeable = False  # one compiled version serves both kinds of array
        _filter_rows(
            records,
            self._spectra,
            self._twiddles,
            self._hop,
            self._step,
            _aligned(2 * self._hop),
            _aligned(layers + 1, floats),
            lags,
        )
        return lags


def _cost(size: int, lags: int, samples: int) -> float:
    return float(size * np.log2(size) * (-(-samples // (2 * (size - lags - LANES))) + 2))


def _aligned(*shape: int) -> Floats:
    count = int(np.prod(shape))
    spare = np.zeros(count + LANES, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + count].reshape(shape)


@lru_cache(maxsize=4)
def _twiddles(size: int) -> Floats:
    """Value h + j serves butterfly j of span h; the last three serve those within a value."""
    values, lane = size // LANES, np.arange(LANES)
    turns = np.zeros((values + 3, LANES))
    for span in (2**power for power in range(values.bit_length() - 1)):
        turns[span : 2 * span] = np.arange(span * LANES).reshape(span, LANES) / (2 * span * LANES)
    turns[values:] = [(lane >> level + 1) / (LANES >> level) for level in range(3)]
    table = _aligned(values + 3, 2, LANES)
    table[:, 0], table[:, 1] = np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)
    return table.reshape(-1)


@compiled
def _add_spectrum(data: Floats, twiddles: Floats, gains: Floats, sums: Floats) -> None:
    """Transform `data`, spoiling it, and add its spectrum times each gain to that gain's sum.

    Decimation in frequency, two levels a pass.
    """
    values = len(data) // (2 * LANES)
    span = values // 2
    while span >= 4:
        half = span // 2
        for base in range(0, values, 2 * span):
            for j in range(half):
                at = base + j
                a, b = load(data, at), load(data, at + half)
                c, d = load(data, at + span), load(data, at + span + half)
                a, c = a + c, (a - c) * load(twiddles, span + j)
                b, d = b + d, (b - d) * load(twiddles, span + half + j)
                turn = load(twiddles, half + j)
                store(data, at, a + b)
                store(data, at + half, (a - b) * turn)
                store(data, at + span, c + d)
                store(data, at + span + half, (c - d) * turn)
        span //= 4
    if span == 2:
        for at in range(0, values, 4):
            for j in range(2):
                a, c = load(data, at + j), load(data, at + j + 2)
                store(data, at + j, a + c)
                store(data, at + j + 2, (a - c) * load(twiddles, 2 + j))
    for at in range(0, values, 2):
        a, b = load(data, at), load(data, at + 1)
        a, b = a + b, (a - b) * load(twiddles, 1)
        for level in range(3):
            a, b = zip_low(a, b), zip_high(a, b)
            a, b = a + b, (a - b) * load(twiddles, values + level)
        a, b = zip_low(a, b), zip_high(a, b)
        a, b = a + b, a - b
        for place in range(at, len(gains) * values, values):
            store(sums, place, load(sums, place) + a * load(gains, place))
            store(sums, place + 1, load(sums, place + 1) + b * load(gains, place + 1))


@compiled
def _backward(data: Floats, twiddles: Floats) -> None:
    """Undoes the transform step by step, but for a factor of the size."""
    values = len(data) // (2 * LANES)
    for at in range(0, values, 2):
        a, b = load(data, at), load(data, at + 1)
        a, b = a + b, a - b
        for level in range(2, -1, -1):
            a, b = (
                even_lanes(a, b),
                times_conjugate(odd_lanes(a, b), load(twiddles, values + level)),
            )
            a, b = a + b, a - b
        a, b = even_lanes(a, b), times_conjugate(odd_lanes(a, b), load(twiddles, 1))
        store(data, at, a + b)
        store(data, at + 1, a - b)
    half = 2
    while 4 * half <= values:
        span = 2 * half
        for base in range(0, values, 2 * span):
            for j in range(half):
                at, turn = base + j, load(twiddles, half + j)
                a, b = load(data, at), times_conjugate(load(data, at + half), turn)
                c, d = load(data, at + span), times_conjugate(load(data, at + span + half), turn)
                a, b = a + b, a - b
                c, d = (
                    times_conjugate(c + d, load(twiddles, span + j)),
                    times_conjugate(c - d, load(twiddles, span + half + j)),
                )
                store(data, at, a + c)
                store(data, at + half, b + d)
                store(data, at + span, a - c)
                store(data, at + span + half, b - d)
        half *= 4
    for j in range(half if half < values else 0):
        a, b = load(data, j), times_conjugate(load(data, j + half), load(twiddles, half + j))
        store(data, j, a + b)
        store(data, j + half, a - b)


@compiled
def _zero(data: Floats) -> None:
    for index in range(len(data)):  # numba's slice assignment is several times slower
        data[index] = 0


@compiled
def _filter_rows(
    records: Floats,
    spectra: Floats,
    twiddles: Floats,
    hop: int,
    step: int,
    pieces: Floats,
    scratch: Floats,
    lags: Floats,
) -> None:
    samples, work = records.shape[1], scratch[len(lags)]
    sums, filled = scratch[: len(lags)], hop // LANES
    for row in range(len(records)):
        record, total = records[row], np.float32(0)
        for index in range(samples):
            total += record[index]
        mean = total / np.float32(samples)
        _zero(sums.reshape(-1))
        for pair in range(len(spectra)):
            rest = record[2 * hop * pair : 2 * hop * (pair + 1)]
            for index in range(len(rest)):
                pieces[index] = rest[index] - mean
            _zero(pieces[len(rest) :])
            for at in range(filled):
                store(work, at, load_apart(pieces, at, filled + at))
            _zero(work[2 * hop :])
            _add_spectrum(work, twiddles, spectra[pair], sums)
        for layer in range(len(lags)):
            summed, kept = scratch[layer], lags[layer, row]
            _backward(summed, twiddles)
            for index in range(len(kept)):
                lag = np.uint64(index * step)
                kept[index] = summed[lag + (lag & ~np.uint64(LANES - 1))]
