"""A complex power-of-two FFT along one row, 16 neighbouring samples at a time.

The forward transform leaves the spectrum in bit-reversed order, and the inverse starts from it.
Sizes count values of 16 complex numbers, and are at least 8.
"""

from typing import Any

from sweepwatch.kernels.source.compiler import Floats, compiled
from sweepwatch.kernels.source.lanes import (
    VALUE,
    even_lanes,
    load,
    moved,
    odd_lanes,
    prefetch,
    store,
    times_conjugate,
    times_i,
    zip_high,
    zip_low,
)

CACHED = 64  # values that are taken through all remaining levels while in the nearest cache


@compiled
def forward(data: Floats, values: int, twiddles: Floats, needed_next: Floats) -> None:
    """Also fetches twice as many values from `needed_next`, while memory has nothing to do."""
    span = values
    while span >= 8:
        split_all(data, values, span, twiddles)
        span //= 4
    for base in range(0, values if span == 4 else 0, 4):
        for j in range(2):
            a, c = load(data, base + j), load(data, base + j + 2)
            store(data, base + j, a + c)
            store(data, base + j + 2, (a - c) * load(twiddles, 4 + j))
    # Four pairs at once, since each level must wait for the one before it.
    for at in range(0, values, 8):
        a, b, c, d = _load_pairs(data, at)
        for level in range(4):
            for ahead in range(4):
                prefetch(needed_next, 2 * at + 4 * level + ahead)
            turn = load(twiddles, level)
            a, b, c, d = _zip(a, turn), _zip(b, turn), _zip(c, turn), _zip(d, turn)
        _store_pairs(data, at, (a, b, c, d))


@compiled
def backward(data: Floats, values: int, twiddles: Floats, wanted: int) -> None:
    """Undoes `forward` for the first `wanted` values, but for a factor of the size."""
    block = values
    while block > CACHED:
        block //= 4
    for group in range(values // block):
        _backward_cached(moved(data, group * block * VALUE), block, twiddles)
    while block < values:
        block *= 4
        _merge_all(data, values, block, twiddles, wanted)


@compiled
def split_all(data: Floats, values: int, span: int, twiddles: Floats) -> None:
    """Two levels: each run of `span` values becomes four independent ones."""
    quarter = span // 4
    for group in range(values // span):
        run = moved(data, group * span * VALUE)
        for j in range(quarter):
            a, b = load(run, j), load(run, j + quarter)
            c, d = load(run, j + 2 * quarter), load(run, j + 3 * quarter)
            split(run, j, quarter, twiddles, (a, b, c, d))


@compiled
def split(run: Floats, j: int, quarter: int, twiddles: Floats, four: Any) -> None:
    (a, b, c, d), turns = four, 3 * (quarter + j)
    a, c, b, d = a + c, a - c, b + d, times_i(b - d)
    store(run, j, a + b)
    store(run, j + quarter, (a - b) * load(twiddles, turns + 1))
    store(run, j + 2 * quarter, (c - d) * load(twiddles, turns))
    store(run, j + 3 * quarter, (c + d) * load(twiddles, turns + 2))


@compiled
def _backward_cached(data: Floats, values: int, twiddles: Floats) -> None:
    for at in range(0, values, 8):
        a, b, c, d = _load_pairs(data, at)
        for level in range(3, -1, -1):
            turn = load(twiddles, level)
            a, b, c, d = _unzip(a, turn), _unzip(b, turn), _unzip(c, turn), _unzip(d, turn)
        _store_pairs(data, at, (a, b, c, d))
    span = values
    while span >= 8:
        span //= 4
    for base in range(0, values if span == 4 else 0, 4):
        for j in range(2):
            a = load(data, base + j)
            c = times_conjugate(load(data, base + j + 2), load(twiddles, 4 + j))
            store(data, base + j, a + c)
            store(data, base + j + 2, a - c)
    while span < values:
        span *= 4
        _merge_all(data, values, span, twiddles, span)


@compiled
def _merge_all(data: Floats, values: int, span: int, twiddles: Floats, wanted: int) -> None:
    quarter = span // 4
    for group in range(values // span):
        run = moved(data, group * span * VALUE)
        for j in range(min(quarter, wanted)):
            a, turns = load(run, j), 3 * (quarter + j)
            b = times_conjugate(load(run, j + quarter), load(twiddles, turns + 1))
            c = times_conjugate(load(run, j + 2 * quarter), load(twiddles, turns))
            d = times_conjugate(load(run, j + 3 * quarter), load(twiddles, turns + 2))
            a, b, c, d = a + b, a - b, c + d, times_i(c - d)
            store(run, j, a + c)
            if wanted > quarter:
                store(run, j + quarter, b + d)
                store(run, j + 2 * quarter, a - c)
                store(run, j + 3 * quarter, b - d)


@compiled
def _zip(pair: Any, turn: Any) -> Any:
    a, b = pair[0] + pair[1], (pair[0] - pair[1]) * turn
    return zip_low(a, b), zip_high(a, b)


@compiled
def _unzip(pair: Any, turn: Any) -> Any:
    a, b = pair[0] + pair[1], pair[0] - pair[1]
    return even_lanes(a, b), times_conjugate(odd_lanes(a, b), turn)


@compiled
def _load_pairs(data: Floats, at: int) -> Any:
    def pair(first: int) -> Any:
        return load(data, first), load(data, first + 1)

    return pair(at), pair(at + 2), pair(at + 4), pair(at + 6)


@compiled
def _store_pairs(data: Floats, at: int, pairs: Any) -> None:
    """With the one level that needs no twiddle."""
    for a, b in pairs:
        store(data, at, a + b)
        store(data, at + 1, a - b)
        at += 2
