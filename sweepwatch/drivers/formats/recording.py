"""A reader with the checks, limits and error messages that every family gets."""

import statistics
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.base import (
    MOST_DRIFT,
    MOST_RATE_HZ,
    FormatError,
    Reader,
    Scratch,
    check_size,
    longest_span,
)
from sweepwatch.drivers.formats.corrections import OnGrid, centred, retimed
from sweepwatch.drivers.recording import Recording
from sweepwatch.errors import InputError
from sweepwatch.timebase import sample_time_ns

_MOST_BLOCK_BYTES = 8 * 2**30
_MOST_TRIMMED = 0.1  # of the record, at each end


class UnreachableError(InputError):
    """The system would not read the file, which says nothing of what is in it."""


@contextmanager
def reading(path: Path, family: str) -> Iterator[None]:
    """Name the file and the format in whatever a reader or its library raises."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except FormatError as error:
        raise InputError(f"{path} {error}") from error
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None
    except EOFError as error:
        raise InputError(f"{path} looks like {family} but is truncated") from error
    except MemoryError as error:
        raise InputError(f"{path} needs more memory to read than there is") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, 22):
            raise UnreachableError(f"{path}: {error.strerror}") from error
        raise InputError(f"{path} looks like {family} but is damaged: {error}") from error


class FileRecording(Recording):
    def __init__(
        self, path: Path, family: str, reader: Reader, unpacked: Scratch | None, trim: bool
    ) -> None:
        self.path, self.family = path, family
        self._source, self._unpacked, self._trim = reader, unpacked, trim
        layout, self.by_channel = reader.layout, reader.by_channel
        check_size(layout.channels, layout.samples)
        if layout.rate_hz > MOST_RATE_HZ:
            raise FormatError(f"claims {float(layout.rate_hz):g} Hz; the limit is 100 MHz")
        if not abs(layout.delay_s) < 1e6:
            raise FormatError(f"claims a recording delay of {layout.delay_s:g} s")
        held = sum(stop - first for first, stop in reader.extents)
        if held and layout.samples > 2 * longest_span(len(reader.extents), held):
            raise FormatError(f"spans {layout.samples:,} samples, which few of its channels reach")
        usual = _usual_span(reader.extents if trim else (), layout.samples)
        shared = _shared_span(reader.extents, *usual)
        self._skip, stop = shared if trim else (0, layout.samples)
        self.shared_stop = shared[1] - self._skip  # where the first channel runs out
        # Untrimmed files are joined end to end, where each one's own constant would make a step.
        reader = centred(reader, self._skip) if trim else reader
        self._reader = OnGrid(reader) if reader.slips or layout.untimed else reader
        layout = self._reader.layout
        if (beyond := layout.samples - len(range(*usual))) > _MOST_TRIMMED * layout.samples:
            note = f"{float(beyond / layout.rate_hz):g} s that few channels reach are left out"
            layout = replace(layout, notes=(*layout.notes, note))
        start_ns = layout.start_ns
        if start_ns is not None:
            start_ns = sample_time_ns(start_ns, self._skip, layout.rate_hz)
            if max(-start_ns, sample_time_ns(start_ns, layout.samples, layout.rate_hz)) >= 2**63:
                raise FormatError("claims times outside the years 1678 to 2261")
        self.layout = replace(
            layout,
            samples=stop - self._skip,
            start_ns=start_ns,
            delay_s=layout.delay_s + float(self._skip / layout.rate_hz),
            spacing_m=_length(layout.spacing_m),
            gauge_length_m=_length(layout.gauge_length_m),
            first_m=_place(layout.first_m),
        )

    def shots(self) -> list["FileRecording"]:
        """The file's several shots, each with its own layout and start, or this alone."""
        with reading(self.path, self.family):
            readers = self._source.shots()
            if len(readers) == 1:
                return [self]
            return [
                FileRecording(self.path, self.family, reader, self._unpacked, self._trim)
                for reader in readers
            ]

    def at_rate(self, rate_hz: Fraction) -> "FileRecording":
        """Interpolated at that rate, if no more than a clock's drift sets its own apart."""
        if not 0 < abs(rate_hz / self.layout.rate_hz - 1) <= MOST_DRIFT:
            return self
        with reading(self.path, self.family):
            reader = retimed(self._source, rate_hz)
            return FileRecording(self.path, self.family, reader, self._unpacked, self._trim)

    def read(self, first: int, stop: int) -> Floats:
        return self.window(first, stop, 0, self.layout.samples)

    def window(self, first: int, stop: int, begin: int, end: int) -> Floats:
        """Samples begin:end of channels first:stop."""
        channels = range(self.layout.channels)[first:stop]
        samples = range(self._skip, self._skip + self.layout.samples)[begin:end]
        if not channels or not samples:
            return np.empty((len(channels), len(samples)), np.float32)
        with reading(self.path, self.family):
            if 4 * len(channels) * len(samples) > _MOST_BLOCK_BYTES:
                raise FormatError(
                    f"spans {len(samples):,} samples, gaps included: too long to read at once"
                )
            return self._reader.read(channels, samples)


def _length(stated_m: float | None) -> float | None:
    """Instruments write 0 or -1 for a length that was never set."""
    return stated_m if stated_m and 0 < stated_m < np.inf else None


def _place(stated_m: float | None) -> float | None:
    """To a micrometre, so that the same place is the same number in every file."""
    return round(stated_m, 6) + 0.0 if stated_m is not None and abs(stated_m) < 1e12 else None


def _usual_span(extents: Sequence[tuple[int, int]], samples: int) -> tuple[int, int]:
    """What at least half of the channels reach, so that one odd channel leaves no gap in all."""
    if extents:
        first = statistics.median_low(first for first, _ in extents)
        if first < (stop := statistics.median_high(stop for _, stop in extents)):
            return first, stop
    return 0, samples


def _shared_span(extents: Sequence[tuple[int, int]], begin: int, end: int) -> tuple[int, int]:
    slack = _MOST_TRIMMED * (end - begin)
    first = max((first for first, _ in extents if first <= begin + slack), default=begin)
    return first, min((stop for _, stop in extents if stop >= end - slack), default=end)
