"""Which pictures the site's geometry allows, which are due, and storing what comes of them."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.errors import SweepwatchError
from sweepwatch.monitor.geophysics.imaging.vsp import FEWEST_LEVELS
from sweepwatch.monitor.settings.geometry import Geometry, geometry_of
from sweepwatch.monitor.settings.imaging import Schedule
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, measurements, products
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import FIRST_NS, Measurement, Tags
from sweepwatch.monitor.workers.comparing import baseline_stack
from sweepwatch.monitor.workers.imaging import accepting, crosswell, sweeps, vsp, walkaway
from sweepwatch.monitor.workers.imaging.outcome import Outcome
from sweepwatch.monitor.workers.imaging.stacks import Stacks, lines_of
from sweepwatch.monitor.workers.pipeline import stack_of
from sweepwatch.timebase import to_ns

_BURIED_M = 10.0  # a source below this is in a well
_FEWEST_CROSSWELL_SOURCES = 3

Task = Callable[[], Outcome]


@dataclass(frozen=True)
class Job:
    kind: str
    tags: Tags
    schedule: Schedule
    baselines: Sequence[Baseline]
    task: Callable[[list[Stacks]], Task]
    expected: int = 1  # sources that the site file places for it


@dataclass(frozen=True)
class Run:
    job: Job
    time_ns: int  # of its newest shot
    origin: dict[str, Any]
    task: Task  # for the executor


def attempt(task: Task) -> Outcome:
    """Data that cannot be imaged is an outcome too, so that it is said and not tried for ever."""
    try:
        return task()
    except SweepwatchError as error:
        return Outcome({"problem": str(error)})


class Planner:
    """Jobs fall due by the time of the data, so a restart neither repeats nor skips one."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store

    def jobs(self) -> list[Job]:
        site, found = self._site, []
        ready = [each for each in baselines.every(self._store) if each.state == "ready"]
        ready = [each for each in ready if each.source in site.sources | site.listen]
        # Each source's channels for sweep design: those in the zones, on the stream with most.
        watched: dict[str, tuple[Baseline, Integers]] = {}
        for streams in self._arrays():
            if not (heard := [each for each in ready if each.stream in streams]):
                continue
            geometry = geometry_of(
                site.streams[streams[0]], min(each.layout["channels"] for each in heard)
            )
            found += [*self._profiles(heard, geometry), *self._sections(heard, geometry, streams)]
            channels = self._in_zones(geometry)
            for each in heard:
                most = len(watched[each.source][1]) if each.source in watched else 0
                if each.source in site.sources and len(channels) > most:
                    watched[each.source] = each, channels
        for name, (baseline, channels) in watched.items():
            task = partial(self._design, name, channels)
            found.append(
                Job(
                    accepting.PROPOSAL,
                    {"source": name},
                    site.imaging.sweep_design,
                    [baseline],
                    task,
                )
            )
        return [job for job in found if job.schedule.enabled]

    def due(self, job: Job, now_ns: int) -> Run | None:
        last = products.find(self._store, job.kind, job.tags, most=1)
        since_ns, every_ns = last[0].time_ns if last else FIRST_NS, to_ns(job.schedule.every_s)
        spans = [(each, self._shot_between(each, since_ns)) for each in job.baselines]
        fresh = [(each, span) for each, span in spans if span]
        if not fresh:
            return None
        first_ns, time_ns = min(span[0] for _, span in fresh), max(span[1] for _, span in fresh)
        # A survey of many sources is waited for, but not for ever: one of them may be broken.
        if time_ns < since_ns + every_ns or (
            len(fresh) < job.expected and now_ns < first_ns + every_ns
        ):
            return None
        stacks, shots = zip(*(self._stacks(each, span[1]) for each, span in fresh), strict=True)
        origin = {
            "baselines": [each.id for each, _ in fresh],
            "shots": [shot for each in shots for shot in each],
            "settings": self._site.settings_hash(),
            "imaging": job.schedule.model_dump(mode="json", exclude={"enabled", "every_s"}),
        }
        return Run(job, time_ns, origin, partial(attempt, job.task(list(stacks))))

    def keep(self, run: Run, outcome: Outcome) -> None:
        job, store = run.job, self._store
        results = [
            Measurement(
                run.time_ns, n.kind, {**job.tags, **n.tags}, n.value, n.sigma, origin=run.origin
            )
            for n in outcome.numbers
        ]
        text = json.dumps(outcome.facts, default=lambda value: value.tolist())
        facts = json.loads(text, parse_constant=lambda _: None)
        with store.transaction():
            products.add(
                store, job.kind, job.tags, run.time_ns, facts, outcome.arrays, outcome.figure
            )
            measurements.add(store, results)

    def _arrays(self) -> list[list[str]]:
        """Streams, by the sensors they hold. Each source's shot files are a stream of their own."""
        arrays: dict[object, list[str]] = {}
        shot_files = {each.records for each in self._site.listen.values()}
        for name, stream in self._site.streams.items():
            sensors = (stream.runs, stream.geometry) if name in shot_files else name
            arrays.setdefault(sensors, []).append(name)
        return list(arrays.values())

    def _profiles(self, heard: list[Baseline], geometry: Geometry) -> Iterator[Job]:
        settings = self._site.imaging.vsp
        for line in lines_of(geometry):
            options = line, settings.band_hz, settings.interval_m, settings.logs.get(line.well)
            for each in heard:
                steep = vsp.steep_part(line, self._site.source_position_m(each.source))
                if not self._buried(each.source) and vsp.level_count(steep) >= FEWEST_LEVELS:
                    tags = {"source": each.source, "stream": each.stream, "well": line.well}
                    task = partial(_of_one, vsp.job, options)
                    yield Job("vsp", tags | {"sensor": line.sensor}, settings, [each], task)

    def _sections(
        self, heard: list[Baseline], geometry: Geometry, streams: list[str]
    ) -> Iterator[Job]:
        """The jobs that need many sources."""
        site, stream = self._site, streams[0]
        placed = [
            name
            for name in (*site.sources, *site.listen)
            if set(streams) & set(streams_of(name, site.listen, site.streams))
        ]
        surface = [name for name in placed if not self._buried(name)]
        settings = site.imaging.anisotropy
        for string in walkaway.strings_of(geometry, settings.depth_m):
            tags, task = (
                {"stream": stream, "well": string.well},
                partial(_of_all, walkaway.job, (string,)),
            )
            yield Job("anisotropy", tags, settings, _among(heard, surface), task, len(surface))
        for names in self._source_wells([name for name in placed if self._buried(name)]):
            for line in lines_of(geometry):
                for wave in site.imaging.tomography.waves if vsp.level_count(line) > 2 else ():
                    tags = {"stream": stream, "well": line.well, "sensor": line.sensor}
                    tags |= {"source": names[0], "wave": wave}
                    task = partial(
                        _of_all, crosswell.job, (line, wave, site.imaging.tomography, site.zones)
                    )
                    yield Job(
                        "tomography",
                        tags,
                        site.imaging.tomography,
                        _among(heard, names),
                        task,
                        len(names),
                    )

    def _source_wells(self, names: list[str]) -> list[list[str]]:
        """Buried sources in groups, each from the top down. A well leans less than 45°."""
        wells: list[list[str]] = []
        place = self._site.source_position_m
        for name in sorted(names, key=lambda each: place(each)[2]):
            steps = [np.subtract(place(name), place(well[-1])) for well in wells]
            leaning = [
                (np.hypot(*step[:2]), index)
                for index, step in enumerate(steps)
                if np.hypot(*step[:2]) <= step[2] + 1
            ]
            if leaning:
                wells[min(leaning)[1]].append(name)
            else:
                wells.append([name])
        return [well for well in wells if len(well) >= _FEWEST_CROSSWELL_SOURCES]

    def _buried(self, source: str) -> bool:
        return self._site.source_position_m(source)[2] > _BURIED_M

    def _in_zones(self, geometry: Geometry) -> Integers:
        zones = [geometry.between(z.top_m, z.bottom_m) for z in self._site.zones.values()]
        inside = np.any(zones, axis=0) if zones else geometry.wells != ""
        return np.flatnonzero(geometry.axial & inside)

    def _design(self, name: str, channels: Integers, stacks: list[Stacks]) -> Task:
        site, stack = self._site, stacks[0].monitor or stacks[0].baseline
        current = accepting.in_force(site, self._store, name)
        return partial(
            sweeps.job, stack, channels, site.sources[name], current, site.imaging.sweep_design.goal
        )

    def _shot_between(self, baseline: Baseline, since_ns: int) -> tuple[int, int] | None:
        """The times of its first and last gather after `since_ns`."""
        query = "SELECT min(time_ns), max(time_ns) FROM gathers WHERE baseline = ? AND time_ns > ?"
        first_ns, last_ns = self._store.execute(query, baseline.id, since_ns).fetchone()
        return None if first_ns is None else (first_ns, last_ns)

    def _stacks(self, baseline: Baseline, time_ns: int) -> tuple[Stacks, list[str]]:
        site, store = self._site, self._store
        start_ns, most = time_ns - to_ns(site.processing.stack_span_s), site.processing.stack_shots
        members = baselines.gathers(store, baseline.id, start_ns, time_ns + 1, most)
        members = [each for each in members if each.shot not in baseline.shots]
        stacks = Stacks(
            site.source_position_m(baseline.source),
            baseline_stack(store.baseline_path(baseline.id)),
            stack_of(store, members, baseline.stream),
        )
        return stacks, [each.shot for each in members]


def _among(heard: list[Baseline], sources: list[str]) -> list[Baseline]:
    return [each for each in heard if each.source in sources]


def _of_one(task: Callable[..., Outcome], options: tuple[Any, ...], stacks: list[Stacks]) -> Task:
    return partial(task, stacks[0], *options)


def _of_all(task: Callable[..., Outcome], options: tuple[Any, ...], stacks: list[Stacks]) -> Task:
    return partial(task, stacks, *options)
