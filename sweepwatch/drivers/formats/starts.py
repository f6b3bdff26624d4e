"""Channels that each state their own start, laid on one grid of sample times."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.drivers.formats.base import Reader, Slip, listed, longest_span
from sweepwatch.drivers.recording import Layout
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, to_ns

LEAST_SLIP = 1e-4  # samples: 0.1 µs at 1 kHz, far below the error of any time shift
_LONGEST_DELAY = 10  # record lengths; a longer delay is used, with a note
_FULL_SCALE_S = 32.767  # what a two-byte field of milliseconds holds when it is filled


@dataclass(frozen=True)
class Starts:
    """`leads` are each channel's whole samples after the grid's first, which is at `first_s`."""

    rate_hz: Fraction
    first_s: float
    leads: list[int]
    counts: list[int]
    slips: dict[int, Slip]
    untimed: frozenset[int]
    notes: tuple[str, ...]

    def apply(self, reader: Reader, trigger_ns: int | None, **about: Any) -> None:
        """Give the reader its layout, extents and slips."""
        extents = [(lead, lead + n) for lead, n in zip(self.leads, self.counts, strict=True)]
        reader.extents, reader.slips = extents if len(set(extents)) > 1 else (), self.slips
        layout = Layout(
            len(extents),
            max(stop for _, stop in extents),
            self.rate_hz,
            None if trigger_ns is None else trigger_ns + to_ns(self.first_s),
            self.first_s,
            untimed=self.untimed,
            **about,
        )
        reader.layout = _with_possible_delay(replace(layout, notes=layout.notes + self.notes))


def lay_out(
    delays_s: Sequence[float] | Floats,
    counts: Sequence[int] | Integers,
    rate_hz: Fraction,
    other_rate: Sequence[int] = (),
) -> Starts:
    """Delays are after the trigger, and NaN where a channel's start is unknown.

    Such a channel is untimed, as is one at another rate or at a time that the rest do not share.
    """
    exact, lengths = np.array(delays_s, float) * float(rate_hz), np.array(counts, np.int64)
    exact[list(other_rate)] = np.nan
    timed = np.isfinite(exact)
    if timed.any():
        middle = np.quantile(exact[timed], 0.5, method="lower")
        reach = min(lengths[timed].max(), longest_span(len(exact), int(lengths.sum())))
        near = np.abs(exact - middle) < max(reach, 1)
        timed = near & (2 * near.sum() > timed.sum())
    anchor = int(np.flatnonzero(timed)[on_usual_grid(exact[timed])]) if timed.any() else 0
    after = np.where(timed, exact - exact[anchor], 0)
    leads = np.rint(after).astype(np.int64)
    late, least = after - leads, int(leads.min())
    slips = {row: Slip(late[row]) for row in np.flatnonzero(np.abs(late) > LEAST_SLIP).tolist()}
    untimed = frozenset(np.flatnonzero(~timed).tolist())
    notes = []
    if other_rate:
        notes.append(f"{listed(other_rate)}: at another sample rate, and left empty")
    if lost := untimed - set(other_rate):
        notes.append(f"{listed(lost)}: no start time, or one that cannot be true")
    if not timed.any():
        return Starts(rate_hz, 0.0, leads.tolist(), lengths.tolist(), {}, untimed, tuple(notes))
    # An untimed channel reads as missing, and must not decide how long the record is.
    lengths[~timed], leads[~timed] = (leads + lengths)[timed].max() - least, least
    first_s = float(delays_s[anchor]) + float(least / rate_hz)
    return Starts(
        rate_hz, first_s, (leads - least).tolist(), lengths.tolist(), slips, untimed, tuple(notes)
    )


def on_usual_grid(starts: Floats) -> int:
    """The earliest of the channels, their starts in samples, whose grid most of them share."""
    order = np.argsort(starts, kind="stable")
    steps = round(1 / LEAST_SLIP)
    phases = (np.rint((starts[order] - starts[order[0]]) % 1 * steps) % steps).tolist()
    return int(order[phases.index(Counter(phases).most_common(1)[0][0])])


def shared_trigger_ns(times_ns: Sequence[int | None]) -> int | None:
    """The time that most channels state, so that an odd one moves no other. Else the earliest.

    The earliest also counts if it alone is on the second, as a scheduled start would be.
    """
    stated = [each for each in times_ns if each is not None]
    if not stated:
        return None
    usual, count = Counter(stated).most_common(1)[0]
    scheduled = min(stated) % SECOND_NS == 0 and usual % SECOND_NS
    return usual if 2 * count > len(stated) and not scheduled else min(stated)


def after_trigger(times_ns: Sequence[int | None]) -> tuple[int | None, Floats]:
    """The shared trigger, and each channel's own time after it in seconds."""
    trigger_ns = shared_trigger_ns(times_ns)
    if trigger_ns is None:
        return None, np.zeros(len(times_ns))
    later = [np.nan if each is None else (each - trigger_ns) / SECOND_NS for each in times_ns]
    return trigger_ns, np.array(later)


def usual_rate(rates_hz: Sequence[Fraction | None]) -> tuple[Fraction | None, list[int]]:
    """The rate of most channels, the faster of two as common, and the channels without it."""
    counts = Counter(each for each in rates_hz if each)
    usual = max(counts, key=lambda each: (counts[each], each), default=None)
    return usual, [row for row, each in enumerate(rates_hz) if each != usual]


def _with_possible_delay(layout: Layout) -> Layout:
    delay_s, length_s = layout.delay_s, float((layout.samples + 1) / layout.rate_hz)
    if delay_s < -length_s or _FULL_SCALE_S <= abs(delay_s) <= _FULL_SCALE_S + 0.0015:
        note = f"a delay of {delay_s:g} s cannot be true of a record of {length_s:.3g} s"
        start_ns = layout.start_ns and layout.start_ns - to_ns(delay_s)
        layout = replace(layout, start_ns=start_ns, delay_s=0.0, problem=Quality.TIMING)
    elif delay_s > _LONGEST_DELAY * length_s:
        note = f"a delay of {delay_s:g} s is unlikely for a record of {length_s:.3g} s"
    else:
        return layout
    return replace(layout, notes=(*layout.notes, note))
