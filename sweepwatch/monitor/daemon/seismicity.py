"""Locates and sizes what the wells detect, and keeps the traffic light."""

import asyncio
import time
from collections import deque
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import structlog

from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.daemon.supervisor import PartRunner
from sweepwatch.monitor.geophysics.location.network import NetworkEvent, WellDetection
from sweepwatch.monitor.geophysics.location.sensors import Seismograms
from sweepwatch.monitor.geophysics.location.sources import measure_source, needed_span_s
from sweepwatch.monitor.settings.sensors import earth_of, site_sensors
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, catalogue, traffic_light
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.products import Product
from sweepwatch.monitor.workers.seismicity.calibration import calibrate_by_shots
from sweepwatch.monitor.workers.seismicity.recent import RecentSamples, cut
from sweepwatch.monitor.workers.seismicity.results import record_event, record_light
from sweepwatch.monitor.workers.seismicity.revisions import detected_facts, follow_revisions
from sweepwatch.timebase import SECOND_NS, to_ns

log = structlog.get_logger()

# Design choices. They set delays, and bear on no result.
_POLL_S = 0.5
_OTHER_STREAMS_S = 4.0  # that a detection waits for the samples of a slower stream
_DEADLINE_S = 300.0
_CALIBRATE_EVERY_S = 600.0
_PUBLISH_EVERY_S = 60.0
_LEAST_SILENCE_S = 30.0
_EVENTS_REMEMBERED = 200
_DONE = "detections located"


@dataclass(eq=False)
class _Listed:
    """An event in the catalogue, which a slower well's detection may yet join."""

    id: int | None
    time_ns: int
    event: NetworkEvent
    detections: list[int]


def _rank(found: Product) -> tuple[bool, float]:
    return found.kind != catalogue.UNCONFIRMED, found.facts["snr"]


