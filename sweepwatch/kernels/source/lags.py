"""The inner loops of `LagFilter`. Sizes count values of 16 complex numbers."""

from typing import Any

import numpy as np

from sweepwatch.kernels.native import LANES
from sweepwatch.kernels.source.compiler import Floats, Indices, compiled
from sweepwatch.kernels.source.lanes import (
    VALUE,
    conjugate,
    filled,
    load,
    load_apart,
    moved,
    reversed_lanes,
    store,
)
from sweepwatch.kernels.source.one_row import CACHED, backward, forward, split, split_all


def transform(pieces: Floats, count: int, values: int, twiddles: Floats) -> None:
    """Replace each of `count` pieces by its spectrum."""
    for piece in range(count):
        data = moved(pieces, piece * values * VALUE)
        forward(data, values, twiddles, data)


def filter_rows(
    records: Floats, rows: int, samples: int,
    spectra: Floats, values: int, hop: int, twiddles: Floats, mirror: Indices, scratch: Floats,
    lags: Floats, count: int, step: int,
) -> None:  # fmt: skip
    size, whole = values * VALUE, samples // LANES * LANES
    sums, work, edge = scratch, moved(scratch, size), moved(scratch, 2 * size)
    for row in range(rows):
        record, total = moved(records, row * samples), np.float32(0)
        for index in range(samples):
            total += record[index]
        mean = total / np.float32(samples)
        # The record's last few samples, and then what stands for none once the mean is taken off.
        for index in range(2 * LANES):
            edge[index] = record[whole + index] if whole + index < samples else mean
        for index in range(size):
            sums[index] = 0
        for pair in range(-(-samples // (2 * hop))):
            start = 2 * hop * pair
            _first_levels(moved(record, start), whole - start, edge, hop, work, values, twiddles)
            _add_spectrum(work, values, twiddles, moved(spectra, 2 * pair * size), mirror, sums)
        backward(sums, values, twiddles, -(-count * step // LANES))
        for layer in range(2):
            kept = moved(lags, (layer * rows + row) * count)
            _keep(moved(sums, layer * LANES), kept, count, step)


@compiled
def _first_levels(
    record: Floats, whole: int, edge: Floats, hop: int, work: Floats, values: int, twiddles: Floats
) -> None:
    """Two successive pieces of the record, less its mean, are the real and imaginary parts."""
    mean, quarter = filled(edge[LANES], edge[LANES]), values // 4

    def place(piece: int, offset: int) -> Any:
        if offset >= hop or piece + offset > whole:
            return moved(edge, LANES)
        return edge if piece + offset == whole else moved(record, piece + offset)

    def value(at: int) -> Any:
        return load_apart(place(0, at * LANES), place(hop, at * LANES)) - mean

    for j in range(quarter):
        four = value(j), value(j + quarter), value(j + 2 * quarter), value(j + 3 * quarter)
        split(work, j, quarter, twiddles, four)


@compiled
def _add_spectrum(
    work: Floats, values: int, twiddles: Floats, gains: Floats, mirror: Indices, sums: Floats
) -> None:
    """Finish the transform, and add (it × one gain)(f) + conj(it × another)(−f) to `sums`.

    In bit-reversed order, −f is the mirror image of f within its octave.
    """
    block, octave = values // 4, 2
    while block > CACHED:
        split_all(work, values, block, twiddles)
        block //= 4
    for group in range(values // block):
        base = group * block
        forward(moved(work, base * VALUE), block, twiddles, moved(gains, 2 * base * VALUE))
        for at in range(max(base, 2), base + block):
            if at == 2 * octave:
                octave = at
            opposite, value = 3 * octave - 1 - at, load(work, at)
            turned = reversed_lanes(conjugate(value * load(gains, 2 * at + 1)))
            store(sums, at, load(sums, at) + value * load(gains, 2 * at))
            store(sums, opposite, load(sums, opposite) + turned)
    for at in range(2):  # these hold several octaves
        store(sums, at, load(sums, at) + load(work, at) * load(gains, 2 * at))
        store(work, at, conjugate(load(work, at) * load(gains, 2 * at + 1)))
    for index in range(2 * VALUE):
        sums[index] += work[mirror[index]]


@compiled
def _keep(part: Floats, kept: Floats, count: int, step: int) -> None:
    """Every `step`-th of the real parts, or of the imaginary ones."""
    quick = count // VALUE if step == 1 else 0
    for at in range(quick):
        first = moved(part, 2 * at * VALUE)
        store(kept, at, load_apart(first, moved(first, VALUE)))
    for index in range(quick * VALUE, count):
        lag = index * step
        kept[index] = part[lag + (lag & -LANES)]
