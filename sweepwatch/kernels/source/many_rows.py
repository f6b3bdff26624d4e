"""A mixed-radix FFT of real rows, 16 rows at a time with one in each lane.

A row of 2 × `half` samples is taken as `half` complex numbers. `roots` are exp(−πi k / half) as
pairs of floats. Each of `passes` is a radix, the first and stop of the values that it works on, and
the span of a butterfly group; a zero ends them. They leave frequency k at place `order[k]`.
"""

from typing import Any

import numpy as np

from sweepwatch.kernels.native import LANES
from sweepwatch.kernels.source.compiler import Floats, Indices, compiled
from sweepwatch.kernels.source.lanes import (
    VALUE,
    conjugate,
    filled,
    load,
    moved,
    scaled,
    store,
    times_conjugate,
    times_i,
    transpose,
)

_TILE = LANES // 2  # values in a square of 16 × 16 floats
_SIN_3 = np.float32(np.sin(2 * np.pi / 3))
_COS_5, _COS_5_TWICE = np.cos(np.array([2, 4]) * np.pi / 5).astype(np.float32)
_SIN_5, _SIN_5_TWICE = np.sin(np.array([2, 4]) * np.pi / 5).astype(np.float32)


def transform(
    source: Floats, stride: int, given: int, target: Floats, wanted: int, rows: int,
    inverse: int, gain: Floats, half: int, roots: Floats, passes: Indices, order: Indices,
    scratch: Floats,
) -> None:  # fmt: skip
    """Rows of `given` floats, padded with zeros, to rows of the first `wanted` of the result."""
    tile, work = scratch, moved(scratch, LANES * LANES)
    for first in range(0, rows, LANES):
        last = min(rows - first, LANES) - 1
        _to_lanes(moved(source, first * stride), stride, last, given, work, 2 * half + 2)
        if inverse:
            _pack(work, half, roots, gain)
        _complex_transform(work, half, roots, passes)
        if not inverse:
            _unpack(work, half, roots, order)
        _to_rows(work, order, inverse, tile, moved(target, first * wanted), wanted, last)


@compiled
def _to_lanes(rows: Floats, stride: int, last: int, given: int, work: Floats, size: int) -> None:
    whole = given // LANES * LANES
    for column in range(0, whole, LANES):
        transpose(moved(rows, column), stride, last, moved(work, column * LANES), LANES, LANES - 1)
    for column in range(whole, given):
        for lane in range(LANES):
            work[column * LANES + lane] = rows[min(lane, last) * stride + column]
    for index in range(given * LANES, size * LANES):
        work[index] = 0


