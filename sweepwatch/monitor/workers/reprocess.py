"""Raw shots through the pipeline again, into a run of their own."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import asdict, dataclass

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.spool import Spool, SpooledShot
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, runs
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.files import DISCARDED
from sweepwatch.monitor.workers.shot_processor import ShotProcessor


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
        sources = sorted({shot.manifest.source for shot in self.shots})
        self._baseline_shots = {source: self._baseline_candidates(source) for source in sources}

    def run(self, executor: Executor, advance: Callable[[], None]) -> int:
        """Gives the run's number. The same request, if it was cut short, carries on."""
        site = self._site
        request = asdict(self._request) | {"settings": site.settings_hash()}
        settings = site.model_dump(mode="json", include={"processing", "zones"})
        run = runs.resume_or_begin(self._store, request, settings)
        pipeline = ShotProcessor(site, self._store, executor, run)
        for source in self._baseline_shots:
            for shot in self._until_baseline_is_ready(source, run):
                pipeline.process(shot)
        for shot in self.shots:
            if shot.folder.exists():  # a running daemon's retention may have taken it since
                pipeline.process(shot)
            advance()
        runs.finish(self._store, run)
        return run

    def _baseline_candidates(self, source: str) -> list[SpooledShot]:
        since_ns, shots = self._request.baseline_since_ns, self._raw[source]
        live = [
            each for each in baselines.every(self._store) if each.source == source and each.shots
        ]
        if since_ns is None and live:
            # The one that was in force at the period's first shot, or else the first after it.
            first_ns = next(s for s in self.shots if s.manifest.source == source).manifest.time_ns
            begun = [each for each in live if each.time_ns <= first_ns]
            baseline = max(begun, key=lambda each: each.time_ns) if begun else live[0]
            if not set(baseline.shots) <= {shot.manifest.id for shot in shots}:
                raise InputError(
                    f"the raw shots of {source}'s baseline are gone: "
                    "choose another with --baseline-since"
                )
            since_ns = baseline.time_ns
        candidates = [shot for shot in shots if shot.manifest.time_ns >= (since_ns or 0)]
        if len(candidates) < (wanted := self._site.processing.baseline_shots):
            raise InputError(
                f"{source} has {len(candidates)} raw shots for a baseline, which needs {wanted}"
            )
        return candidates

    def _until_baseline_is_ready(self, source: str, run: int) -> Iterator[SpooledShot]:
        wanted = self._site.processing.baseline_shots
        # A stream that was down then must not draw the baseline out for ever.
        for shot in self._baseline_shots[source][: 3 * wanted]:
            states = {b.state for b in baselines.every(self._store, run) if b.source == source}
            if "ready" in states and "collecting" not in states:
                return
            yield shot
