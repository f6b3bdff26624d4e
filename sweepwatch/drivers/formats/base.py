"""What a family's reader provides, and the limits they share."""

import copy
import os
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.frame import row_ranges
from sweepwatch.drivers.recording import Layout
from sweepwatch.errors import InputError
from sweepwatch.timebase import DAY_NS, SECOND_NS

MOST_CHANNELS = 1_000_000
MOST_SAMPLES = 2**36  # of one channel, gaps included
MOST_RATE_HZ = 10**8
ON_GRID = 0.005  # samples: a time further from its place than this is a timing fault
MOST_DRIFT = 2e-4  # of a clock: twice the tolerance of the poorest crystals
MOST_SHOTS = 20_000  # in one file
# Gaps may make a record ten times its samples, so that its cost follows what is there. Or else
# 32 MiB, of which one channel may take an eighth.
_MOST_SPARSE, _ALWAYS_SPANNED = 10, 2**23
_MOST_LISTED = 6


class FormatError(InputError):
    """The message reads on from the file's name, which is added to it: "is cut short"."""


class NoRateError(FormatError):
    """The file can be read once a sample rate is given."""


class Slip(NamedTuple):
    """The sample that a reader puts at n was taken at n + late + drift × n."""

    late: float
    drift: float = 0.0

    def most(self, samples: int) -> float:
        return max(abs(self.late), abs(self.late + self.drift * samples))


class Reader(ABC):
    """Holds paths and headers only, so that it can be sent to a worker."""

    layout: Layout
    variant: str | None = None  # a closer name than the family's
    by_channel = False  # as for a Recording
    # Where channels begin or end at different times: each one's first sample and its stop.
    extents: Sequence[tuple[int, int]] = ()
    slips: Mapping[int, Slip] = {}  # of the channels that are off the grid
    wide = False  # whether its samples can have more digits than float32 holds
    kind: Any = np.float32  # what `read` gives; float64 only once widened

    @abstractmethod
    def read(self, channels: range, samples: range) -> Floats:
        """A new array. Both ranges lie within the layout, and neither is empty."""

    def shots(self) -> Sequence["Reader"]:
        """Where the headers say that the traces are several shots, a reader for each."""
        return [self]

    def widened(self) -> "Reader | None":
        """The same in float64, if that would hold more."""
        if not self.wide:
            return None
        twin = copy.copy(self)
        twin.kind = np.float64
        return twin

    def note(self, *notes: str) -> None:
        self.layout = replace(self.layout, notes=(*self.layout.notes, *notes))


def first_of(shots: Sequence[Reader]) -> Reader:
    """A file's reader. Several shots must never pass for one, so it reads only the first."""
    return shots[0] if len(shots) == 1 else _Shots(shots)


class _Shots(Reader):
    def __init__(self, shots: Sequence[Reader]) -> None:
        self._shots, first = shots, shots[0]
        self.layout, self.extents, self.slips = first.layout, first.extents, first.slips
        self.variant, self.by_channel = first.variant, first.by_channel
        self.note(f"it holds {len(shots):,} shots; where one is wanted, the first is read")

    def read(self, channels: range, samples: range) -> Floats:
        return self._shots[0].read(channels, samples)

    def shots(self) -> Sequence[Reader]:
        return self._shots

    def widened(self) -> Reader | None:
        wide = self._shots[0].widened()
        return wide and _Shots([wide, *self._shots[1:]])


def check_shots(count: int) -> None:
    if count > MOST_SHOTS:
        raise FormatError(f"claims {count:,} shots; the limit is {MOST_SHOTS:,}")


class Scratch:
    """A temporary file that lasts as long as this object does in the process that made it."""

    def __init__(self) -> None:
        with tempfile.NamedTemporaryFile(prefix="sweepwatch-", delete=False) as file:
            self.path = Path(file.name)
        weakref.finalize(self, _remove, self.path, os.getpid())


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked worker
        path.unlink(missing_ok=True)


class Spilled(Reader):
    """For a file that can only be parsed whole: it is parsed once, and kept on disk as samples."""

    def __init__(self, layout: Layout, data: Floats) -> None:
        self.layout, self._scratch = layout, Scratch()
        np.ascontiguousarray(data, np.float32).tofile(self._scratch.path)

    def read(self, channels: range, samples: range) -> Floats:
        shape = self.layout.channels, self.layout.samples
        data = np.memmap(self._scratch.path, np.float32, "r", shape=shape)
        return np.array(data[as_slice(channels), as_slice(samples)])


