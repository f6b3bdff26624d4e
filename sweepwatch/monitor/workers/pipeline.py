"""One spooled shot, from raw samples to a single transaction in the store."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from sweepwatch.monitor.acquisition.spool import Manifest, SpooledShot
from sweepwatch.monitor.acquisition.track import Track
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.deconvolve import Recipe, swept_recipe
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.settings.base import ChannelRef
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, measurements, shots
from sweepwatch.monitor.store.baselines import Baseline, Member
from sweepwatch.monitor.store.database import LIVE_RUN, Store
from sweepwatch.monitor.store.gathers import GatherFile
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS, Measurement, Profile
from sweepwatch.monitor.store.shots import ShotRow
from sweepwatch.monitor.workers import comparing, gathering
from sweepwatch.monitor.workers.executor import run_one
from sweepwatch.monitor.workers.gathering import PilotChannel
from sweepwatch.monitor.workers.results import correlated_channels, measurements_of
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, to_ns

# Further measurements of a complete shot. They commit with its time shifts.
ShotExtra = Callable[[SpooledShot], Iterable[Measurement]]


@dataclass
class _StreamOutcome:
    problem: Quality = Quality.OK
    results: list[Measurement | Profile] = field(default_factory=list)
    baseline: Baseline | None = None  # set when the shot left a gather
    completes: list[str] | None = None  # the baseline's shots, when this was its last


def stack_of(
    store: Store, members: Sequence[Member], stream: str, run: int = LIVE_RUN
) -> comparing.Stack:
    """The members' gathers that are still on disk."""
    stack: dict[int, list[GatherFile]] = {}
    for member in members:
        if (file := GatherFile(store.gather_path(run, member.shot, stream))).exists:
            stack.setdefault(member.direction, []).append(file)
    return stack


