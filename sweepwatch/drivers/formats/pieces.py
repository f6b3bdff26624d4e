"""Laying stretches of samples, each with its own start time, on one grid."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.formats.base import (
    MOST_DRIFT,
    ON_GRID,
    Reader,
    Slip,
    check_size,
    listed,
    longest_span,
    missing,
    overlap,
)
from sweepwatch.drivers.formats.starts import LEAST_SLIP, on_usual_grid, shared_trigger_ns
from sweepwatch.drivers.recording import Layout
from sweepwatch.timebase import SECOND_NS, sample_time_ns

_FEWEST_FOR_DRIFT = 4  # pieces: fewer cannot tell a drift from a step


class Piece(NamedTuple):
    channel: int
    start_ns: int
    samples: int
    key: int  # the reader's own, to find the samples again


@dataclass
class _Track:
    """One channel's pieces, as rows of first sample, count and key in order of time."""

    rows: Integers = field(default_factory=lambda: np.empty((0, 3), np.int64))
    start_ns: int | None = None
    late: float = 0.0  # samples by which a fitted line begins after `start_ns`
    drift: float = 0.0
    gaps: int = 0
    fault: str | None = None


class Pieced(Reader):
    """Each channel is timed by its own pieces, so a fault of one costs no other.

    `values` gives a piece's samples by its key, and must be able to travel to a worker.
    `drifts` are by how much each channel's stated interval is longer than that of `rate_hz`.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        values: Callable[[int], Floats],
        rate_hz: Fraction,
        resolution_ns: int,
        channels: int = 0,
        drifts: Sequence[float] = (),
    ) -> None:
        self._values, period_ns = values, float(SECOND_NS / rate_hz)
        channels = max(channels, max(pieces)[0] + 1)
        check_size(channels, 1)
        kept, strays = _near_in_time(pieces, channels, period_ns)
        own: list[list[Piece]] = [[] for _ in range(channels)]
        for piece in sorted(kept):
            own[piece.channel].append(piece)
        resolution = 1.01 * resolution_ns / period_ns
        tracks = [
            self._track(each, period_ns, resolution, drifts[row] if drifts else 0.0)
            for row, each in enumerate(own)
        ]
        for row in strays:
            tracks[row].fault = "samples stamped far from the rest are left out"
        start_ns, trigger_ns = self._align(tracks, rate_hz, max(resolution, LEAST_SLIP))
        self._placed = [track.rows for track in tracks]
        stops = [int(rows[:, :2].sum(axis=1).max(initial=0)) for rows in self._placed]
        self.extents = [
            (0, max(stops)) if track.start_ns is None else (int(track.rows[0, 0]), stop)
            for track, stop in zip(tracks, stops, strict=True)
        ]
        check_size(channels, max(stops))
        faults = defaultdict(list)
        for row, track in enumerate(tracks):
            if track.fault:
                faults[track.fault].append(row)
        self.layout = Layout(
            channels,
            max(stops),
            rate_hz,
            start_ns,
            (start_ns - trigger_ns) / SECOND_NS,
            gaps=sum(track.gaps for track in tracks),
            untimed=frozenset(row for rows in faults.values() for row in rows),
            notes=tuple(f"{listed(rows)}: {fault}" for fault, rows in faults.items()),
        )

    def distrust(self, channels: Sequence[int], reason: str) -> None:
        if channels:
            self.note(f"{listed(channels)}: {reason}")
            self.layout = replace(self.layout, untimed=self.layout.untimed | set(channels))

    def read(self, channels: range, samples: range) -> Floats:
        data = missing(channels, samples, self.kind)
        for row, channel in zip(data, channels, strict=True):
            table = self._placed[channel]
            wanted = (table[:, 0] < samples.stop) & (table[:, 0] + table[:, 1] > samples.start)
            for first, count, key in table[wanted].tolist():
                own, target = overlap(first, count, samples)
                row[target] = self._values(key)[own]
        return data

    def _track(
        self, pieces: list[Piece], period_ns: float, resolution: float, drift: float
    ) -> _Track:
        if not pieces:
            return _Track()
        track, slack = _Track(start_ns=pieces[0].start_ns, drift=drift), max(resolution, ON_GRID)
        exact = np.array([(each.start_ns - pieces[0].start_ns) / period_ns for each in pieces])
        rows = [(0, pieces[0].samples, pieces[0].key)]
        furthest, late = rows[0], 0.0
        for piece, place in zip(pieces[1:], exact[1:].tolist(), strict=True):
            due = furthest[0] + furthest[1]
            # Counted from the last piece, so that a drift never adds up to a gap. At high rates
            # a timestamp is coarser than a sample.
            first = due if abs(place - late - due) <= slack else round(place - late)
            late = place - first if slack < 0.25 else 0.0
            rows.append((first, piece.samples, piece.key))
            track.gaps += first > due
            if first < due and not (track.fault or self._repeats(furthest, rows[-1])):
                track.fault = "time runs back"
            if first + piece.samples > due:
                furthest = rows[-1]
        track.rows = np.array(rows, np.int64)
        firsts = track.rows[:, 0]
        astray = exact - firsts * (1 + drift)
        if np.abs(astray).max() > resolution and len(set(firsts)) >= _FEWEST_FOR_DRIFT:
            slope, offset = np.polyfit(firsts, exact - firsts, 1)
            left = exact - firsts - offset - slope * firsts
            if abs(slope) <= MOST_DRIFT and np.abs(left).max() <= slack:
                # Stamps that only waver within the slack show no drift.
                if abs(slope) * firsts[-1] > 2 * np.abs(left).max():
                    track.late, track.drift = float(offset), float(slope)
                astray = left
        if np.abs(astray).max() > slack:
            track.fault = track.fault or "the clock steps, or wanders off the grid"
        return track

    def _repeats(self, earlier: tuple[int, int, int], later: tuple[int, int, int]) -> bool:
        """Whether the two hold the same samples where they overlap."""
        if later[0] < earlier[0]:
            return False
        again = self._values(earlier[2])[later[0] - earlier[0] :][: later[1]]
        return np.array_equal(again, self._values(later[2])[: len(again)], equal_nan=True)

    def _align(self, tracks: list[_Track], rate_hz: Fraction, least: float) -> tuple[int, int]:
        """Move the tracks onto the grid that most share. Gives its start, and the trigger."""
        starts = {row: t.start_ns for row, t in enumerate(tracks) if t.start_ns is not None}
        sound = [ns for row, ns in starts.items() if not tracks[row].fault] or [*starts.values()]
        per_ns = float(rate_hz / SECOND_NS)
        anchor_ns = sound[on_usual_grid(np.array([(ns - sound[0]) * per_ns for ns in sound]))]
        after = {row: (ns - anchor_ns) * per_ns for row, ns in starts.items()}
        earliest, slips = round(min(after.values())), {}
        for row, exact in after.items():
            track, lead = tracks[row], round(exact) - earliest
            track.rows[:, 0] += lead
            late = exact - round(exact) + track.late
            if not track.fault and (abs(late) > least or track.drift):
                slips[row] = Slip(late - track.drift * lead, track.drift)
        self.slips = slips
        return sample_time_ns(anchor_ns, earliest, rate_hz), shared_trigger_ns(sound) or anchor_ns


def _near_in_time(
    pieces: Sequence[Piece], channels: int, period_ns: float
) -> tuple[Sequence[Piece], set[int]]:
    """Those in the fullest span that their samples can justify, and the channels with others."""
    origin_ns = pieces[0].start_ns
    places = np.array([(each.start_ns - origin_ns) / period_ns for each in pieces])
    order = np.argsort(places)
    totals = np.cumsum([0, *(pieces[at].samples for at in order)])
    reach = longest_span(channels, int(totals[-1]))
    stops = np.searchsorted(places[order], places[order] + reach, "right")
    best = int(np.argmax(totals[stops] - totals[:-1]))
    others = np.concatenate([order[:best], order[stops[best] :]])
    return [pieces[at] for at in order[best : stops[best]]], {pieces[at].channel for at in others}
