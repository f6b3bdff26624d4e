"""Which imaging jobs the site's geometry and baselines allow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.monitor.geophysics.imaging.crosswell import group_by_well
from sweepwatch.monitor.geophysics.imaging.levels import MIN_LEVELS
from sweepwatch.monitor.settings.geometry import Geometry, geometry_of
from sweepwatch.monitor.settings.imaging import JobSchedule
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Tags
from sweepwatch.monitor.store.reflections import SECTION
from sweepwatch.monitor.workers.imaging import (
    accepted_sweeps,
    crosswell,
    migration,
    sweeps,
    vsp,
    walkaway,
)
from sweepwatch.monitor.workers.imaging.results import JobResult
from sweepwatch.monitor.workers.imaging.stacks import SourceStacks, lines_of
from sweepwatch.monitor.workers.results import wells_of

# Chosen.
_MIN_CROSSWELL_SOURCES, _MIN_CROSSWELL_LEVELS = 3, 3

Task = Callable[[], JobResult]


@dataclass(frozen=True)
class ImagingJob:
    kind: str
    tags: Tags
    schedule: JobSchedule
    baselines: Sequence[Baseline]
    task: Callable[[list[SourceStacks]], Task]
    expected: int = 1  # sources that the site file places for it
    zones: Sequence[str] = ()  # a change in their reflections makes it due early

    @property
    def name(self) -> str:
        return " ".join((self.kind, *self.tags.values()))


def jobs_of(site: Site, store: Store) -> list[ImagingJob]:
    ready = [each for each in baselines.every(store) if each.state == "ready"]
    ready = [each for each in ready if each.source in site.sources | site.listen]
    found: list[ImagingJob] = []
    # Each source's channels for sweep design: those in the zones, on the stream with most.
    watched: dict[str, tuple[Baseline, Integers]] = {}
    for streams in _arrays(site):
        if not (recorded := [each for each in ready if each.stream in streams]):
            continue
        count = min(each.layout["channels"] for each in recorded)
        geometry = geometry_of(site.streams[streams[0]], count)
        found += [
            *_vsp_jobs(site, recorded, geometry),
            *_migration_jobs(site, recorded, geometry),
            *_multi_source_jobs(site, recorded, geometry, streams),
        ]
        channels = _in_zones(site, geometry)
        for each in recorded:
            most = len(watched[each.source][1]) if each.source in watched else 0
            if each.source in site.sources and len(channels) > most:
                watched[each.source] = each, channels
    for name, (baseline, channels) in watched.items():
        task, settings = partial(_design, site, store, name, channels), site.imaging.sweep_design
        found.append(
            ImagingJob(accepted_sweeps.PROPOSAL, {"source": name}, settings, [baseline], task)
        )
    return [job for job in found if job.schedule.enabled]


def _arrays(site: Site) -> list[list[str]]:
    """Streams, by the sensors they hold. Each source's shot files are a stream of their own."""
    arrays: dict[object, list[str]] = {}
    shot_files = {each.records for each in site.listen.values()}
    for name, stream in site.streams.items():
        sensors = (stream.runs, stream.geometry) if name in shot_files else name
        arrays.setdefault(sensors, []).append(name)
    return list(arrays.values())


def _vsp_jobs(site: Site, recorded: list[Baseline], geometry: Geometry) -> Iterator[ImagingJob]:
    settings = site.imaging.vsp
    for line in lines_of(geometry):
        options = line, settings.band_hz, settings.interval_m, settings.logs.get(line.well)
        for each in recorded:
            steep = vsp.steep_part(line, site.source_position_m(each.source))
            if not _is_buried(site, each.source) and vsp.level_count(steep) >= MIN_LEVELS:
                tags = {"source": each.source, "stream": each.stream, "well": line.well}
                task = partial(_of_one, vsp.job, options)
                yield ImagingJob("vsp", tags | {"sensor": line.sensor}, settings, [each], task)


def _migration_jobs(
    site: Site, recorded: list[Baseline], geometry: Geometry
) -> Iterator[ImagingJob]:
    if not (wells := wells_of(geometry, site.zones, 1)):
        return
    layers = migration.layers_of(site)
    for each in recorded:
        for pair in migration.pairs_of(
            geometry, site.source_position_m(each.source), wells, layers
        ):
            zones = site.zones_in(pair.line.well)
            bottom_m = max((zone.bottom_m for zone in zones.values()), default=0.0)
            task = partial(_of_one, migration.job, (pair, wells[pair.line.well], bottom_m))
            tags = pair.tags(each.source, each.stream)
            yield ImagingJob(SECTION, tags, site.imaging.migration, [each], task, zones=list(zones))


def _multi_source_jobs(
    site: Site, recorded: list[Baseline], geometry: Geometry, streams: list[str]
) -> Iterator[ImagingJob]:
    """The jobs that need many sources."""
    anisotropy, tomography = site.imaging.anisotropy, site.imaging.tomography
    placed = [
        name
        for name in (*site.sources, *site.listen)
        if set(streams) & set(streams_of(name, site.listen, site.streams))
    ]
    surface = [name for name in placed if not _is_buried(site, name)]
    for string in walkaway.strings_of(geometry, anisotropy.depth_m):
        tags = {"stream": streams[0], "well": string.well}
        task = partial(_of_all, walkaway.job, (string,))
        yield ImagingJob(
            "anisotropy", tags, anisotropy, _among(recorded, surface), task, len(surface)
        )
    for names in _source_wells(site, [name for name in placed if name not in surface]):
        for line in lines_of(geometry):
            for wave in tomography.waves if vsp.level_count(line) >= _MIN_CROSSWELL_LEVELS else ():
                tags = {"stream": streams[0], "well": line.well, "sensor": line.sensor}
                tags |= {"source": names[0], "wave": wave}
                options = line, wave, tomography, site.zones_in(line.well)
                task = partial(_of_all, crosswell.job, options)
                yield ImagingJob(
                    "tomography", tags, tomography, _among(recorded, names), task, len(names)
                )


def _source_wells(site: Site, names: list[str]) -> list[list[str]]:
    """Buried sources in groups large enough for a tomogram, each from the top down."""
    wells = group_by_well(np.reshape([site.source_position_m(name) for name in names], (-1, 3)))
    return [[names[each] for each in well] for well in wells if len(well) >= _MIN_CROSSWELL_SOURCES]


def _is_buried(site: Site, source: str) -> bool:
    return site.source_position_m(source)[2] > migration.BURIED_M


def _in_zones(site: Site, geometry: Geometry) -> Integers:
    zones = [each.channels(geometry) for each in site.zones.values()]
    inside = np.any(zones, axis=0) if zones else geometry.wells != ""
    return np.flatnonzero(geometry.axial & inside)


def _design(
    site: Site, store: Store, name: str, channels: Integers, stacks: list[SourceStacks]
) -> Task:
    stack, goal = stacks[0].monitor or stacks[0].baseline, site.imaging.sweep_design.goal
    current = accepted_sweeps.in_force(site, store, name)
    return partial(sweeps.job, stack, channels, site.sources[name], current, goal)


def _among(recorded: list[Baseline], sources: list[str]) -> list[Baseline]:
    return [each for each in recorded if each.source in sources]


def _of_one(
    task: Callable[..., JobResult], options: tuple[Any, ...], stacks: list[SourceStacks]
) -> Task:
    return partial(task, stacks[0], *options)


def _of_all(
    task: Callable[..., JobResult], options: tuple[Any, ...], stacks: list[SourceStacks]
) -> Task:
    return partial(task, stacks, *options)
