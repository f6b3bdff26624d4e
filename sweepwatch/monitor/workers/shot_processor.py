"""One spooled shot through `geophysics.active.pipeline`, into a single transaction in the store."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from dataclasses import asdict, dataclass, field
from typing import Any

import structlog

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.raw_record import RawRecord
from sweepwatch.monitor.acquisition.spool import Manifest, SpooledShot
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.zones import channels_per_gauge
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.processing import Processing
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, measurements, shots
from sweepwatch.monitor.store.baselines import Baseline, Member
from sweepwatch.monitor.store.database import LIVE_RUN, Store
from sweepwatch.monitor.store.gathers import GatherFile, baseline_files
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS, Measurement, Profile
from sweepwatch.monitor.store.shots import ShotRow
from sweepwatch.monitor.workers import comparing, legacy_scale, shot_gathers
from sweepwatch.monitor.workers.baseline_layout import new_parameters, same_shape, shape_of
from sweepwatch.monitor.workers.results import measurements_of
from sweepwatch.monitor.workers.time_zero import (
    TimeZero,
    holds_response,
    overlap_problem,
    raw_record_of,
    set_trigger,
    time_zero_of,
)
from sweepwatch.quality import Quality
from sweepwatch.timebase import to_ns

log = structlog.get_logger()

# Further measurements of a complete shot that the daemon fired. They commit with its time shifts.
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


class ShotProcessor:
    """Reads no clock, and can be run again on a shot after a crash at any point."""

    def __init__(
        self,
        site: Site,
        store: Store,
        executor: Executor,
        run: int = LIVE_RUN,
        extras: Sequence[ShotExtra] = (),
    ) -> None:
        self._site, self._store, self._executor, self._run = site, store, executor, run
        self._settings_hash = site.settings_hash()
        self._extras = extras

    def process(self, shot: SpooledShot) -> ShotRow | None:
        """None if the store already has the shot."""
        manifest = shot.manifest
        if shots.exists(self._store, manifest.id, self._run):
            return None
        if manifest.state != "complete":
            return self.give_up(manifest, manifest.reason or "the daemon died during the sweep")
        if manifest.source not in {*self._site.sources, *self._site.listen}:
            return self.give_up(manifest, "its source is no longer in the site file")
        time_zero = time_zero_of(self._site, self._store, self._executor, self._run, shot)
        streams = streams_of(manifest.source, self._site.listen, self._site.streams)
        outcomes = [self._stream(shot, name, time_zero) for name in streams]
        problems = [
            f"{name}: {outcome.problem.label}"
            for name, outcome in zip(streams, outcomes, strict=True)
            if outcome.problem
        ]
        row = ShotRow(
            *(manifest.id, manifest.source, manifest.time_ns, manifest.direction),
            status="processed" if any(outcome.baseline for outcome in outcomes) else "rejected",
            reason="; ".join(problems) or None,
            pilot=time_zero.role,
        )
        extra = self._extra_measurements(shot)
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

    def _settings(self, source: str) -> Processing:
        listened = self._site.listen.get(source)
        return listened.processing(self._site.processing) if listened else self._site.processing

    def _extra_measurements(self, shot: SpooledShot) -> list[Measurement]:
        found: list[Measurement] = []
        for measure in self._extras if shot.manifest.source in self._site.sources else ():
            try:
                found += measure(shot)
            except (BrokenExecutor, CancelledError):  # no fault of the shot's: it is done again
                raise
            except Exception:  # the time shifts must not be lost with it
                log.exception("further measurement failed", shot=shot.manifest.id)
        return found

    def _stream(self, shot: SpooledShot, stream: str, time_zero: TimeZero) -> _StreamOutcome:
        manifest, raw = shot.manifest, raw_record_of(self._site, shot, stream)
        baseline = baselines.current(self._store, manifest.source, stream, self._run)
        if raw is None or time_zero.problem:
            return self._flagged(manifest, baseline, time_zero.problem or Quality.GAP)
        if problem := raw.layout.problem or overlap_problem(raw, time_zero, manifest):
            return self._flagged(manifest, baseline, problem)
        shape = shape_of(raw, manifest.channel_maps.get(stream), swept=bool(time_zero.pilot))
        if baseline and not same_shape(
            shape, legacy_scale.corrected_layout(baseline.layout, shape)
        ):
            if baseline.state == "ready":
                return self._flagged(manifest, baseline, Quality.LAYOUT_CHANGED)
            baselines.retire(self._store, manifest.source, stream, self._run)
            baseline = None
        settings = self._settings(manifest.source)
        parameters = (
            baseline.parameters
            if baseline
            else new_parameters(settings, raw, time_zero, manifest.time_ns)
        )
        if not time_zero.pilot and (problem := set_trigger(raw, manifest, time_zero, baseline)):
            return self._flagged(manifest, baseline, problem)
        if parameters is None or not (time_zero.pilot or holds_response(raw, parameters.grid)):
            return self._flagged(manifest, baseline, Quality.GAP)
        data_scale = legacy_scale.data_scale_of(raw, time_zero.pilot)
        raw.gain = legacy_scale.gain_to_match(baseline.layout, data_scale) if baseline else 1.0
        target = GatherFile(self._store.gather_path(self._run, manifest.id, stream))
        try:
            shot_gathers.make_gather(self._executor, raw, time_zero.pilot, parameters, target)
        except (InputError, FileNotFoundError) as error:  # the other streams are still good
            log.error("raw record unreadable", shot=manifest.id, stream=stream, reason=str(error))
            return self._flagged(manifest, baseline, Quality.GAP)
        if baseline is None:
            layout = shape | {"recipe": asdict(parameters), "data_scale": data_scale}
            layout |= {"pulse": asdict(time_zero.pulse)} if time_zero.pulse else {}
            baseline = baselines.begin(
                self._store, manifest.source, stream, manifest.time_ns, layout, self._run
            )
        outcome = _StreamOutcome(baseline=baseline)
        if baseline.state == "collecting":
            outcome.completes = self._complete_baseline(manifest, baseline)
        if baseline.state == "ready" or outcome.completes:
            outcome.results = self._measure(manifest, baseline, raw, time_zero)
        return outcome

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
        self, manifest: Manifest, baseline: Baseline, raw: RawRecord, time_zero: TimeZero
    ) -> list[Measurement | Profile]:
        settings, time_ns = self._settings(manifest.source), manifest.time_ns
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
            baseline_files(self._store.baseline_path(baseline.id)),
            [stack_of(self._store, members, baseline.stream, self._run)],
            settings.window_s,
            baseline.parameters.method,
        )
        correlated = channels_per_gauge(raw.layout.gauge_length_m, raw.layout.spacing_m)
        origin = {
            "shots": [member.shot for member in members],
            "pilot": time_zero.role,
        }
        return self._results(manifest, baseline, result, correlated, origin)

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
