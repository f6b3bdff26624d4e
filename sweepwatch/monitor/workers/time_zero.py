"""What a shot's lags count from, and whether a raw record covers the time that they need.

That is its pilot, its trigger pulse, or its file's own trigger.
"""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from sweepwatch.monitor.acquisition.raw_record import RawRecord
from sweepwatch.monitor.acquisition.spool import Manifest, SpooledShot
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.settings.base import ChannelRef
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers import timing
from sweepwatch.monitor.workers.executor import run_one
from sweepwatch.monitor.workers.pilots import PilotChannel, choose_pilot
from sweepwatch.monitor.workers.timing import Span, TriggerPulse, holds, span_of
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, to_ns

_LEAST_RESPONSE = 0.98  # of the lags: a file may be a few samples shorter than the baseline's


@dataclass(frozen=True)
class TimeZero:
    problem: Quality = Quality.OK
    pilot: PilotChannel | None = None
    sweep: Span | None = None  # when the pilot was loud
    pulse: TriggerPulse | None = None

    @property
    def role(self) -> str | None:
        return self.pilot.role if self.pilot else None

    def trigger_ns(self, time_ns: int, template: dict[str, Any] | None) -> int | None:
        if self.pulse is None or template is None:
            return time_ns
        delay_ns = self.pulse.delay_ns(template)
        return None if delay_ns is None else time_ns + delay_ns


def raw_record_of(site: Site, shot: SpooledShot, stream: str) -> RawRecord | None:
    """None if it was not recorded, or its index is lost."""
    try:
        raw = shot.raw_record(stream, site.streams[stream].jitter_s)
    except (ValueError, LookupError):
        return None
    if raw is None:
        return None
    problem = raw.layout.problem
    if stream in shot.manifest.changed:
        problem = Quality.LAYOUT_CHANGED
    elif raw.layout.samples / raw.layout.rate_hz < shot.manifest.duration_s:
        problem = problem or Quality.GAP
    raw.layout = replace(raw.layout, problem=problem)
    return raw


def time_zero_of(
    site: Site, store: Store, executor: Executor, run: int, shot: SpooledShot
) -> TimeZero:
    manifest = shot.manifest

    def channel(where: ChannelRef | None) -> PilotChannel | None:
        raw = raw_record_of(site, shot, where.stream) if where else None
        return PilotChannel(raw, where.channel) if where and raw else None

    if listened := site.listen.get(manifest.source):
        if listened.trigger:
            if not (trigger := channel(listened.trigger)):
                return TimeZero(Quality.NO_PILOT)
            length_s = listened.processing(site.processing).length_s
            arguments = trigger.recording, trigger.channel, manifest.time_ns, length_s
            pulse = run_one(executor, timing.pulse_at, *arguments)
            return TimeZero(pulse) if isinstance(pulse, Quality) else TimeZero(pulse=pulse)
        if not listened.pilot:
            return TimeZero()
        primary, fallback = channel(listened.pilot), None
    else:
        source = site.sources[manifest.source]
        primary, fallback = channel(source.pilot), channel(source.fallback_pilot)
        if fallback and source.fallback_pilot:
            where = manifest.source, manifest.direction, *source.fallback_pilot
            fallback = replace(fallback, transfer=store.transfer_path(run, *where))
    pilot = choose_pilot(executor, primary, fallback, site.processing.length_s)
    if isinstance(pilot, Quality):
        return TimeZero(pilot)
    return TimeZero(pilot=pilot, sweep=run_one(executor, timing.sweep_span, pilot))


def set_trigger(
    raw: RawRecord, manifest: Manifest, time_zero: TimeZero, baseline: Baseline | None
) -> Quality:
    template = baseline.layout.get("pulse") if baseline else None
    if (trigger_ns := time_zero.trigger_ns(manifest.time_ns, template)) is None:
        return Quality.NO_PILOT
    delay_s = (span_of(raw.layout)[0] - trigger_ns) / SECOND_NS
    raw.layout = replace(raw.layout, delay_s=delay_s)
    return Quality.GAP if time_zero.pulse and delay_s > 0 else Quality.OK


def holds_response(raw: RawRecord, grid: LagGrid) -> bool:
    layout = raw.layout
    return bool(
        layout.delay_s + layout.samples / layout.rate_hz >= _LEAST_RESPONSE * grid.lags_s[-1]
    )


def overlap_problem(raw: RawRecord, time_zero: TimeZero, manifest: Manifest) -> Quality:
    """Two instruments that did not record the same stretch of time disagree about the clock."""
    if not time_zero.pilot or not time_zero.sweep:
        return Quality.OK
    starts, stops = zip(*map(span_of, (raw.layout, time_zero.pilot.recording.layout)), strict=True)
    if min(stops) - max(starts) < to_ns(manifest.duration_s):
        return Quality.TIMING
    return Quality.OK if holds(raw.layout, time_zero.sweep) else Quality.GAP
