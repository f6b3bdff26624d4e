"""Several recordings as one: end to end in time, side by side, and at one sample rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from typing import Protocol

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.timebase import SECOND_NS

ReadWindow = Callable[[int, int, int, int], Floats]  # channels first:stop, samples begin:end

# Design choices. A Lanczos kernel of this half-width errs by under 1% to 0.4 of the sample rate.
_KERNEL_SAMPLES = 12
_ON_GRID_SAMPLES = 0.01
_LONGEST_BRIDGED_GAP_S = 1.0


class RecordHeader(Protocol):
    """What is needed of a recording's layout."""

    @property
    def channels(self) -> int: ...
    @property
    def samples(self) -> int: ...
    @property
    def rate_hz(self) -> Fraction: ...
    @property
    def start_ns(self) -> int | None: ...
    @property
    def spacing_m(self) -> float | None: ...
    @property
    def names(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class RecordPart:
    """One file, or one trace of a stream."""

    name: str
    header: RecordHeader
    read: ReadWindow

    @property
    def start_ns(self) -> int:
        return self.header.start_ns or 0

    @property
    def stop_ns(self) -> int:
        return self.start_ns + round(self.header.samples * SECOND_NS / self.header.rate_hz)


class JoinedRecord:
    """Parts on one grid of samples, at the highest of their rates. It is its own header.

    Parts with the same channels follow each other in time. Others lie side by side, and their
    channels are numbered on in the order given. Samples that no part holds are NaN.
    """

    def __init__(self, parts: Sequence[RecordPart]) -> None:
        self.parts, self._sequences = parts, _sequences(parts)
        headers = [each[0].header for each in self._sequences]
        self._firsts = [0, *accumulate(each.channels for each in headers)]
        self.channels = self._firsts[-1]
        self.rate_hz = max(each.rate_hz for each in headers)
        # The grid is that of a part at this rate, whose samples then stay as they are.
        grid_ns = next(each.start_ns for each in parts if each.header.rate_hz == self.rate_hz)
        before = (grid_ns - min(each.start_ns for each in parts)) * self.rate_hz // SECOND_NS
        self.start_ns = grid_ns - round(before * SECOND_NS / self.rate_hz)
        span_ns = max(each.stop_ns for each in parts) - self.start_ns
        self.samples = round(span_ns * self.rate_hz / SECOND_NS)
        self.spacing_m = headers[0].spacing_m if len(headers) == 1 else None
        named = all(each.names for each in headers)
        self.names = tuple(name for each in headers for name in each.names) if named else ()

    def read(self, first: int, stop: int, begin: int, end: int) -> Floats:
        count, blocks = min(end, self.samples) - begin, []
        for sequence, offset in zip(self._sequences, self._firsts, strict=False):
            header = sequence[0].header
            rows = range(header.channels)[max(first - offset, 0) : max(stop - offset, 0)]
            if not rows:
                continue
            step = header.rate_hz / self.rate_hz
            at = (self.start_ns - sequence[0].start_ns) * header.rate_hz / SECOND_NS + begin * step
            if step == 1 and abs(at - round(at)) < _ON_GRID_SAMPLES:
                blocks.append(_end_to_end(sequence, rows, round(at), count))
                continue
            places = float(at % 1) + float(step) * np.arange(count) + _KERNEL_SAMPLES
            needed = int(places[-1]) + _KERNEL_SAMPLES + 1
            samples = _end_to_end(sequence, rows, at // 1 - _KERNEL_SAMPLES, needed)
            blocks.append(_interpolate(samples, places))
        return np.vstack(blocks)


def overlapping_groups(parts: Sequence[RecordPart]) -> list[list[RecordPart]]:
    """The parts that touch in time, in the order given. One without a clock stands alone."""
    groups: list[list[int]] = []
    clocked = [at for at, each in enumerate(parts) if each.header.start_ns is not None]
    stop_ns = -np.inf
    for at in sorted(clocked, key=lambda at: parts[at].start_ns):
        if parts[at].start_ns > stop_ns + _LONGEST_BRIDGED_GAP_S * SECOND_NS:
            groups.append([])
        groups[-1].append(at)
        stop_ns = max(stop_ns, parts[at].stop_ns)
    alone = [[each] for each in parts if each.header.start_ns is None]
    return [[parts[at] for at in sorted(group)] for group in groups] + alone


def _sequences(parts: Sequence[RecordPart]) -> list[list[RecordPart]]:
    """The parts that hold the same channels, in time order."""
    sequences: list[list[RecordPart]] = []
    for part in parts:
        same = next((each for each in sequences if _continues(each, part)), None)
        if same is None:
            sequences.append([part])
        else:
            same.append(part)
    return [sorted(each, key=lambda part: part.start_ns) for each in sequences]


def _continues(sequence: Sequence[RecordPart], part: RecordPart) -> bool:
    one, other = sequence[0].header, part.header
    if (one.channels, one.names, one.rate_hz) != (other.channels, other.names, other.rate_hz):
        return False
    for each in sequence:
        shared_ns = min(each.stop_ns, part.stop_ns) - max(each.start_ns, part.start_ns)
        shorter_ns = min(each.stop_ns - each.start_ns, part.stop_ns - part.start_ns)
        if 2 * shared_ns > shorter_ns:  # at the same time, so other sensors
            return False
    return True


def _end_to_end(sequence: Sequence[RecordPart], rows: range, begin: int, count: int) -> Floats:
    """Samples counted from the start of the first part."""
    block = np.full((len(rows), count), np.nan, np.float32)
    for part in sequence:
        at = round((part.start_ns - sequence[0].start_ns) * part.header.rate_hz / SECOND_NS) - begin
        first, stop = max(at, 0), min(at + part.header.samples, count)
        if first < stop:
            block[:, first:stop] = part.read(rows.start, rows.stop, first - at, stop - at)
    return block


def _interpolate(samples: Floats, places: Floats) -> Floats:
    """Band-limited values at fractional sample numbers, by a Lanczos kernel."""
    whole = places.astype(int)
    nearest = samples[:, whole]
    total = nearest.copy()
    for tap in range(1 - _KERNEL_SAMPLES, _KERNEL_SAMPLES + 1):
        apart = places - whole - tap
        weights = (np.sinc(apart) * np.sinc(apart / _KERNEL_SAMPLES)).astype(np.float32)
        # Differences, so that a large offset makes no ripple, and a gap does not widen.
        total += weights * np.nan_to_num(samples[:, whole + tap] - nearest)
    return total
