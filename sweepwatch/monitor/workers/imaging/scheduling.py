"""When an imaging job is due, which stacks it gets, and storing what comes of it."""

import json
from dataclasses import dataclass
from functools import partial
from typing import Any

from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, measurements, products, reflections
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.gathers import baseline_files
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS, Measurement
from sweepwatch.monitor.workers.imaging.jobs import ImagingJob, Task
from sweepwatch.monitor.workers.imaging.results import JobResult
from sweepwatch.monitor.workers.imaging.stacks import SourceStacks
from sweepwatch.monitor.workers.shot_processor import stack_of
from sweepwatch.timebase import SECOND_NS, to_ns

_SETTLE_NS = 600 * SECOND_NS  # chosen: how long to wait for one more source's files
_GROWTH = 1.5  # chosen: a change that has grown so many times is imaged again at once


@dataclass(frozen=True)
class ScheduledJob:
    job: ImagingJob
    time_ns: int  # of its newest shot
    origin: dict[str, Any]
    task: Task  # for the executor


def attempt(task: Task) -> JobResult:
    """Data that cannot be imaged is a result too, so that it is said and not tried for ever."""
    try:
        return task()
    except SweepwatchError as error:
        return JobResult({"problem": str(error)})


def _largest(found: reflections.StoredStrip | None) -> float:
    """Of the changes that count, over its noise."""
    return float(found.strip.significance[found.strip.changed].max(initial=0)) if found else 0.0


class ImagingScheduler:
    """Jobs fall due by the time of the data, so a restart neither repeats nor skips one."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._short: dict[str, tuple[int, int]] = {}  # by job: its sources so far, and since when

    def due(self, job: ImagingJob, now_ns: int) -> ScheduledJob | None:
        last = products.find(self._store, job.kind, job.tags, most=1)
        since_ns, every_ns = last[0].time_ns if last else FIRST_NS, to_ns(job.schedule.every_s)
        due_ns = min(since_ns + every_ns, LAST_NS)
        if last and self._has_grown(job, since_ns):
            due_ns = since_ns + 1
        begun = [span for each in job.baselines if (span := self._shot_since(each, due_ns))]
        if not begun:
            return None
        first_ns, time_ns = min(span[0] for span in begun), max(span[1] for span in begun)
        # What is left over from the survey before is no part of this one.
        oldest_ns = max(since_ns, time_ns - every_ns) + 1
        fresh = [
            (each, span[1]) for each in job.baselines if (span := self._shot_since(each, oldest_ns))
        ]
        if len(fresh) < job.expected:
            # One source may be broken. But files copied in late are overdue from the first.
            settled = now_ns - self._last_joined_ns(job, len(fresh), now_ns) >= min(
                every_ns, _SETTLE_NS
            )
            if not settled or now_ns < first_ns + every_ns:
                return None
        self._short.pop(job.name, None)
        stacks, shots = zip(*(self._stacks(*each) for each in fresh), strict=True)
        if job.kind == reflections.SECTION and not shots[0]:  # nothing to compare yet
            return None
        origin = {
            "baselines": [each.id for each, _ in fresh],
            "shots": [shot for each in shots for shot in each],
            "settings": self._site.settings_hash(),
            "imaging": job.schedule.model_dump(mode="json", exclude={"enabled", "every_s"}),
        }
        return ScheduledJob(job, time_ns, origin, partial(attempt, job.task(list(stacks))))

    def keep(self, run: ScheduledJob, result: JobResult) -> None:
        job, store = run.job, self._store
        results = [
            Measurement(
                run.time_ns, n.kind, {**job.tags, **n.tags}, n.value, n.sigma, n.quality, run.origin
            )
            for n in result.numbers
        ]
        text = json.dumps(result.facts, default=lambda value: value.tolist())
        facts = json.loads(text, parse_constant=lambda _: None)
        with store.transaction():
            products.add(
                store, job.kind, job.tags, run.time_ns, facts, result.arrays, result.figure
            )
            measurements.add(store, results)
            if job.kind == reflections.SECTION:
                reflections.thin_sections(store, job.tags, run.time_ns)

    def _has_grown(self, job: ImagingJob, since_ns: int) -> bool:
        """Whoever an alert sends to the section must find the change in it."""
        for zone in job.zones:
            tags = {**job.tags, "zone": zone}
            then, now = (reflections.strip_at(self._store, tags, at) for at in (since_ns, LAST_NS))
            if now and _largest(now) > _GROWTH * _largest(then):
                return True
        return False

    def _last_joined_ns(self, job: ImagingJob, sources: int, now_ns: int) -> int:
        if job.name not in self._short or sources > self._short[job.name][0]:
            self._short[job.name] = sources, now_ns
        return self._short[job.name][1]

    def _shot_since(self, baseline: Baseline, start_ns: int) -> tuple[int, int] | None:
        """The times of its first and last gather from `start_ns` on."""
        query = "SELECT min(time_ns), max(time_ns) FROM gathers WHERE baseline = ? AND time_ns >= ?"
        first_ns, last_ns = self._store.execute(query, baseline.id, start_ns).fetchone()
        return None if first_ns is None else (first_ns, last_ns)

    def _stacks(self, baseline: Baseline, time_ns: int) -> tuple[SourceStacks, list[str]]:
        site, store = self._site, self._store
        start_ns, most = time_ns - to_ns(site.processing.stack_span_s), site.processing.stack_shots
        members = baselines.gathers(store, baseline.id, start_ns, time_ns + 1, most)
        members = [each for each in members if each.shot not in baseline.shots]
        stacks = SourceStacks(
            site.source_position_m(baseline.source),
            baseline_files(store.baseline_path(baseline.id)),
            stack_of(store, members, baseline.stream),
        )
        return stacks, [each.shot for each in members]
