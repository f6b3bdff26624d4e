"""What a timestamp for every sample, or for every block, says of a file's clock."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.formats.base import ON_GRID, FormatError, longest_span
from sweepwatch.drivers.recording import Layout
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, exact_rate, rate_of_interval

_MOST_GAPS = 100_000
FAR_APART = "some samples are stamped far from the rest; all are read end to end"


@dataclass(frozen=True)
class Clock:
    start_ns: int | None
    rate_hz: Fraction
    runs: list[tuple[int, int, int]]  # first sample on the grid, count, and first row in the file
    problem: Quality = Quality.OK
    notes: tuple[str, ...] = ()

    @classmethod
    def steady(cls, start_ns: int | None, rate_hz: Fraction, samples: int) -> "Clock":
        return cls(start_ns, rate_hz, [(0, samples, 0)])

    def within_reach(self, channels: int) -> "Clock":
        """With its gaps closed and flagged, if they dwarf the samples."""
        rows = sum(count for _, count, _ in self.runs)
        if sum(self.runs[-1][:2]) <= longest_span(channels, channels * rows):
            return self
        notes = (*self.notes, FAR_APART)
        return replace(self, runs=[(0, rows, 0)], problem=Quality.TIMING, notes=notes)

    def layout(self, channels: int, **about: Any) -> Layout:
        first, count, _ = self.runs[-1]
        return Layout(
            channels,
            first + count,
            self.rate_hz,
            self.start_ns,
            gaps=len(self.runs) - 1,
            problem=self.problem,
            notes=self.notes,
            **about,
        )


def clock_of(
    stamps_ns: Integers, stated_hz: Fraction | None, resolution_ns: int = 1, block: int = 0
) -> Clock:
    """A stated rate holds unless the stamps contradict it, as they do after decimation.

    Where samples come in blocks of `block` that a computer stamps on arrival, only a step of
    half a block or more between two blocks is real.
    """
    start_ns, count = int(stamps_ns[0]), len(stamps_ns)
    elapsed = (stamps_ns - stamps_ns[0]).astype(float)
    steps = np.diff(elapsed)
    if count < 2 or not elapsed[-1]:
        if stated_hz is None:
            raise FormatError("has too few timestamps to give a sample rate")
        return Clock.steady(start_ns, stated_hz, count)
    resolution_ns = max(resolution_ns, _rounding_ns(stamps_ns, steps))
    regular = np.abs(steps - np.quantile(steps, 0.5, method="lower")) <= 2 * resolution_ns
    usual_ns = float(steps[regular].mean())
    if usual_ns <= 0:
        raise FormatError("has timestamps that do not advance")
    notes, loose = [], block > 1
    if stated_hz and abs(usual_ns * stated_hz / SECOND_NS - 1) > (0.2 if loose else 0.02):
        notes.append(f"the timestamps contradict the stated rate of {float(stated_hz):g} Hz")
        stated_hz = None
    period_ns = float(SECOND_NS / stated_hz) if stated_hz else usual_ns
    slack_ns = max(1.5 * resolution_ns, (0.4 if loose else ON_GRID) * period_ns)
    late_ns = steps - usual_ns
    if loose:
        joins = late_ns[block - 1 :: block]
        joins[:] = np.rint(joins / (block * period_ns)) * block * period_ns
    skipped = np.where(np.abs(late_ns) > slack_ns, np.rint(late_ns / period_ns), 0)
    gaps = np.flatnonzero(skipped > 0)
    if len(gaps) > _MOST_GAPS:
        raise FormatError("has timestamps too uneven for a time series")
    places = np.arange(count) + np.concatenate([[0], np.cumsum(np.maximum(skipped, 0))])
    rows = [0, *(gaps + 1).tolist(), count]
    runs = [(int(places[row]), stop - row, row) for row, stop in pairwise(rows)]
    steady = np.abs(late_ns - np.maximum(skipped, 0) * period_ns).max() <= slack_ns
    # A clock that drifts steadily is only a slightly different rate.
    fitted_ns = elapsed[-1] / places[-1] if steady and not (loose and stated_hz) else period_ns
    astray_ns = np.abs(elapsed - places * fitted_ns).max()
    steady &= astray_ns <= (block * period_ns / 2 if loose else slack_ns)
    if not steady:
        notes.append("time runs back" if (skipped < 0).any() else "timestamps leave the grid")
    elif astray_ns > slack_ns:
        notes.append(f"block timestamps jitter by up to {astray_ns / 1e6:.2g} ms")
    rate_hz = _rate(fitted_ns, resolution_ns, steps, stated_hz)
    return Clock(start_ns, rate_hz, runs, Quality.OK if steady else Quality.TIMING, tuple(notes))


def rounding_unit(stamps_ns: Integers) -> int:
    """The largest power of ten, up to a second, that divides them all."""
    unit = 1
    while unit < SECOND_NS and not (stamps_ns % (10 * unit)).any():
        unit *= 10
    return unit


def _rounding_ns(stamps_ns: Integers, steps: Floats) -> int:
    """The power of ten that the stamps were rounded to, if their steps show any rounding."""
    unit = rounding_unit(stamps_ns)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    wavering = (np.abs(steps - usual) == unit).mean() > 0.05
    return unit if wavering or (unit <= max(0.02 * usual, 1) and unit <= 1000) else 1


def _rate(
    fitted_ns: float, resolution_ns: int, steps: Floats, stated_hz: Fraction | None
) -> Fraction:
    # Stamps that all step alike may have been counted up from a rounded interval.
    doubt_ns = resolution_ns if np.ptp(steps) == 0 else 2 * resolution_ns / len(steps)
    if stated_hz and abs(SECOND_NS / stated_hz - fitted_ns) <= doubt_ns:
        return stated_hz
    if np.ptp(steps) == 0 and resolution_ns > 1:
        return exact_rate(SECOND_NS / fitted_ns)
    return rate_of_interval(fitted_ns / SECOND_NS, doubt_ns / SECOND_NS)
