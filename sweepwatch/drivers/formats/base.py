"""What a family's reader provides, and the limits they share."""

import os
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.recording import Layout
from sweepwatch.errors import InputError
from sweepwatch.timebase import DAY_NS, SECOND_NS

MOST_CHANNELS = 1_000_000
MOST_SAMPLES = 2**36  # of one channel, gaps included
MOST_RATE_HZ = 10**8
ON_GRID = 0.005  # samples: a time further from its place than this is a timing fault


class FormatError(InputError):
    """The message reads on from the file's name, which is added to it: "is cut short"."""


class NoRateError(FormatError):
    """The file can be read once a sample rate is given."""


class Reader(ABC):
    """Holds paths and headers only, so that it can be sent to a worker."""

    layout: Layout
    variant: str | None = None  # a closer name than the family's
    by_channel = False  # as for a Recording
    # Where channels begin or end at different times: each one's first sample and its stop.
    extents: Sequence[tuple[int, int]] = ()

    @abstractmethod
    def read(self, channels: range, samples: range) -> Floats:
        """A new float32 array. Both ranges lie within the layout, and neither is empty."""

    def shots(self) -> Sequence["Reader"]:
        """Where the headers say that the traces are several shots, a reader for each."""
        return [self]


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
        self.extents = [reader.extents[row] for row in self._rows if row is not None]
        self.layout = replace(
            reader.layout, channels=len(order), names=tuple(order), unfinished=None in self._rows
        )

    def read(self, channels: range, samples: range) -> Floats:
        data = missing(channels, samples)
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


def missing(channels: range, samples: range) -> Floats:
    return np.full((len(channels), len(samples)), np.nan, np.float32)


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
