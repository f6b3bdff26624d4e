"""What the stored strips say of the field at any time."""

import threading
import time
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from sweepwatch.arrays import Mask
from sweepwatch.monitor.alerts.rhythm import lately_ns
from sweepwatch.monitor.geophysics.field.arrivals import TrackedStrip, track
from sweepwatch.monitor.geophysics.field.outlines import Outline, outline_of
from sweepwatch.monitor.geophysics.field.plume import Front, fronts_of, plume_of
from sweepwatch.monitor.geophysics.migration.strips import near
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.spots import Spot
from sweepwatch.monitor.store import reflections
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import LAST_NS, Tags, key_of
from sweepwatch.monitor.store.reflections import StoredStrip
from sweepwatch.timebase import DAY_NS, SECOND_NS

ROLES = {"reservoir": "Reservoir", "above_seal": "Above the seal"}

# Arrivals are dated from about a hundred strips of each place, however long the record is.
_PARTS, _FINER, _TIERS = 64, 16, 3
_QUICK_S, _REST = 0.5, 100  # a history that takes longer to read gets a hundredth of a core
_MOST_FRONTS = 5  # as many shades as the eye tells apart

_History = dict[str, list[tuple[int, TrackedStrip]]]  # by place, oldest first


@dataclass(frozen=True)
class PairView:
    """One source and one well's sensors, in one zone."""

    tags: Tags
    time_ns: int  # of its strip
    fresh: bool
    tracked: TrackedStrip
    past: Sequence[tuple[int, TrackedStrip]] = ()  # oldest first

    @property
    def seen(self) -> Mask:
        """An old strip says nothing of the present."""
        return self.tracked.strip.seen & self.fresh

    def by(self, time_s: float) -> tuple[float, TrackedStrip] | None:
        """Its newest strip by then, and that strip's time."""
        own = ((ns / SECOND_NS, each) for ns, each in (*self.past, (self.time_ns, self.tracked)))
        return max((each for each in own if each[0] <= time_s), key=lambda e: e[0], default=None)


@dataclass(frozen=True)
class Level:
    """The reservoir, or the rock above the seal, at one time."""

    pairs: list[PairView]

    @cached_property
    def seen(self) -> Outline:
        return outline_of([(each.tracked.strip, each.seen) for each in self.pairs])

    @cached_property
    def felt(self) -> Outline:
        """The Fresnel zones of the changed points."""
        return outline_of([(each.tracked.strip, each.tracked.changed) for each in self.pairs])

    @cached_property
    def changed(self) -> Outline:
        return plume_of([each.tracked for each in self.pairs])

    @cached_property
    def fronts(self) -> list[Front]:
        """At even steps from the first change. The last has the outline of `changed`."""
        if (first_s := self.first_change_s) is None:
            return []
        last_s, surveys = max(each.time_ns for each in self.pairs) / SECOND_NS, {}
        for time_s in np.linspace(first_s, last_s, _MOST_FRONTS):
            then = [found for each in self.pairs if (found := each.by(time_s))]
            surveys[max(own_s for own_s, _ in then)] = [tracked for _, tracked in then]
        return fronts_of(list(surveys.items()))

    @property
    def first_change_s(self) -> float | None:
        times_s = (each.tracked.since_s[each.tracked.changed] for each in self.pairs)
        return min((float(own_s.min()) for own_s in times_s if len(own_s)), default=None)

    def at_spot(self, spot: Spot) -> Literal["change at or near it", "no change seen", "not seen"]:
        """By the points that give the spot its `reflection_change`."""
        corners_m = np.array(spot.points_m)
        reach = [(each, near(each.tracked.strip, corners_m, spot.radius_m)) for each in self.pairs]
        if any(each.tracked.changed[points].any() for each, points in reach):
            return "change at or near it"
        seen = any(each.seen[points].any() for each, points in reach)
        return "no change seen" if seen else "not seen"

    def smallest(self, share: float = 0.5) -> float | None:
        """The change in reflection that would count at this share of the points seen."""
        sizes = [size for each in self.pairs for size in each.tracked.strip.smallest[each.seen]]
        return float(np.quantile(sizes, share)) if sizes else None


class FieldRecord:
    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store, self._lock = site, store, threading.Lock()
        self._history: _History = {}
        self._read: tuple[int, ...] = ()
        self._resting_until = 0.0

    def times_ns(self) -> list[int]:
        """Of the strips that date the arrivals, in order."""
        return sorted({time_ns for own in self._current().values() for time_ns, _ in own})

    def at(self, time_ns: int = LAST_NS) -> dict[str, Level]:
        """By role. Without a time, now, and with any strip from a clock that runs ahead."""
        history, levels = self._current(), {role: Level([]) for role in ROLES}
        strips = reflections.strips_at(self._store, time_ns)
        sources = {each.tags["source"] for each in strips}
        reach_ns = {name: lately_ns(self._site, self._store, name) for name in sources}
        for each in strips:
            own = history.get(key_of(each.tags), [])
            earlier = bisect_right(own, each.time_ns, key=lambda entry: entry[0])
            before = own[earlier - 1][1] if earlier else None
            thinned_ns = DAY_NS if earlier < len(own) else 0  # older strips are kept one a day
            age_ns = min(time_ns, time.time_ns()) - each.time_ns
            fresh = age_ns <= reach_ns[each.tags["source"]] + thinned_ns
            if each.role in levels and (fresh or self._in_site_file(each.tags)):
                tracked = track(before, each.strip, each.time_ns / SECOND_NS)
                past = [entry for entry in own if entry[0] < each.time_ns]
                view = PairView(each.tags, each.time_ns, fresh, tracked, past)
                levels[each.role].pairs.append(view)
        return levels

    def _in_site_file(self, tags: Tags) -> bool:
        site = self._site
        known = tags["source"] in (*site.sources, *site.listen) and tags["stream"] in site.streams
        return known and tags["zone"] in site.zones

    def _current(self) -> _History:
        with self._lock:
            if time.monotonic() < self._resting_until:
                return self._history
            query = "SELECT min(time_ns), max(time_ns), max(id), count(*) FROM products"
            state = tuple(
                self._store.execute(f"{query} WHERE kind = ?", reflections.STRIP).fetchone()
            )
            if state != self._read:
                began_s, history = time.thread_time(), _History()
                for each in self._sampled(*state[:2]) if state[-1] else ():
                    own = history.setdefault(key_of(each.tags), [])
                    before = own[-1][1] if own else None
                    own.append((each.time_ns, track(before, each.strip, each.time_ns / SECOND_NS)))
                self._history, self._read = history, state
                if (took_s := time.thread_time() - began_s) > _QUICK_S:
                    self._resting_until = time.monotonic() + _REST * took_s
            return self._history

    def _sampled(self, first_ns: int, last_ns: int) -> Iterator[StoredStrip]:
        """More finely toward the end. Steps are powers of two, so that dates seldom move."""
        every_ns = 1 << ((last_ns - first_ns) // _PARTS).bit_length()
        for _ in range(_TIERS - 1):
            stop_ns = max((last_ns // every_ns - 1) * every_ns, first_ns)
            yield from reflections.strips_between(self._store, first_ns, stop_ns, every_ns)
            first_ns, every_ns = stop_ns, max(every_ns // _FINER, 1)
        yield from reflections.strips_between(self._store, first_ns, LAST_NS, every_ns)