class Pipeline:
    """Reads no clock, and can be run again on a shot after a crash at any point."""

    def __init__(self, site: Site, store: Store, executor: Executor, run: int = LIVE_RUN) -> None:
        self._site, self._store, self._executor, self._run = site, store, executor, run
        self._settings_hash = site.settings_hash()
        self.extras: list[ShotExtra] = []

    def process(self, shot: SpooledShot) -> ShotRow | None:
        """None if the store already has the shot."""
        manifest = shot.manifest
        if shots.exists(self._store, manifest.id, self._run):
            return None
        if manifest.state != "complete":
            return self.give_up(manifest, manifest.reason or "the daemon died during the sweep")
        if manifest.source not in self._site.sources:
            return self.give_up(manifest, "its source is no longer in the site file")
        pilot, pilot_problem = self._choose_pilot(shot)
        outcomes = [self._stream(shot, name, pilot, pilot_problem) for name in self._site.streams]
        problems = [
            f"{name}: {outcome.problem.label}"
            for name, outcome in zip(self._site.streams, outcomes, strict=True)
            if outcome.problem
        ]
        row = ShotRow(
            *(manifest.id, manifest.source, manifest.time_ns, manifest.direction),
            status="processed" if any(outcome.baseline for outcome in outcomes) else "rejected",
            reason="; ".join(problems) or None,
            pilot=pilot.role if pilot else None,
        )
        extra = [measurement for measure in self.extras for measurement in measure(shot)]
        with self._store.transaction():
            shots.add(self._store, row, self._run)
            measurements.add(self._store, extra, self._run)
            for outcome in outcomes:
                self._commit(manifest, outcome)
        return row

    def give_up(self, manifest: Manifest, reason: str) -> ShotRow:
        row = ShotRow(
            *(manifest.id, manifest.source, manifest.time_ns, manifest.direction),
            status="rejected" if manifest.state == "complete" else "interrupted",
            reason=reason,
        )
        shots.add(self._store, row, self._run)
        return row

    def _commit(self, manifest: Manifest, outcome: _StreamOutcome) -> None:
        measurements.add(self._store, outcome.results, self._run)
        if outcome.baseline:
            member = Member(manifest.id, manifest.direction)
            baselines.add_gather(self._store, outcome.baseline.id, manifest.time_ns, member)
            if outcome.completes:
                baselines.complete(self._store, outcome.baseline.id, outcome.completes)

    def _track(self, shot: SpooledShot, stream: str) -> Track | None:
        track = shot.track(stream, self._site.streams[stream].jitter_s)
        if track and track.layout.samples / track.layout.rate_hz < shot.manifest.duration_s:
            track.layout = replace(track.layout, problem=track.layout.problem or Quality.GAP)
        return track

    def _choose_pilot(self, shot: SpooledShot) -> tuple[PilotChannel | None, Quality]:
        source = self._site.sources[shot.manifest.source]
        link = self._store.link_path(self._run, shot.manifest.source, shot.manifest.direction)

        def channel(where: ChannelRef | None) -> PilotChannel | None:
            track = self._track(shot, where.stream) if where else None
            return PilotChannel(track, where.channel) if where and track else None

        def judged(pilot: PilotChannel | None) -> Quality:
            return (
                run_one(self._executor, gathering.judge_pilot, pilot) if pilot else Quality.NO_PILOT
            )

        primary, stand_in = channel(source.pilot), channel(source.fallback_pilot)
        if not (problem := judged(primary)):
            if stand_in:
                length_s = self._site.processing.length_s
                run_one(self._executor, gathering.save_link, primary, stand_in, length_s, link)
            return primary, Quality.OK
        # Without a link the stand-in's own delay would pass for a shift.
        if stand_in and link.exists() and not judged(stand_in):
            return replace(stand_in, link=link), Quality.OK
        return None, problem

    def _stream(
        self, shot: SpooledShot, stream: str, pilot: PilotChannel | None, pilot_problem: Quality
    ) -> _StreamOutcome:
        manifest, track = shot.manifest, self._track(shot, stream)
        baseline = baselines.current(self._store, manifest.source, stream, self._run)
        if track is None or pilot is None:
            return self._flagged(manifest, baseline, pilot_problem or Quality.GAP)
        if problem := track.layout.problem or _overlap_problem(track, pilot, manifest):
            return self._flagged(manifest, baseline, problem)
        shape = {"channels": track.layout.channels, "rate_hz": str(track.nominal_rate_hz)}
        if baseline and not shape.items() <= baseline.layout.items():
            if baseline.state == "ready":
                return self._flagged(manifest, baseline, Quality.LAYOUT_CHANGED)
            baselines.retire(self._store, manifest.source, stream, self._run)
            baseline = None
        if baseline is None:
            layout = shape | {"recipe": asdict(self._new_recipe(track, pilot))}
            baseline = baselines.begin(
                self._store, manifest.source, stream, manifest.time_ns, layout, self._run
            )
        recipe = recipe_of(baseline)
        target = GatherFile(self._store.gather_path(self._run, manifest.id, stream))
        gathering.make_gather(self._executor, track, pilot, recipe, target)
        outcome = _StreamOutcome(baseline=baseline)
        if baseline.state == "collecting":
            outcome.completes = self._complete_baseline(manifest, baseline)
        if baseline.state == "ready" or outcome.completes:
            outcome.results = self._measure(manifest, baseline, track, pilot)
        return outcome

    def _new_recipe(self, track: Track, pilot: PilotChannel) -> Recipe:
        settings, rate_hz = self._site.processing, float(track.nominal_rate_hz)
        low, high = settings.band_hz or run_one(self._executor, gathering.band_of, pilot)
        band_hz = min(low, 0.24 * rate_hz), min(high, 0.48 * rate_hz)
        return swept_recipe(
            rate_hz, band_hz, settings.length_s, settings.deconvolution, settings.water_level
        )

    def _complete_baseline(self, manifest: Manifest, baseline: Baseline) -> list[str] | None:
        wanted = self._site.processing.baseline_shots
        members = baselines.gathers(self._store, baseline.id, FIRST_NS, LAST_NS, wanted - 1)
        members.append(Member(manifest.id, manifest.direction))
        if len(members) < wanted:
            return None
        stack = stack_of(self._store, members, baseline.stream, self._run)
        comparing.write_baseline(self._executor, stack, self._store.baseline_path(baseline.id))
        return [member.shot for member in members]

    def _measure(
        self, manifest: Manifest, baseline: Baseline, track: Track, pilot: PilotChannel
    ) -> list[Measurement | Profile]:
        settings, time_ns = self._site.processing, manifest.time_ns
        members = baselines.gathers(
            self._store,
            baseline.id,
            time_ns - to_ns(settings.stack_span_s),
            time_ns,
            settings.stack_shots - 1,
        )
        members.append(Member(manifest.id, manifest.direction))
        [result] = comparing.compare_stacks(
            self._executor,
            comparing.baseline_stack(self._store.baseline_path(baseline.id)),
            [stack_of(self._store, members, baseline.stream, self._run)],
            settings.window_s,
            recipe_of(baseline).method,
        )
        origin = {
            "shots": [member.shot for member in members],
            "pilot": pilot.role,
        }
        return self._results(manifest, baseline, result, correlated_channels(track.layout), origin)

    def _flagged(
        self, manifest: Manifest, baseline: Baseline | None, problem: Quality
    ) -> _StreamOutcome:
        """Say why there is no number, in the series where one is expected."""
        if baseline is None or baseline.state != "ready":
            return _StreamOutcome(problem)
        result = Comparison.flagged(baseline.layout["channels"], problem)
        return _StreamOutcome(
            problem, self._results(manifest, baseline, result, 1, {"shots": [manifest.id]})
        )

    def _results(
        self,
        manifest: Manifest,
        baseline: Baseline,
        result: Comparison,
        correlated: float,
        origin: dict[str, Any],
    ) -> list[Measurement | Profile]:
        geometry = geometry_of(self._site.streams[baseline.stream], len(result.flags))
        tags = {"source": manifest.source, "stream": baseline.stream}
        origin |= {"baseline": baseline.id, "settings": self._settings_hash}
        return list(
            measurements_of(
                result, geometry, self._site.zones, correlated, manifest.time_ns, tags, origin
            )
        )


def recipe_of(baseline: Baseline) -> Recipe:
    """A baseline keeps the recipe it was made with, so an edit of the site file makes no step."""
    fields = baseline.layout["recipe"]
    return Recipe(
        **fields | {"grid": LagGrid(**fields["grid"]), "band_hz": tuple(fields["band_hz"])}
    )


def _overlap_problem(track: Track, pilot: PilotChannel, manifest: Manifest) -> Quality:
    """Two instruments that did not record the same stretch of time disagree about the clock."""
    spans = []
    for layout in (track.layout, pilot.recording.layout):
        start_s = ((layout.start_ns or 0) - manifest.time_ns) / SECOND_NS
        spans.append((start_s, start_s + float(layout.samples / layout.rate_hz)))
    starts, stops = zip(*spans, strict=True)
    return Quality.TIMING if min(stops) - max(starts) < manifest.duration_s else Quality.OK
