"""Laying stretches of samples, each with its own start time, on one grid."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.drivers.formats.base import ON_GRID, check_size
from sweepwatch.drivers.recording import Layout
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS


class Piece(NamedTuple):
    channel: int
    start_ns: int
    samples: int
    key: int  # the reader's own, to find the samples again


def place(
    pieces: Sequence[Piece], rate_hz: Fraction, resolution_ns: int
) -> tuple[Layout, list[Integers]]:
    """The layout and, for each channel, rows of first sample, count and key in order of time."""
    start_ns, period_ns = min(piece.start_ns for piece in pieces), float(SECOND_NS / rate_hz)
    slack = max(1.01 * resolution_ns / period_ns, ON_GRID)
    rows: list[list[tuple[int, int, int]]] = [[] for _ in range(max(pieces)[0] + 1)]
    gaps = overlaps = 0
    astray = 0.0
    for channel, time_ns, samples, key in sorted(pieces):
        exact, row = (time_ns - start_ns) / period_ns, rows[channel]
        first = round(exact)
        if row:
            due = row[-1][0] + row[-1][1]
            # At high rates a timestamp is coarser than a sample.
            first = due if abs(exact - due) <= slack else first
            gaps += first > due
            overlaps += first < due
        astray = max(astray, abs(exact - first))
        row.append((first, samples, key))
    samples = max(first + count for row in rows for first, count, _ in row)
    check_size(len(rows), samples)
    notes = []
    if overlaps:
        notes.append(f"time runs back, or samples are repeated, in {overlaps} places")
    if astray > slack:
        notes.append(f"records begin up to {astray:.2g} samples off the grid")
    problem = Quality.TIMING if notes else Quality.OK
    layout = Layout(
        len(rows), samples, rate_hz, start_ns, gaps=gaps, problem=problem, notes=tuple(notes)
    )
    return layout, [np.array(row, np.int64) for row in rows]