class Reordered(Reader):
    """Named channels in a given order. One that the file lacks is missing throughout."""

    def __init__(self, reader: Reader, order: Sequence[str]) -> None:
        rows = {name: row for row, name in enumerate(reader.layout.names)}
        self._reader, self._rows = reader, [rows.get(name) for name in order]
        found = {new: old for new, old in enumerate(self._rows) if old is not None}
        self.extents = [reader.extents[old] for old in found.values() if reader.extents]
        self.slips = {new: reader.slips[old] for new, old in found.items() if old in reader.slips}
        self.kind = reader.kind
        self.layout = replace(
            reader.layout,
            channels=len(order),
            names=tuple(order),
            untimed=frozenset(new for new, old in found.items() if old in reader.layout.untimed),
            unfinished=None in self._rows,
        )

    def widened(self) -> Reader | None:
        wide = self._reader.widened()
        return wide and Reordered(wide, self.layout.names)

    def read(self, channels: range, samples: range) -> Floats:
        data = missing(channels, samples, self.kind)
        for target, row in zip(data, self._rows[as_slice(channels)], strict=True):
            if row is not None:
                target[:] = self._reader.read(range(row, row + 1), samples)[0]
        return data


def as_slice(span: range) -> slice:
    return slice(span.start, span.stop)


def overlap(first: int, count: int, samples: range) -> tuple[slice, slice]:
    """Of `count` samples from `first`, the part in `samples`: in their terms, and in its."""
    begin = max(first, samples.start)
    end = max(min(first + count, samples.stop), begin)
    return slice(begin - first, end - first), slice(begin - samples.start, end - samples.start)


def missing(channels: range, samples: range, kind: Any = np.float32) -> Floats:
    return np.full((len(channels), len(samples)), np.nan, kind)


def listed(channels: Iterable[int]) -> str:
    """As a note begins: "channels 3, 7–9"."""
    ranges = row_ranges(sorted(channels))
    parts = [f"{first}" if stop == first + 1 else f"{first}–{stop - 1}" for first, stop in ranges]
    several = sum(stop - first for first, stop in ranges) > 1
    rest = " and more" * (len(parts) > _MOST_LISTED)
    return f"channel{'s' * several} {', '.join(parts[:_MOST_LISTED])}{rest}"


def longest_span(channels: int, values: int) -> int:
    """The samples, gaps included, over which a file with so many values may be spread."""
    channels = max(channels, 1)
    return max(_MOST_SPARSE * values // channels, _ALWAYS_SPANNED // max(channels, 8))


def cut_short(needed: int, size: int) -> FormatError:
    return FormatError(f"is truncated: its headers call for {needed:,} bytes, and it has {size:,}")


def check_size(channels: int, samples: int) -> None:
    if channels < 1 or samples < 1:
        raise FormatError("holds no samples")
    if channels > MOST_CHANNELS or samples > MOST_SAMPLES:
        raise FormatError(
            f"claims {channels:,} channels of {samples:,} samples; "
            f"the limits are {MOST_CHANNELS:,} and {MOST_SAMPLES:,}"
        )


def day_of_year_ns(year: int, day: int, hour: int, minute: int, second: int) -> int | None:
    """None where the fields are unset or hold no time. Second 60 is a leap second."""
    if 0 < year < 100:
        year += 2000 if year < 70 else 1900
    if not (1900 <= year < 2200 and 1 <= day <= 366):
        return None
    if not (0 <= hour <= 24 and 0 <= minute < 60 and 0 <= second <= 60):
        return None
    days = (date(year, 1, 1) - date(1970, 1, 1)).days + day - 1
    return days * DAY_NS + (3600 * hour + 60 * minute + second) * SECOND_NS


def even_spacing(positions_m: Floats) -> float | None:
    """Of channels in a row, given one coordinate or several for each. None if it is uneven."""
    steps = np.linalg.norm(np.diff(positions_m.reshape(len(positions_m), -1), axis=0), axis=1)
    if not len(steps) or not np.isfinite(steps).all() or not steps.all():
        return None
    return float(steps.mean()) if np.ptp(steps) <= 0.25 * steps.mean() else None


def first_position(positions_m: Floats, channel: int = 0) -> float | None:
    """Channel 0's distance along an even row, of which these begin at `channel`.

    It counts in the row's direction, from where its fastest changing coordinate is zero.
    """
    if (spacing_m := even_spacing(positions_m)) is None:
        return None
    places = positions_m.reshape(len(positions_m), -1)
    step = (places[-1] - places[0]) / (len(places) - 1)
    axis = int(np.abs(step).argmax())
    return float(places[0, axis] / step[axis] - channel) * spacing_m if step[axis] else None
