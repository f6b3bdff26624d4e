"""Readers that correct another's samples: for their times, and for a large constant offset."""

import copy
import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import Reader, Slip, as_slice, listed, missing, overlap
from sweepwatch.quality import Quality

# A Kaiser-windowed sinc of 32 taps, good to 1e-4 of the amplitude up to 0.4 of the rate.
_REACH, _KAISER_BETA, _PHASES = 16, 9.0, 16384
_AT_ONCE = 2**15  # samples
_OPENING, _OPENING_CHANNELS = 64, 4096
_WHOLE_IN_FLOAT32 = 2**24
_WIDE_VALUES = 2**21  # read at once in float64


class OnGrid(Reader):
    """Channels that slip are interpolated at the grid's times, and untimed ones are missing.

    Where no channel is timed, the fault is the whole recording's and the samples stay.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader, layout = reader, reader.layout
        self.extents, self.by_channel = reader.extents, reader.by_channel
        if len(layout.untimed) == layout.channels:
            layout = replace(layout, problem=Quality.TIMING, untimed=frozenset())
        if reader.slips:
            most = max(each.most(layout.samples) for each in reader.slips.values())
            note = f"{listed(reader.slips)}: moved onto the grid, by up to {most:.2g} samples"
            layout = replace(layout, notes=(*layout.notes, note))
        self.layout = layout

    def read(self, channels: range, samples: range) -> Floats:
        slips, total = self._reader.slips, self.layout.samples
        most = max((slips[each].most(total) for each in channels if each in slips), default=0)
        margin = 3 * _REACH + math.ceil(most) if most else 0
        near = range(max(samples.start - margin, 0), min(samples.stop + margin, total))
        data, wanted = self._reader.read(channels, near), overlap(near.start, len(near), samples)[0]
        for row, channel in zip(data, channels, strict=True):
            if channel in self.layout.untimed:
                row.fill(np.nan)
            elif slip := slips.get(channel):
                places = (np.arange(samples.start, samples.stop) - slip.late) / (1 + slip.drift)
                # A clock that runs fast stops short of the grid's end: its last value is held.
                row[wanted] = _moved(row, np.clip(places, -0.49, total - 0.51) - near.start)
        return np.ascontiguousarray(data[:, wanted])


def retimed(reader: Reader, rate_hz: Fraction) -> Reader:
    """The same samples, as drifting against a grid of a slightly different rate."""
    twin, ratio = copy.copy(reader), float(rate_hz / reader.layout.rate_hz)
    slips = (reader.slips.get(channel, Slip(0)) for channel in range(reader.layout.channels))
    twin.slips = {n: Slip(s.late * ratio, (1 + s.drift) * ratio - 1) for n, s in enumerate(slips)}
    twin.layout = replace(reader.layout, rate_hz=rate_hz)
    return twin


def _moved(source: Floats, places: Floats) -> Floats:
    """Each unbroken run is interpolated by itself, so that a gap grows no wider."""
    moved = np.full(len(places), np.nan, np.float32)
    edges = np.flatnonzero(np.diff(np.isfinite(source), prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        part = slice(*np.searchsorted(places, [first - 0.501, stop - 0.499]))
        moved[part] = _interpolated(source[first:stop], places[part] - first)
    return moved


@cache
def _kernels() -> Floats:
    away = np.arange(1 - _REACH, _REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    kernels = np.sinc(away) * np.i0(_KAISER_BETA * np.sqrt(1 - (away / _REACH) ** 2))
    return np.asarray(kernels / kernels.sum(axis=1, keepdims=True))


def _interpolated(run: Floats, places: Floats) -> Floats:
    """An unbroken run at `places`, which lie within half a sample of it."""
    padded = np.pad(run.astype(float), _REACH, "reflect", reflect_type="odd")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * _REACH)
    before = np.floor(places).astype(np.int64)
    phases = np.rint((places - before) * _PHASES).astype(np.int64)
    values = np.empty(len(places))
    for first in range(0, len(places), _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        values[part] = np.einsum("ij,ij->i", around[before[part] + 1], _kernels()[phases[part]])
    # Flat tops stay flat, or a clipped channel would pass for a sound one.
    for rail, limit in ((run.max(), np.minimum), (run.min(), np.maximum)):
        railed = padded == rail
        if (railed[:-2] & railed[1:-1] & railed[2:]).any():
            values = limit(values, rail)
            values[railed[before + _REACH] | railed[before + _REACH + 1]] = rail
    return values


class Centred(Reader):
    """Channels less a constant so large that, in float32, it would round their signal away."""

    def __init__(self, reader: Reader, wide: Reader, offsets: Floats) -> None:
        self._wide, self._offsets = wide, offsets
        self.extents, self.slips, self.by_channel = reader.extents, reader.slips, reader.by_channel
        note = (
            f"{listed(np.flatnonzero(offsets).tolist())}: a constant of up to "
            f"{np.abs(offsets).max():.3g} is taken off, to keep the signal's precision"
        )
        self.layout = replace(reader.layout, notes=(*reader.layout.notes, note))

    def read(self, channels: range, samples: range) -> Floats:
        data, step = missing(channels, samples), max(_WIDE_VALUES // len(channels), 1)
        for at in range(0, len(samples), step):
            values = self._wide.read(channels, samples[at : at + step])
            data[:, at : at + step] = values - self._offsets[as_slice(channels), None]
        return data


def centred(reader: Reader, first: int) -> Reader:
    """The reader itself, unless the samples from `first` on show such a constant."""
    if (wide := reader.widened()) is None:
        return reader
    rows, opening = range(reader.layout.channels), range(first, reader.layout.samples)[:_OPENING]
    blocks = (rows[at : at + _OPENING_CHANNELS] for at in rows[::_OPENING_CHANNELS])
    offsets = np.concatenate([_offsets(wide.read(block, opening)) for block in blocks])
    return Centred(reader, wide, offsets) if offsets.any() else reader


def _offsets(opening: Floats) -> Floats:
    level, spread = np.fmin.reduce(opening, axis=1), np.fmax.reduce(opening, axis=1)
    spread -= level
    size = np.abs(level)
    # Either whole counts are lost, or float32 leaves the signal fewer than eight bits.
    counts_lost = (size > _WHOLE_IN_FLOAT32) & (spread < size / 2**6)
    return np.where(counts_lost | ((spread > 0) & (spread < size / 2**16)), level, 0)
