"""Where in a stream's archive a source that runs on its own has been heard."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sweepwatch.monitor.acquisition.archive import Archive, Stretch, read_channel
from sweepwatch.monitor.acquisition.archives import record_s
from sweepwatch.monitor.geophysics.active import shot_detection
from sweepwatch.monitor.settings.site import Site
from sweepwatch.timebase import SECOND_NS, to_ns

_LEAD_NS = SECOND_NS // 2
_SEARCH_NS = 60 * SECOND_NS  # of new data at a time
_MOST_DETECTIONS = 200


@dataclass(frozen=True)
class DetectedShot:
    time_ns: int
    span_ns: tuple[int, int]
    state: str  # whole, partial or misfit
    place: int  # a search from this arrival on finds it again
    due_at: float  # when its last sample should have come
    record: Stretch | None = None


class ShotSearch:
    def __init__(self, name: str, site: Site, home: Archive, place: int) -> None:
        """It begins after the arrival numbered `place`."""
        self._source, self._home, self._place = site.listen[name], home, place
        self._reach_ns = to_ns(record_s(site, name))
        self._sweep_ns = to_ns(self._source.sweep_s or 0)
        self._length_ns = to_ns(self._source.processing(site.processing).length_s)
        self.apart_ns = (self._sweep_ns or self._length_ns) // 2  # closer than this is one shot
        self.detections: list[DetectedShot] = []  # in time order, until they are dealt with
        self.heard: list[tuple[int, int]] = []  # when it has lately been in the data

    @property
    def place(self) -> int:
        """A search from here on would find again all that has not been dealt with."""
        return min((detected.place for detected in self.detections), default=self._place)

    def advance(self) -> bool:
        """Whether there was new data to search, and room for what it may hold."""
        if len(self.detections) >= _MOST_DETECTIONS:
            return False
        news = self._home.arrivals(self._place)
        if self._source.records:
            files: Any = news
            self.detections += [self._as_record(f) for f in files if f.first_ns == f.start_ns]
        else:
            for start_ns, stop_ns in _spans(news):
                self._search(start_ns, stop_ns)
        self.detections.sort(key=lambda detected: detected.time_ns)
        spans = {*self.heard, *(each.span_ns for each in self.detections)}
        self.heard = _merged(spans, 0)[-_MOST_DETECTIONS:]
        self._place = news[-1].number if news else self._place
        return bool(news)

    def _as_record(self, file: Any) -> DetectedShot:
        span_ns, trigger_ns = (file.start_ns, file.end_ns), file.start_ns - to_ns(file.delay_s)
        # Many seismographs write whole seconds, so two files may claim one moment.
        twins = sum(
            other.number < file.number and other.start_ns == file.start_ns
            for other in self._home.covering(*span_ns)
        )
        return DetectedShot(trigger_ns + 1000 * twins, span_ns, "whole", self._place, 0, file)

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
            earlier = [each for each in self.detections if self._is_same(each, time_ns, last_ns)]
            self.detections = [each for each in self.detections if each not in earlier]
            place = min((each.place for each in earlier), default=self._place)
            due_at = time.monotonic() + (unheard_ns / SECOND_NS if state == "whole" else 0)
            self.detections.append(DetectedShot(time_ns, span_ns, state, place, due_at))

    def _is_same(self, detected: DetectedShot, time_ns: int, last_ns: int) -> bool:
        if detected.state == "partial" and self._sweep_ns:  # its time was only a guess
            return time_ns < detected.time_ns + self.apart_ns < last_ns
        return abs(detected.time_ns - time_ns) < self.apart_ns

    def _bursts(self, start_ns: int, stop_ns: int) -> Iterator[tuple[int, int, str]]:
        source = self._source
        channel = source.pilot or source.trigger
        span_ns = start_ns - self._reach_ns, stop_ns + self._reach_ns
        trace = read_channel(self._home, channel.channel, *span_ns) if channel else None
        if not trace:
            return
        first_ns, rate_hz, samples = trace[0], float(trace[1]), trace[2]
        if source.sweep_s:
            detections = shot_detection.find_sweeps(
                samples, rate_hz, source.sweep_s, source.threshold
            )
        else:
            length = max(round(self._length_ns / SECOND_NS * rate_hz), 4)
            detections = shot_detection.find_impulses(samples, length, source.threshold)
        for detection in detections:
            ends_ns = (
                first_ns + to_ns(place / rate_hz) for place in (detection.first, detection.stop)
            )
            yield next(ends_ns), next(ends_ns), detection.state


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
