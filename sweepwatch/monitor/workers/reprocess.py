"""Raw shots through the pipeline again, into a run of their own."""

import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from itertools import pairwise

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.spool import Spool, SpooledShot
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baseline_notes, baselines, changes, runs
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.files import DISCARDED
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.timebase import format_time


@dataclass(frozen=True)
class Request:
    start_ns: int
    stop_ns: int
    source: str | None = None
    baseline_since_ns: int | None = None  # None: from where the live baseline began


class Reprocessing:
    def __init__(self, site: Site, store: Store, request: Request) -> None:
        self._site, self._store, self._request = site, store, request
        self._raw: dict[str, list[SpooledShot]] = {}
        for folder in sorted(Spool(store.spool).done.glob("*/")):
            if not folder.name.endswith(DISCARDED):
                shot = SpooledShot.open(folder)
                if request.source in (None, shot.manifest.source):
                    self._raw.setdefault(shot.manifest.source, []).append(shot)
        self.shots = [
            shot
            for shots in self._raw.values()
            for shot in shots
            if request.start_ns <= shot.manifest.time_ns < request.stop_ns
        ]
        if not self.shots:
            raise InputError(
                "no raw shot of that period is left; retention.raw_days sets how long they stay"
            )
        self._live = [each for each in baselines.every(store) if each.shots]
        sources = sorted({shot.manifest.source for shot in self.shots})
        self._starts = {source: self._in_force_at_start(source) for source in sources}
        self._baseline_shots = {source: self._baseline_candidates(source) for source in sources}

    def run(self, executor: Executor, advance: Callable[[], None]) -> int:
        """Gives the run's number. The same request, if it was cut short, carries on."""
        site = self._site
        request = asdict(self._request) | {"settings": site.settings_hash()}
        settings = site.model_dump(mode="json", include={"processing", "zones"})
        run = runs.resume_or_begin(self._store, request, settings)
        pipeline = ShotProcessor(
            site,
            self._store,
            executor,
            run,
            former_geometry=self._former_geometry,
            ties_only=self._request.baseline_since_ns is not None,
        )
        for source in self._baseline_shots:
            for baseline in self._starts[source]:
                if baseline.parent:
                    self._copy(baseline, run)
            for shot in self._until_baseline_is_ready(source, run):
                pipeline.process(shot)
        for shot in self.shots:
            if shot.folder.exists():  # a running daemon's retention may have taken it since
                pipeline.process(shot)
            advance()
        runs.finish(self._store, run)
        return run

    def _in_force_at_start(self, source: str) -> list[Baseline]:
        """For each stream, the one in force at the period's first shot, or else the first after."""
        if self._request.baseline_since_ns is not None:
            return []
        first_ns = next(s for s in self.shots if s.manifest.source == source).manifest.time_ns
        found = []
        for stream in streams_of(source, self._site.listen, self._site.streams):
            if not (own := self._live_on(source, stream)):
                continue
            begun = [each for each in own if each.time_ns <= first_ns]
            found.append(max(begun, key=lambda each: each.time_ns) if begun else own[0])
            span_ns = found[-1].settled_ns, self._request.stop_ns - 1
            for order in changes.orders(self._store, source, stream, *span_ns):
                if order.tie and order.sound_until_ns <= first_ns:
                    raise InputError(
                        f"{stream} was being tied when the period begins, and the tie needs the "
                        f"shots before {format_time(order.sound_until_ns)}: begin earlier or later"
                    )
        return found

    def _baseline_candidates(self, source: str) -> list[SpooledShot]:
        since_ns, shots = self._request.baseline_since_ns, self._raw[source]
        if self._starts[source]:
            plain = [each for each in self._starts[source] if not each.parent]
            kept = {shot.manifest.id for shot in shots}
            if any(not set(each.shots) <= kept for each in plain):
                raise InputError(
                    f"the raw shots of {source}'s baseline are gone: "
                    "choose another with --baseline-since"
                )
            if not plain:
                return []
            since_ns = min(each.time_ns for each in plain)
        candidates = [shot for shot in shots if shot.manifest.time_ns >= (since_ns or 0)]
        if len(candidates) < (wanted := self._site.processing.baseline_shots):
            raise InputError(
                f"{source} has {len(candidates)} raw shots for a baseline, which needs {wanted}"
            )
        return candidates

    def _until_baseline_is_ready(self, source: str, run: int) -> Iterator[SpooledShot]:
        """Each stream's own, since one may have been given a new baseline without the others."""
        wanted, candidates = self._site.processing.baseline_shots, self._baseline_shots[source]
        begun_ns = sorted({each.time_ns for each in self._starts[source] if not each.parent})
        for start_ns in begun_ns or [0]:
            following = [shot for shot in candidates if shot.manifest.time_ns >= start_ns]
            # A stream that was down then must not draw the baseline out for ever.
            for number, shot in enumerate(following[: 3 * wanted]):
                states = {b.state for b in baselines.every(self._store, run) if b.source == source}
                if number and "ready" in states and "collecting" not in states:
                    break
                yield shot

    def _copy(self, baseline: Baseline, run: int) -> None:
        """A derived baseline holds what its forerunners measured, so it is taken as it is."""
        store, where = self._store, (baseline.source, baseline.stream)
        if any((each.source, each.stream) == where for each in baselines.every(store, run)):
            return
        with store.transaction():
            copy = baselines.begin(store, *where, baseline.time_ns, baseline.layout, run)
            baselines.complete(store, copy.id, baseline.shots)
            shutil.rmtree(folder := store.baseline_path(copy.id), ignore_errors=True)
            shutil.copytree(store.baseline_path(baseline.id), folder)

    def _live_on(self, source: str, stream: str) -> list[Baseline]:
        return [each for each in self._live if (each.source, each.stream) == (source, stream)]

    def _former_geometry(self, source: str, stream: str, time_ns: int) -> Geometry | None:
        """Where a later baseline has other places, the site file speaks of that one's channels."""
        for old, new in pairwise(self._live_on(source, stream)):
            if new.time_ns > time_ns:
                before, after = (
                    baseline_notes.places(self._store.baseline_path(each.id)) for each in (old, new)
                )
                if before and after and not baseline_notes.same_places(before, after):
                    return before
        return None
