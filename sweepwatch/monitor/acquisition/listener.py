"""Finds the shots of a source that runs on its own, and spools each once.

A search depends on the archive alone, and a shot is known by its time in the data. So data may
come late, and a search that a crash cut short is simply made again.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.archive import Stretch, has_reached, read_channel
from sweepwatch.monitor.acquisition.archives import Archives, record_s
from sweepwatch.monitor.acquisition.spool import Manifest, Spool, SpooledShot
from sweepwatch.monitor.geophysics.active import finding
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import listening, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import SECOND_NS, to_ns

_LEAD_NS = SECOND_NS // 2
_SEARCH_NS = 60 * SECOND_NS  # of new data at a time
_MOST_SIGHTINGS = 200
_TURN_S = 2.0  # a long backlog of files must not hold up a shutdown


@dataclass(frozen=True)
class _Sighting:
    time_ns: int
    span_ns: tuple[int, int]
    state: str
    place: int  # a search from this arrival on finds it again
    due_at: float  # when its last sample should have come
    record: Stretch | None = None


class Listener:
    def __init__(
        self, name: str, site: Site, store: Store, spool: Spool, archives: Archives
    ) -> None:
        self._name, self._site, self._store, self._spool = name, site, store, spool
        self._source, self._archives = site.listen[name], archives
        self._home = archives.by_stream[self._source.home]
        self._streams = {self._source.home, *streams_of(name, site.listen, site.streams)}
        self._sweep_ns = to_ns(self._source.sweep_s or 0)
        self._length_ns = to_ns(self._source.processing(site.processing).length_s)
        self._apart_ns = (self._sweep_ns or self._length_ns) // 2
        self._sightings: list[_Sighting] = []
        self._place = self._saved_place = (
            0 if self._home.in_order else listening.load_place(store, name, self._source.home)
        )
        self.heard: list[tuple[int, int]] = []  # when it has lately been in the data
        self._misfit_ns = 0
        self._counts = {"found": 0, "incomplete": 0, "ignored": 0}
        self._waiting_for: str | None = None

    async def run(
        self,
        deliver: Callable[[SpooledShot], None],
        disk_full: Callable[[], str | None],
        hold: Callable[[], str | None],
    ) -> None:
        """Files keep for as long as there is a `hold`; a live stream does not."""
        pause_s = max((self._source.sweep_s or 0) / 50, 0.25)
        while True:
            live = self._home.in_order
            self._waiting_for = disk_full() if live else hold()
            if self._waiting_for and not live:
                await asyncio.sleep(0.05)
            elif shot := await asyncio.to_thread(self.next_shot, self._waiting_for):
                deliver(shot)
            else:
                await asyncio.sleep(pause_s)

    def next_shot(self, refusal: str | None = None) -> SpooledShot | None:
        """None when there is nothing to do for now. With a `refusal`, only the fact is kept."""
        started = time.monotonic()
        while True:
            searched = len(self._sightings) < _MOST_SIGHTINGS and self._search_news()
            while ready := self._first_ready():
                shot = self._spool_shot(ready, refusal)
                self._sightings.remove(ready)
                if shot:
                    return shot
            self._save_place()
            if not searched or self._home.in_order or time.monotonic() - started > _TURN_S:
                return None

    def status(self) -> dict[str, Any]:
        return self._counts | {"waiting_for": self._waiting_for}

    def _search_news(self) -> bool:
        news = self._home.arrivals(self._place)
        if self._source.records:
            files: Any = news
            self._sightings += [self._as_record(f) for f in files if f.first_ns == f.start_ns]
        else:
            for start_ns, stop_ns in _spans(news):
                self._search(start_ns, stop_ns)
        self._sightings.sort(key=lambda sighting: sighting.time_ns)
        spans = {*self.heard, *(each.span_ns for each in self._sightings)}
        self.heard = _merged(spans, 0)[-_MOST_SIGHTINGS:]
        self._place = news[-1].number if news else self._place
        return bool(news)

    def _as_record(self, file: Any) -> _Sighting:
        span_ns, trigger_ns = (file.start_ns, file.end_ns), file.start_ns - to_ns(file.delay_s)
        # Many seismographs write whole seconds, so two files may claim one moment.
        twins = sum(
            other.number < file.number and other.start_ns == file.start_ns
            for other in self._home.covering(*span_ns)
        )
        return _Sighting(trigger_ns + 1000 * twins, span_ns, "whole", self._place, 0, file)

    def _search(self, start_ns: int, stop_ns: int) -> None:
        """Look again at every shot that this span of new data bears on."""
        near_ns = self._sweep_ns // 10 + self._length_ns
        start_ns, stop_ns = start_ns - near_ns, stop_ns + near_ns
        for first_ns, last_ns, state in self._bursts(start_ns, stop_ns):
            if last_ns < start_ns or first_ns > stop_ns:
                continue
            unheard_ns = max(self._sweep_ns - (last_ns - first_ns), 0)
            span_ns = (first_ns - self._length_ns, last_ns + self._length_ns // 10)
            if self._sweep_ns:  # a rotor's slow ends are lost in the noise, and may be at either
                span_ns = (first_ns - unheard_ns - _LEAD_NS, last_ns + unheard_ns + self._length_ns)
            time_ns = first_ns - unheard_ns // 2
            earlier = [each for each in self._sightings if self._is_same(each, time_ns, last_ns)]
            self._sightings = [each for each in self._sightings if each not in earlier]
            place = min((each.place for each in earlier), default=self._place)
            due_at = time.monotonic() + (unheard_ns / SECOND_NS if state == "whole" else 0)
            self._sightings.append(_Sighting(time_ns, span_ns, state, place, due_at))

    def _is_same(self, sighting: _Sighting, time_ns: int, last_ns: int) -> bool:
        if sighting.state == "partial" and self._sweep_ns:  # its time was only a guess
            return time_ns < sighting.time_ns + self._apart_ns < last_ns
        return abs(sighting.time_ns - time_ns) < self._apart_ns

    def _bursts(self, start_ns: int, stop_ns: int) -> Iterator[tuple[int, int, str]]:
        source = self._source
        reach_ns = to_ns(record_s(self._site, self._name))
        channel = source.pilot or source.trigger
        span_ns = start_ns - reach_ns, stop_ns + reach_ns
        trace = read_channel(self._home, channel.channel, *span_ns) if channel else None
        if not trace:
            return
        first_ns, rate_hz, samples = trace[0], float(trace[1]), trace[2]
        if source.sweep_s:
            bursts = finding.find_sweeps(samples, rate_hz, source.sweep_s, source.threshold)
        else:
            length = max(round(self._length_ns / SECOND_NS * rate_hz), 4)
            bursts = finding.find_impulses(samples, length, source.threshold)
        for burst in bursts:
            ends_ns = (first_ns + to_ns(place / rate_hz) for place in (burst.first, burst.stop))
            yield next(ends_ns), next(ends_ns), burst.state

    def _first_ready(self) -> _Sighting | None:
        """In time order. One that is still partial holds no other back."""
        for sighting in self._sightings:
            waited_s = time.monotonic() - sighting.due_at
            if sighting.state == "partial":
                if waited_s > self._site.streams[self._source.home].silence_s:
                    return sighting
                continue
            ready = sighting.state == "misfit" or all(
                sighting.record or self._has_come(name, sighting.span_ns, waited_s)
                for name in self._streams
            )
            return sighting if ready else None
        return None

    def _has_come(self, stream: str, span_ns: tuple[int, int], waited_s: float) -> bool:
        """Or never will."""
        if has_reached(self._archives.by_stream[stream], *span_ns):
            return True
        overdue = waited_s > self._site.streams[stream].silence_s
        return overdue and not self._archives.is_catching_up(stream, span_ns[1])

    def _spool_shot(self, sighting: _Sighting, refusal: str | None) -> SpooledShot | None:
        time_ns = sighting.time_ns
        if self._is_known(time_ns, 1 if sighting.record else self._apart_ns):
            return None
        if sighting.state == "misfit":
            self._counts["ignored"] += abs(time_ns - self._misfit_ns) > self._apart_ns
            self._misfit_ns = time_ns
            return None
        if sighting.state == "partial":
            self._counts["incomplete"] += 1
            if not self._home.in_order:  # a late file will bring it up again
                return None
            refusal = "it was only partly recorded"
        points = ((0.0, 0.0), (self._source.sweep_s or 0.0, 0.0)) if self._source.pilot else ()
        manifest = Manifest(self._name, time_ns, self._sense(sighting), points, "copying")
        writer = self._spool.begin(manifest)
        if refusal:
            return writer.abandon(refusal)
        self._counts["found"] += 1
        if sighting.record is None:
            return self._archives.fill(writer, dict.fromkeys(self._streams, sighting.span_ns))
        file: Any = sighting.record
        late_ns = time_ns - file.start_ns + to_ns(file.delay_s)
        try:
            for frame, _ in self._home.frames([file], *sighting.span_ns):
                writer.add(self._source.home, replace(frame, start_ns=frame.start_ns + late_ns))
            return writer.finish()
        except InputError as error:
            return writer.abandon(str(error))
        finally:
            writer.close()

    def _is_known(self, time_ns: int, within_ns: int) -> bool:
        # The spool first: a shot leaves it only after the store has it.
        return self._spool.holds(self._name, time_ns, within_ns) or shots.near(
            self._store, self._name, time_ns, within_ns
        )

    def _sense(self, sighting: _Sighting) -> int:
        pilots = self._source.pilot, self._source.horizontal_pilot
        if not all(pilots):
            return 0
        z, x = (
            read_channel(self._home, each.channel, *sighting.span_ns) for each in pilots if each
        )
        return finding.sense_of(z[2], x[2]) if z and x and len(z[2]) == len(x[2]) else 0

    def _save_place(self) -> None:
        place = min((sighting.place for sighting in self._sightings), default=self._place)
        if place != self._saved_place and not self._home.in_order:
            listening.save_place(self._store, self._name, self._source.home, place)
            self._saved_place = place


def _spans(news: Sequence[Stretch]) -> Iterator[tuple[int, int]]:
    """The time that they cover, in spans short enough to search at once."""
    for start_ns, stop_ns in _merged(((each.start_ns, each.end_ns) for each in news), SECOND_NS):
        for first_ns in range(start_ns, stop_ns, _SEARCH_NS):
            yield first_ns, min(first_ns + _SEARCH_NS, stop_ns)


def _merged(spans: Iterable[tuple[int, int]], within_ns: int) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start_ns, stop_ns in sorted(spans):
        if merged and start_ns < merged[-1][1] + within_ns:
            merged[-1] = merged[-1][0], max(merged[-1][1], stop_ns)
        else:
            merged.append((start_ns, stop_ns))
    return merged