@compiled
def _to_rows(
    work: Floats, order: Indices, inverse: int, tile: Floats, rows: Floats, wanted: int, last: int
) -> None:
    for column in range(0, wanted, LANES):
        for at in range(min((wanted - column + 1) // 2, _TILE)):
            value = load(work, order[column // 2 + at])
            store(tile, at, conjugate(value) if inverse else value)
        if column + LANES <= wanted:
            transpose(tile, LANES, LANES - 1, moved(rows, column), wanted, last)
            continue
        for row in range(last + 1):
            for at in range(wanted - column):
                rows[row * wanted + column + at] = tile[at * LANES + row]


@compiled
def _root(roots: Floats, index: int) -> Any:
    return filled(roots[2 * index], roots[2 * index + 1])


@compiled
def _unpack(work: Floats, half: int, roots: Floats, order: Indices) -> None:
    """From the spectrum of even samples + i × odd ones, to that of the row."""
    store(work, half, load(work, 0))
    for k in range(half // 2 + 1):
        a, b = load(work, order[k]), conjugate(load(work, order[half - k]))
        even, odd = a + b, times_i(b - a) * _root(roots, k)
        store(work, order[k], scaled(even + odd, np.float32(0.5)))
        store(work, order[half - k], scaled(conjugate(even - odd), np.float32(0.5)))


@compiled
def _pack(work: Floats, half: int, roots: Floats, gain: Floats) -> None:
    """The reverse of `_unpack`, conjugated and scaled so that a forward transform inverts."""
    for lane in range(LANES, VALUE):  # the first and last frequencies are real
        work[lane] = work[VALUE * half + lane] = 0
    scale = np.float32(0.5 / half)
    for k in range(half // 2 + 1):
        a = scaled(load(work, k), scale * gain[k])
        b = scaled(conjugate(load(work, half - k)), scale * gain[half - k])
        even, odd = a + b, times_i(times_conjugate(a - b, _root(roots, k)))
        store(work, k, conjugate(even + odd))
        store(work, half - k, even - odd)


@compiled
def _complex_transform(work: Floats, half: int, roots: Floats, passes: Indices) -> None:
    at = 0
    while passes[at]:
        radix, first, stop, span = passes[at], passes[at + 1], passes[at + 2], passes[at + 3]
        gap, step, at = span // radix, 2 * half // span, at + 4
        while first < stop:
            data, first = moved(work, first * VALUE), first + span
            if radix == 4:
                _four(data, gap, roots, step)
            elif radix == 5:
                _five(data, gap, roots, step)
            elif radix == 3:
                _three(data, gap, roots, step)
            else:
                _two(data, gap, roots, step)


@compiled
def _put(data: Floats, at: int, value: Any, roots: Floats, root: int) -> None:
    store(data, at, value * _root(roots, root) if root else value)


@compiled
def _two(data: Floats, gap: int, roots: Floats, step: int) -> None:
    for j in range(gap):
        a, b = load(data, j), load(data, j + gap)
        store(data, j, a + b)
        _put(data, j + gap, a - b, roots, j * step)


@compiled
def _three(data: Floats, gap: int, roots: Floats, step: int) -> None:
    for j in range(gap):
        a, b, c = load(data, j), load(data, j + gap), load(data, j + 2 * gap)
        even, odd = a - scaled(b + c, np.float32(0.5)), times_i(scaled(b - c, _SIN_3))
        store(data, j, a + (b + c))
        _put(data, j + gap, even - odd, roots, j * step)
        _put(data, j + 2 * gap, even + odd, roots, 2 * j * step)


@compiled
def _four(data: Floats, gap: int, roots: Floats, step: int) -> None:
    for j in range(gap):
        a, b = load(data, j), load(data, j + gap)
        c, d = load(data, j + 2 * gap), load(data, j + 3 * gap)
        a, c, b, d = a + c, a - c, b + d, times_i(b - d)
        store(data, j, a + b)
        _put(data, j + gap, c - d, roots, j * step)
        _put(data, j + 2 * gap, a - b, roots, 2 * j * step)
        _put(data, j + 3 * gap, c + d, roots, 3 * j * step)


@compiled
def _five(data: Floats, gap: int, roots: Floats, step: int) -> None:
    for j in range(gap):
        a, b, c = load(data, j), load(data, j + gap), load(data, j + 2 * gap)
        d, e = load(data, j + 3 * gap), load(data, j + 4 * gap)
        b, e, c, d = b + e, b - e, c + d, c - d
        store(data, j, a + b + c)
        even = a + scaled(b, _COS_5) + scaled(c, _COS_5_TWICE)
        odd = times_i(scaled(e, _SIN_5) + scaled(d, _SIN_5_TWICE))
        _put(data, j + gap, even - odd, roots, j * step)
        _put(data, j + 4 * gap, even + odd, roots, 4 * j * step)
        even = a + scaled(b, _COS_5_TWICE) + scaled(c, _COS_5)
        odd = times_i(scaled(e, _SIN_5_TWICE) - scaled(d, _SIN_5))
        _put(data, j + 2 * gap, even - odd, roots, 2 * j * step)
        _put(data, j + 3 * gap, even + odd, roots, 3 * j * step)
