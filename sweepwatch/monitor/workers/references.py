"""What a shot's lags count from, and whether a track covers the time that they need.

That is its pilot, its trigger pulse, or its file's own trigger.
"""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.spool import Manifest, SpooledShot
from sweepwatch.monitor.acquisition.track import Track
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.settings.base import ChannelRef
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers import gathering, timing
from sweepwatch.monitor.workers.executor import run_one
from sweepwatch.monitor.workers.gathering import PilotChannel
from sweepwatch.monitor.workers.timing import Pulse, Span, holds, span_of
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, to_ns


@dataclass(frozen=True)
class Reference:
    problem: Quality = Quality.OK
    pilot: PilotChannel | None = None
    sweep: Span | None = None  # when the pilot was loud
    pulse: Pulse | None = None

    @property
    def role(self) -> str | None:
        return self.pilot.role if self.pilot else None

    def trigger_ns(self, time_ns: int, template: dict[str, Any] | None) -> int | None:
        if self.pulse is None or template is None:
            return time_ns
        delay_ns = self.pulse.delay_ns(template)
        return None if delay_ns is None else time_ns + delay_ns


def track_of(site: Site, shot: SpooledShot, stream: str) -> Track | None:
    """None if it was not recorded, or its index is lost."""
    try:
        track = shot.track(stream, site.streams[stream].jitter_s)
    except (ValueError, LookupError):
        return None
    if track is None:
        return None
    problem = track.layout.problem
    if stream in shot.manifest.changed:
        problem = Quality.LAYOUT_CHANGED
    elif track.layout.samples / track.layout.rate_hz < shot.manifest.duration_s:
        problem = problem or Quality.GAP
    track.layout = replace(track.layout, problem=problem)
    return track


def reference_of(
    site: Site, store: Store, executor: Executor, run: int, shot: SpooledShot
) -> Reference:
    manifest = shot.manifest

    def channel(where: ChannelRef | None) -> PilotChannel | None:
        track = track_of(site, shot, where.stream) if where else None
        return PilotChannel(track, where.channel) if where and track else None

    def judged(pilot: PilotChannel | None) -> Quality:
        try:
            return run_one(executor, gathering.judge_pilot, pilot) if pilot else Quality.NO_PILOT
        except (InputError, FileNotFoundError):
            return Quality.GAP

    def by(pilot: PilotChannel) -> Reference:
        return Reference(pilot=pilot, sweep=run_one(executor, timing.sweep_span, pilot))

    if listened := site.listen.get(manifest.source):
        if listened.trigger:
            if not (trigger := channel(listened.trigger)):
                return Reference(Quality.NO_PILOT)
            length_s = listened.processing(site.processing).length_s
            arguments = trigger.recording, trigger.channel, manifest.time_ns, length_s
            pulse = run_one(executor, timing.pulse_at, *arguments)
            return Reference(pulse) if isinstance(pulse, Quality) else Reference(pulse=pulse)
        if not listened.pilot:
            return Reference()
        primary, fallback = channel(listened.pilot), None
    else:
        source = site.sources[manifest.source]
        primary, fallback = channel(source.pilot), source.fallback_pilot
    stand_in = channel(fallback)
    link = fallback and store.link_path(run, manifest.source, manifest.direction, *fallback)
    if not (problem := judged(primary)) and primary:
        if stand_in and link:
            length_s = site.processing.length_s
            run_one(executor, gathering.save_link, primary, stand_in, length_s, link)
        return by(primary)
    # Without a link the stand-in's own delay would pass for a shift.
    if stand_in and link and link.exists() and not judged(stand_in):
        return by(replace(stand_in, link=link))
    return Reference(problem)


def set_trigger(
    track: Track, manifest: Manifest, reference: Reference, baseline: Baseline | None
) -> Quality:
    template = baseline.layout.get("pulse") if baseline else None
    if (trigger_ns := reference.trigger_ns(manifest.time_ns, template)) is None:
        return Quality.NO_PILOT
    delay_s = (span_of(track.layout)[0] - trigger_ns) / SECOND_NS
    track.layout = replace(track.layout, delay_s=delay_s)
    return Quality.GAP if reference.pulse and delay_s > 0 else Quality.OK


def holds_response(track: Track, grid: LagGrid) -> bool:
    layout = track.layout
    return bool(layout.delay_s + layout.samples / layout.rate_hz >= 0.98 * grid.lags_s[-1])


def overlap_problem(track: Track, reference: Reference, manifest: Manifest) -> Quality:
    """Two instruments that did not record the same stretch of time disagree about the clock."""
    if not reference.pilot or not reference.sweep:
        return Quality.OK
    starts, stops = zip(
        *map(span_of, (track.layout, reference.pilot.recording.layout)), strict=True
    )
    if min(stops) - max(starts) < to_ns(manifest.duration_s):
        return Quality.TIMING
    return Quality.OK if holds(track.layout, reference.sweep) else Quality.GAP
