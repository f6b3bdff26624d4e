"""Spools each shot of a source that runs on its own, once, when all its data has come.

A search depends on the archive alone, and a shot is known by its time in the data. So data may
come late, and a search that a crash cut short is simply made again.
"""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.archive import has_reached, read_channel
from sweepwatch.monitor.acquisition.archives import Archives
from sweepwatch.monitor.acquisition.shot_search import DetectedShot, ShotSearch
from sweepwatch.monitor.acquisition.spool import Manifest, Spool, SpooledShot
from sweepwatch.monitor.geophysics.active import shot_detection
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import listening, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import to_ns

_TURN_S = 2.0  # a long backlog of files must not hold up a shutdown


class Listener:
    def __init__(
        self, name: str, site: Site, store: Store, spool: Spool, archives: Archives
    ) -> None:
        self._name, self._site, self._store, self._spool = name, site, store, spool
        self._source, self._archives = site.listen[name], archives
        self._home = archives.by_stream[self._source.home]
        self._streams = {self._source.home, *streams_of(name, site.listen, site.streams)}
        self._saved_place = (
            0 if self._home.in_order else listening.load_place(store, name, self._source.home)
        )
        self._search = ShotSearch(name, site, self._home, self._saved_place)
        self._misfit_ns = 0
        self._counts = {"found": 0, "incomplete": 0, "ignored": 0}
        self._waiting_for: str | None = None

    @property
    def heard(self) -> list[tuple[int, int]]:
        return self._search.heard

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
            searched = self._search.advance()
            while ready := self._first_ready():
                shot = self._spool_shot(ready, refusal)
                self._search.detections.remove(ready)
                if shot:
                    return shot
            self._save_place()
            if not searched or self._home.in_order or time.monotonic() - started > _TURN_S:
                return None

    def status(self) -> dict[str, Any]:
        return self._counts | {"waiting_for": self._waiting_for}

    def _first_ready(self) -> DetectedShot | None:
        """In time order. One that is still partial holds no other back."""
        for detected in self._search.detections:
            waited_s = time.monotonic() - detected.due_at
            if detected.state == "partial":
                if waited_s > self._archives.longest_wait_s(self._source.home):
                    return detected
                continue
            ready = detected.state == "misfit" or all(
                detected.record or self._has_come(name, detected.span_ns, waited_s)
                for name in self._streams
            )
            return detected if ready else None
        return None

    def _has_come(self, stream: str, span_ns: tuple[int, int], waited_s: float) -> bool:
        """Whether the span has arrived, or is so late that it is no longer waited for."""
        if has_reached(self._archives.by_stream[stream], *span_ns):
            return True
        overdue = waited_s > self._archives.longest_wait_s(stream)
        patient = self._streams <= self._archives.folders.keys()  # files keep, unlike a live stream
        return overdue and not self._archives.is_catching_up(stream, span_ns[1], patient)

    def _spool_shot(self, detected: DetectedShot, refusal: str | None) -> SpooledShot | None:
        time_ns = detected.time_ns
        if self._is_known(time_ns, 1 if detected.record else self._search.apart_ns):
            return None
        if detected.state == "misfit":
            self._counts["ignored"] += abs(time_ns - self._misfit_ns) > self._search.apart_ns
            self._misfit_ns = time_ns
            return None
        if detected.state == "partial":
            self._counts["incomplete"] += 1
            if not self._home.in_order:  # a late file will bring it up again
                return None
            refusal = "it was only partly recorded"
        points = ((0.0, 0.0), (self._source.sweep_s or 0.0, 0.0)) if self._source.pilot else ()
        manifest = Manifest(self._name, time_ns, self._sense(detected), points, "copying")
        writer = self._spool.begin(manifest)
        if refusal:
            return writer.abandon(refusal)
        self._counts["found"] += 1
        if detected.record is None:
            return self._archives.fill(writer, dict.fromkeys(self._streams, detected.span_ns))
        file: Any = detected.record
        late_ns = time_ns - file.start_ns + to_ns(file.delay_s)
        try:
            for frame, _ in self._home.frames([file], *detected.span_ns):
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

    def _sense(self, detected: DetectedShot) -> int:
        pilots = self._source.pilot, self._source.horizontal_pilot
        if not all(pilots):
            return 0
        z, x = (
            read_channel(self._home, each.channel, *detected.span_ns) for each in pilots if each
        )
        return shot_detection.sense_of(z[2], x[2]) if z and x and len(z[2]) == len(x[2]) else 0

    def _save_place(self) -> None:
        place = self._search.place
        if place != self._saved_place and not self._home.in_order:
            listening.save_place(self._store, self._name, self._source.home, place)
            self._saved_place = place
