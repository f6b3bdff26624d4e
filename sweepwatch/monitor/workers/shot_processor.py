"""One spooled shot through `geophysics.active.pipeline`, into a single transaction in the store."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import structlog

from sweepwatch.arrays import Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.raw_record import RawRecord
from sweepwatch.monitor.acquisition.spool import Manifest, SpooledShot
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.shear import turns_both_ways
from sweepwatch.monitor.geophysics.active.ties import with_tie
from sweepwatch.monitor.geophysics.active.zones import Differential, channels_per_gauge
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baseline_notes, baselines, measurements, reflections, shots
from sweepwatch.monitor.store.baselines import Baseline, Member
from sweepwatch.monitor.store.database import LIVE_RUN, Store
from sweepwatch.monitor.store.gathers import GatherFile, baseline_files
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS, Measurement, Profile
from sweepwatch.monitor.store.reflections import StoredStrip
from sweepwatch.monitor.store.shots import ShotRow
from sweepwatch.monitor.workers import comparing, legacy_scale, shear_results, shot_gathers
from sweepwatch.monitor.workers.baseline_layout import (
    CutToBaseline,
    new_parameters,
    shape_of,
)
from sweepwatch.monitor.workers.lineage import Lineage
from sweepwatch.monitor.workers.numbering import FormerGeometry, Numbering, processing_of
from sweepwatch.monitor.workers.placing import Placing
from sweepwatch.monitor.workers.reflections import Reflections
from sweepwatch.monitor.workers.results import measurements_of, wells_of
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

Result = Measurement | Profile | StoredStrip

_MOST_ROUNDS = 3  # times `baseline_shots`: how long a sense of rotation is waited for


@dataclass
class _StreamOutcome:
    problem: Quality = Quality.OK
    results: list[Result] = field(default_factory=list)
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
        former_geometry: FormerGeometry = lambda *_: None,
        ties_only: bool = False,
    ) -> None:
        self._site, self._store, self._executor, self._run = site, store, executor, run
        self._settings_hash = site.settings_hash()
        self._extras = extras
        self._lineage = Lineage(store, executor, run, ties_only)
        self._placing = Placing(store, executor, run, self._lineage)
        self._numbering = Numbering(site, store, run, self._lineage, self._placing, former_geometry)
        self._reflections = Reflections(site, executor)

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
        numbers = [each for each in outcome.results if not isinstance(each, StoredStrip)]
        measurements.add(self._store, numbers, self._run)
        for each in outcome.results:
            if isinstance(each, StoredStrip) and self._run == LIVE_RUN:  # products have no run
                reflections.add_strip(self._store, each)
        if outcome.baseline:
            member = Member(manifest.id, manifest.direction)
            baselines.add_gather(self._store, outcome.baseline.id, manifest.time_ns, member)
            if outcome.completes:
                baselines.complete(self._store, outcome.baseline.id, outcome.completes)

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
        baseline = self._lineage.in_force(manifest.source, stream, manifest.time_ns)
        if raw is None or time_zero.problem:
            return self._flagged(manifest, baseline, time_zero.problem or Quality.GAP)
        if problem := raw.layout.problem or overlap_problem(raw, time_zero, manifest):
            return self._flagged(manifest, baseline, problem)
        stated = shape_of(raw, manifest.channel_maps.get(stream), swept=bool(time_zero.pilot))
        if baseline and not self._numbering.fits(baseline, raw, stated):
            if baseline.state == "ready":
                return self._flagged(manifest, baseline, Quality.LAYOUT_CHANGED)
            baselines.retire(self._store, manifest.source, stream, self._run)
            baseline = None
        baseline, shape, offset = self._numbering.numbered(manifest, stream, baseline, raw, stated)
        if baseline is None:
            geometry = self._numbering.geometry(manifest, stream, shape["channels"])
            if self._lineage.awaits_runs(
                manifest.source, stream, shape, geometry, manifest.time_ns
            ):
                return _StreamOutcome(Quality.LAYOUT_CHANGED)
        settings = processing_of(self._site, manifest.source)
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
        cut = CutToBaseline(raw, offset, shape["channels"])
        record = cut if offset or shape["channels"] != raw.layout.channels else raw
        target = GatherFile(self._store.gather_path(self._run, manifest.id, stream))
        try:
            shot_gathers.make_gather(self._executor, record, time_zero.pilot, parameters, target)
        except (InputError, FileNotFoundError) as error:  # the other streams are still good
            log.error("raw record unreadable", shot=manifest.id, stream=stream, reason=str(error))
            return self._flagged(manifest, baseline, Quality.GAP)
        if baseline is None:
            layout = shape | {"recipe": asdict(parameters), "data_scale": data_scale}
            layout |= {"pulse": asdict(time_zero.pulse)} if time_zero.pulse else {}
            baseline = self._lineage.begin(manifest.source, stream, manifest.time_ns, layout)
        outcome = _StreamOutcome(baseline=baseline)
        if baseline.state == "collecting":
            baseline, outcome.completes = self._complete_baseline(manifest, baseline)
            if not outcome.completes:
                return outcome
        elif paired := self._placing.follow(
            baseline, {manifest.direction: [target]}, self._numbering.occasion(manifest, baseline)
        ):
            outcome.baseline = baseline = self._after_maintenance(manifest, paired)
        else:
            return self._flagged(manifest, baseline, Quality.MOVED)
        if (results := self._measure(manifest, baseline, raw, time_zero, cut.unrecorded)) is None:
            return self._flagged(manifest, baseline, Quality.MOVED)
        self._placing.note_start(baseline, stated.get("first_m"), manifest.time_ns)
        outcome.results = results
        return outcome

    def _members(
        self, manifest: Manifest, baseline: Baseline, span_ns: tuple[int, int], most: int
    ) -> list[Member]:
        """The shot, after the last of those in the span."""
        earlier = baselines.gathers(self._store, baseline.id, *span_ns, most - 1)
        return [*earlier, Member(manifest.id, manifest.direction)]

    def _complete_baseline(
        self, manifest: Manifest, baseline: Baseline
    ) -> tuple[Baseline, list[str] | None]:
        wanted = self._site.processing.baseline_shots
        members = self._members(manifest, baseline, (FIRST_NS, LAST_NS), wanted)
        if len(members) < wanted:
            return baseline, None
        stack = stack_of(self._store, members, baseline.stream, self._run)
        geometry = self._numbering.occasion(manifest, baseline).geometry
        return self._lineage.stack_up(baseline, stack, geometry), [each.shot for each in members]

    def _after_maintenance(self, manifest: Manifest, baseline: Baseline) -> Baseline:
        """With new traces for the channels that were worked on, once enough shots have come."""
        if not (orders := self._lineage.orders(baseline, manifest.time_ns)):
            return baseline
        wanted, since_ns = self._site.processing.baseline_shots, max(o.time_ns for o in orders)
        members = self._members(manifest, baseline, (since_ns, LAST_NS), _MOST_ROUNDS * wanted)
        stack = stack_of(self._store, members, baseline.stream, self._run)
        senses = baseline_files(self._store.baseline_path(baseline.id)).keys()
        if len(members) < wanted * (1 if stack.keys() >= senses else _MOST_ROUNDS):
            return baseline
        at = self._numbering.occasion(manifest, baseline)
        return self._lineage.splice(
            baseline, orders, members, stack, at.geometry, at.time_ns, at.parameters
        )

    def _measure(
        self,
        manifest: Manifest,
        baseline: Baseline,
        raw: RawRecord,
        time_zero: TimeZero,
        unrecorded: Mask,
    ) -> list[Result] | None:
        """None if the stack shows that the channels have moved."""
        settings, at = (
            processing_of(self._site, manifest.source),
            self._numbering.occasion(manifest, baseline),
        )
        span_ns = at.time_ns - to_ns(settings.stack_span_s), at.time_ns
        members = self._members(manifest, baseline, span_ns, settings.stack_shots)
        folder = self._store.baseline_path(baseline.id)
        first, stack = (
            baseline_files(folder),
            stack_of(self._store, members, baseline.stream, self._run),
        )
        [result] = comparing.compare_stacks(self._executor, first, [stack], at.parameters)
        first_ns = baselines.gather_time_ns(self._store, baseline.id, members[0].shot, span_ns[0])
        if first_ns is not None and self._placing.stack_moved(baseline, result, first_ns, at):
            return None
        result = _without(result, at.worked_on, Quality.MAINTENANCE)
        result = _without(result, unrecorded, Quality.LAYOUT_CHANGED)
        correlated = channels_per_gauge(raw.layout.gauge_length_m, raw.layout.spacing_m)
        wells = wells_of(at.geometry, self._site.zones, correlated)
        tie_sigma_s = baseline_notes.tie_sigma_s(folder)
        wells = {name: replace(well, tie_sigma_s=tie_sigma_s) for name, well in wells.items()}
        watches = self._reflections.watches(manifest.source, at.geometry, wells)
        differentials, seen = self._reflections.match(
            baseline, (first, stack), result, wells, watches, at.parameters
        )
        if tie_sigma_s is not None:
            result = with_tie(result, tie_sigma_s)
        origin = {
            "shots": [member.shot for member in members],
            "pilot": time_zero.role,
        }
        results = self._results(manifest, baseline, result, differentials, correlated, origin)
        if turns_both_ways(first, stack) and shear_results.is_due(
            self._store, self._run, results[0].tags, first_ns or at.time_ns
        ):
            tie = shear_results.Tie(self._store, self._run, baseline, tie_sigma_s)
            usable = ~(at.worked_on | unrecorded)
            about = self._site.zones, at.geometry, usable, correlated, results[0], tie
            results += shear_results.shear_measurements(self._executor, (first, stack), *about)
        return [*results, *self._reflections.results(zip(watches, seen, strict=True), results[0])]

    def _flagged(
        self, manifest: Manifest, baseline: Baseline | None, problem: Quality
    ) -> _StreamOutcome:
        """Say why there is no number, in the series where one is expected."""
        if baseline is None or baseline.state != "ready":
            return _StreamOutcome(problem)
        result = Comparison.flagged(baseline.layout["channels"], problem)
        geometry = self._numbering.geometry(manifest, baseline.stream, len(result.flags))
        wells = wells_of(geometry, self._site.zones, 1)
        none = dict.fromkeys(wells, Differential.unmatched(result, 1))
        unseen = [(w, problem) for w in self._reflections.watches(manifest.source, geometry, wells)]
        results = self._results(manifest, baseline, result, none, 1, {"shots": [manifest.id]})
        return _StreamOutcome(problem, [*results, *self._reflections.results(unseen, results[0])])

    def _results(
        self,
        manifest: Manifest,
        baseline: Baseline,
        result: Comparison,
        differentials: Mapping[str, Differential],
        correlated: float,
        origin: dict[str, Any],
    ) -> list[Measurement | Profile]:
        geometry = self._numbering.geometry(manifest, baseline.stream, len(result.flags))
        tags = {"source": manifest.source, "stream": baseline.stream}
        origin |= {"baseline": baseline.id, "settings": self._settings_hash}
        origin |= {"datum": baseline.datum} if baseline.datum != baseline.id else {}
        return list(
            measurements_of(
                *(result, differentials, geometry, self._site.zones, correlated),
                *(manifest.time_ns, tags, origin),
            )
        )


def _without(result: Comparison, channels: Mask, reason: Quality) -> Comparison:
    if not channels.any():
        return result
    blank = Comparison.flagged(len(channels), reason)
    columns = {key: np.where(channels, vars(blank)[key], own) for key, own in vars(result).items()}
    return replace(result, **columns)
