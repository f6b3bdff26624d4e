"""Samples as they lie in a file: one channel after another, or interleaved."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import cut_short, overlap

_SLAB_BYTES = 16 * 2**20


def width(coding: str) -> int:
    """A coding is a NumPy type such as ">f4", or "i3" or "ibm4" after a byte order."""
    return int(coding[-1])


def is_wide(coding: str) -> bool:
    """Whether it holds more digits than float32."""
    return coding[1:] in ("i4", "u4", "i8", "u8", "f8")


def decode(raw: NDArray[np.uint8], coding: str) -> NDArray[Any]:
    """Bytes along the last axis become samples."""
    order, kind = coding[0], coding[1:]
    if kind == "ibm4":
        words = raw.view(f"{order}u4").astype(np.uint32)
        exponents = (words >> 24 & 0x7F).astype(np.int32) * 4 - 280
        sizes = np.ldexp((words & 0xFFFFFF).astype(np.float32), exponents)
        return np.where(words >> 31, -sizes, sizes)
    if kind in ("i3", "u3"):
        triples = raw.reshape(*raw.shape[:-1], -1, 3)
        padded = np.zeros((*triples.shape[:-1], 4), np.uint8)
        padded[..., 1:] = triples if order == "<" else triples[..., ::-1]
        values: NDArray[Any] = padded.view(f"<{kind[0]}4")[..., 0] >> 8
        return values
    if kind == "twenty2":
        return _twenty_bit(raw.view(f"{order}i2").reshape(-1, 5))
    return raw.view(coding)


def _twenty_bit(groups: NDArray[np.int16]) -> Floats:
    """SEG-2's code 3: four exponents in one word, then four one's-complement mantissas."""
    exponents = groups[:, :1].astype(np.int32) >> np.arange(0, 16, 4) & 15
    mantissas = groups[:, 1:].astype(np.float32)
    values: Floats = np.ldexp(mantissas + (mantissas < 0), exponents).ravel()
    return values


class Trace(NamedTuple):
    offset: int  # of its first sample, in bytes
    samples: int
    coding: str
    scale: float = 1.0
    lead: int = 0  # samples between the start of the record and its own

    @property
    def end(self) -> int:
        if self.coding.endswith("twenty2"):
            return self.offset + 10 * -(-self.samples // 4)
        return self.offset + self.samples * width(self.coding)


def read_traces(
    path: Path, traces: Sequence[Trace], samples: range, kind: Any = np.float32
) -> Floats:
    data = np.empty((len(traces), len(samples)), kind)
    buffer = np.empty(0, np.uint8)  # one for all, so that it stays in cache
    with path.open("rb", buffering=0) as file:
        for row, trace in zip(data, traces, strict=True):
            own, place = overlap(trace.lead, trace.samples, samples)
            if place.stop - place.start < len(samples):
                row.fill(np.nan)
            if own.start == own.stop:
                continue
            if trace.coding.endswith("twenty2"):
                offset, size = trace.offset, trace.end - trace.offset
            else:
                each = width(trace.coding)
                offset, size = trace.offset + own.start * each, (own.stop - own.start) * each
                own = slice(None)
            if len(buffer) != size:
                buffer = np.empty(size, np.uint8)
            if os.preadv(file.fileno(), [buffer.data], offset) < size:
                raise cut_short(offset + size, path.stat().st_size)
            row[place] = decode(buffer, trace.coding)[own]
            if trace.scale != 1:
                row *= np.float32(trace.scale)
    return data


def trace_values(path: Path, traces: Sequence[Trace], number: int) -> Floats:
    trace = traces[number]
    return read_traces(path, [trace], range(trace.samples), np.float64).ravel()


def read_interleaved(
    path: Path,
    blocks: Iterable[tuple[int, int]],
    total: int,
    coding: str,
    channels: range,
    samples: range,
    kind: Any = np.float32,
) -> Floats:
    """`blocks` are the offset and the rows of each stretch, and a row has `total` channels."""
    data = np.empty((len(channels), len(samples)), kind)
    each, size, first = width(coding), path.stat().st_size, 0
    row_bytes = each * total
    step = max(_SLAB_BYTES // row_bytes, 1)
    for offset, rows in blocks:
        if offset + rows * row_bytes > size:
            raise cut_short(offset + rows * row_bytes, size)
        own = overlap(first, rows, samples)[0]
        for row in range(own.start, own.stop, step):
            # Mapped, so that only the pages with these channels are read.
            shape = min(step, own.stop - row), row_bytes
            slab = np.memmap(path, np.uint8, "r", offset + row * row_bytes, shape)
            wanted = np.array(slab[:, each * channels.start : each * channels.stop])
            at = first + row - samples.start
            data[:, at : at + shape[0]] = decode(wanted, coding).T
        first += rows
    return data