class Seismicity:
    def __init__(self, site: Site, store: Store, executor: Executor) -> None:
        self._site, self._store, self._executor = site, store, executor
        self._zero_ns = time.time_ns()
        self._stated = self._sets = (
            site_sensors(site, self._zero_ns) if site.passive.enabled else []
        )
        self._model = earth_of(site.read_layers(), site.passive.vp_m_s, site.passive.vs_m_s)
        self._earth, self._calibrate_due = self._model, 0.0
        self._recent = [RecentSamples(each) for each in self._sets]
        self._listed: deque[_Listed] = deque(maxlen=_EVENTS_REMEMBERED)
        self._heard_until = 0.0
        self.parts: dict[str, PartRunner] = {"locating": self._locate} if self._sets else {}
        if site.traffic_light.limits:
            self.parts["traffic light"] = self._publish
        if alerts.recall(store, _DONE) is None:  # earlier detections have no samples left
            alerts.remember(store, _DONE, catalogue.newest_id(store))

    def offer(self, stream: str, frame: Frame) -> None:
        for recent in self._recent:
            if recent.sensors.stream == stream and recent.add(frame) and self._serves(recent):
                silence_s = max(self._site.streams[stream].silence_s, _LEAST_SILENCE_S)
                self._heard_until = max(self._heard_until, time.monotonic() + silence_s)

    def status(self) -> dict[str, Any]:
        hearing = time.monotonic() < self._heard_until
        return traffic_light.status(self._store, self._site.traffic_light, hearing)

    def _serves(self, recent: RecentSamples) -> bool:
        limits = self._site.traffic_light.limits.values()
        sized = any(each.magnitude is not None or each.pgv_m_s for each in limits)
        return not sized or bool(np.isfinite(recent.sensors.counts_per_m_s).any())

    async def _publish(self) -> None:
        shown, due = "unknown", time.monotonic() + _PUBLISH_EVERY_S
        while True:
            state = (await asyncio.to_thread(self.status))["state"]
            if state != shown or time.monotonic() > due:
                await asyncio.to_thread(record_light, self._store, state, time.time_ns())
                shown, due = state, time.monotonic() + _PUBLISH_EVERY_S
            await asyncio.sleep(_POLL_S)

    async def _locate(self) -> None:
        """The strongest first, so that a swarm of small events keeps no large one waiting."""
        store, waiting = self._store, list[tuple[Product, float]]()
        seen = done = await asyncio.to_thread(alerts.recall, store, _DONE)
        while True:
            changed = await asyncio.to_thread(
                follow_revisions, store, self._site.traffic_light, self._sets
            )
            for event in [each for each in self._listed if each.id in changed]:
                await self._update(event)
            new = await asyncio.to_thread(catalogue.detections_after, store, seen, unconfirmed=True)
            seen = max((each.id for each in new), default=seen)
            listed = await asyncio.to_thread(self._listed_detections, new)
            until = time.monotonic() + _OTHER_STREAMS_S
            waiting += [(each, until) for each in new if each.id not in listed]
            if ready := [each for each in waiting if self._is_ready(*each)]:
                strongest = max(ready, key=lambda each: _rank(each[0]))
                # It may have been revised while it waited.
                for found in await asyncio.to_thread(catalogue.standing, store, [strongest[0].id]):
                    await self._take(found)
                waiting.remove(strongest)
            if (finished := min((each.id - 1 for each, _ in waiting), default=seen)) != done:
                await asyncio.to_thread(alerts.remember, store, _DONE, done := finished)
            if not ready:
                await asyncio.sleep(_POLL_S)

    def _listed_detections(self, found: list[Product]) -> set[int]:
        """Those that were dealt with just before a restart."""
        times_ns, margin_ns = [each.time_ns for each in found], 60 * SECOND_NS
        span = (min(times_ns) - margin_ns, max(times_ns) + margin_ns) if found else (0, 0)
        return {
            n for event in catalogue.find(self._store, *span) for n in event.facts["detections"]
        }

    def _detection(self, found: Product) -> WellDetection:
        time_s = (found.time_ns - self._zero_ns) / SECOND_NS
        wells = {well for each in self._sets for well in each.wells.tolist()}
        well, stream = (found.tags.get(key, "") for key in ("well", "stream"))
        return WellDetection.of(well if well in wells else "", stream, time_s, found.facts)

    def _span_ns(self, detection: WellDetection) -> tuple[int, int]:
        from_s, to_s = needed_span_s(detection, self._sets, self._earth)
        return self._zero_ns + to_ns(from_s), self._zero_ns + to_ns(to_s)

    def _is_ready(self, found: Product, until: float) -> bool:
        if time.monotonic() > until:
            return True
        stop_ns = self._span_ns(self._detection(found))[1]
        return all(each.end_ns >= stop_ns for each in self._recent)

    async def _take(self, found: Product) -> None:
        detection = self._detection(found)
        if same := next((each for each in self._listed if each.event.explains(detection)), None):
            same.detections.append(found.id)
            await self._update(same)
            return
        listed = _Listed(None, found.time_ns, await self._measure(detection), [found.id])
        if await asyncio.to_thread(self._record, listed, [found]):
            self._listed.append(listed)
        else:
            await asyncio.to_thread(catalogue.discard, self._store, found.id)

    async def _update(self, listed: _Listed) -> None:
        """After one of its detections came, changed or went. It is measured again if need be."""
        left = await asyncio.to_thread(catalogue.standing, self._store, listed.detections)
        if not detected_facts(listed.event.facts, left, self._sets):
            self._listed.remove(listed)  # `follow_revisions` withdraws it from the catalogue
            return
        listed.event.detections = [self._detection(each) for each in left]
        if better := listed.event.outdated_by():
            listed.event = listed.event.updated(await self._measure(better, listed))
        await asyncio.to_thread(self._record, listed, left)

    def _record(self, listed: _Listed, detections: list[Product]) -> bool:
        """False if its detections do not bear it out."""
        if not (facts := detected_facts(listed.event.facts, detections, self._sets)):
            return False
        facts |= listed.event.summary((listed.time_ns - self._zero_ns) / SECOND_NS)
        facts["detections"] = listed.detections
        sensors_m = np.vstack([each.positions_m for each in self._sets])
        listed.id = record_event(
            self._site, self._store, sensors_m, listed.time_ns, facts, listed.id
        )
        return True

    async def _measure(self, detection: WellDetection, own: _Listed | None = None) -> NetworkEvent:
        """If locating fails, the event still gets its ground velocity and its verdict."""
        frames, span_ns = [each.frames() for each in self._recent], self._span_ns(detection)

        def seismograms() -> list[Seismograms]:
            self._calibrate()
            held = zip(self._sets, frames, strict=True)
            return [found for each in held if (found := cut(*each, *span_ns, self._zero_ns))]

        records = await asyncio.to_thread(seismograms)
        near = [e.event for e in self._listed if e is not own and e.event.is_near(detection)]
        try:
            work = await asyncio.to_thread(
                self._executor.submit, measure_source, detection, records, self._earth, near
            )
            return await asyncio.wait_for(asyncio.wrap_future(work), _DEADLINE_S)
        except Exception:
            log.exception("locating failed")
            return await asyncio.to_thread(
                measure_source, detection, records, self._earth, locating=False
            )

    def _calibrate(self) -> None:
        if time.monotonic() < self._calibrate_due:
            return
        self._calibrate_due = time.monotonic() + _CALIBRATE_EVERY_S
        try:
            self._sets, self._earth = calibrate_by_shots(
                self._site, self._store, self._stated, self._model
            )
        except Exception:  # an event must not wait for a baseline that cannot be read
            log.exception("calibration by shots failed")
