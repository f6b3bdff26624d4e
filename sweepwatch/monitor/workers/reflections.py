"""Each stack's reflections at the watched zones, as measurements and strips of the plan view."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import structlog

from sweepwatch.arrays import Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active import differential
from sweepwatch.monitor.geophysics.active.compare import Comparison, ShiftParameters
from sweepwatch.monitor.geophysics.active.differential import Well, match_well
from sweepwatch.monitor.geophysics.active.zones import Differential
from sweepwatch.monitor.geophysics.migration import strips, time_lapse
from sweepwatch.monitor.geophysics.migration.images import Strip
from sweepwatch.monitor.geophysics.migration.offset_vsp import prepare
from sweepwatch.monitor.geophysics.migration.spread import WellSpread
from sweepwatch.monitor.geophysics.migration.strips import WATCHED_ROLES, ZoneDepths
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.measurements import Measurement, Origin, Profile, Tags
from sweepwatch.monitor.store.reflections import StoredStrip
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.monitor.workers.executor import run_all
from sweepwatch.monitor.workers.imaging.migration import Pair, layers_of, pairs_of
from sweepwatch.monitor.workers.numbering import processing_of
from sweepwatch.quality import Quality

log = structlog.get_logger()

CHANGE, AMPLITUDE = "reflection_change", "reflection_amplitude"
# In each worker, for a source's wells. That of a well 1,600 m deep takes about 20 MB.
_operator_for = lru_cache(maxsize=8)(time_lapse.operator_for)

Seen = Mapping[str, Strip] | Quality  # by zone, or why there is nothing


@dataclass(frozen=True)
class WatchedPair:
    """A source and a line of sensors, with the zones of its well."""

    pair: Pair
    zones: Mapping[str, ZoneDepths]


class Reflections:
    """Of one site. A baseline's spreads are worked out once, and again after a restart."""

    def __init__(self, site: Site, executor: Executor) -> None:
        self._site, self._executor, self._layers = site, executor, layers_of(site)
        self._spreads: dict[tuple[str, str], tuple[object, list[WellSpread | Quality]]] = {}

    def watches(
        self, source: str, geometry: Geometry, wells: Mapping[str, Well]
    ) -> list[WatchedPair]:
        site = self._site
        if not (wells and site.imaging.migration.watch) or processing_of(site, source).window_s:
            return []
        found = []
        for pair in pairs_of(geometry, site.source_position_m(source), wells, self._layers):
            zones = {
                name: ZoneDepths(zone.role, zone.top_m, zone.bottom_m)
                for name, zone in site.zones_in(pair.line.well).items()
            }
            if any(each.role in WATCHED_ROLES for each in zones.values()):
                found.append(WatchedPair(pair, zones))
        return found

    def match(
        self,
        baseline: Baseline,
        stacks: tuple[Stack, Stack],
        raw: Comparison,
        wells: Mapping[str, Well],
        watches: Sequence[WatchedPair],
        parameters: ShiftParameters,
    ) -> tuple[dict[str, Differential], list[Seen]]:
        """Each well's differential shifts, and what each watch sees, from one matching."""
        spreads = self._prepared(baseline, stacks[0], watches)
        ready: dict[str, dict[int, tuple[WellSpread, Mapping[str, ZoneDepths]]]] = {
            w: {} for w in wells
        }
        seen: dict[int, Seen] = {}
        for number, (watch, spread) in enumerate(zip(watches, spreads, strict=True)):
            if isinstance(spread, Quality):
                seen[number] = spread
            else:
                ready[watch.pair.line.well][number] = spread, watch.zones
        calls = ((*stacks, raw, well, parameters, ready[name]) for name, well in wells.items())
        found = dict(zip(wells, run_all(self._executor, _match_well, calls), strict=True))
        for _, own in found.values():
            seen |= own
        return {name: each[0] for name, each in found.items()}, [seen[n] for n in sorted(seen)]

    def results(
        self, watched: Iterable[tuple[WatchedPair, Seen]], like: Measurement | Profile
    ) -> list[Measurement | StoredStrip]:
        """With the time, source, stream and origin of `like`.

        A spot that none of the source's strips reaches has a null, so that it is not missed.
        """
        found = [each for pair in watched for each in self._of(*pair, like)]
        if any(isinstance(each, StoredStrip) for each in found):
            for spot in sorted(self._site.spots.keys() - {each.tags.get("spot") for each in found}):
                tags, reason = {**like.tags, "spot": spot}, Quality.OUT_OF_RANGE
                found.append(
                    Measurement(like.time_ns, CHANGE, tags, None, None, reason, like.origin)
                )
        return found

    def _of(
        self, watch: WatchedPair, seen: Seen, like: Measurement | Profile
    ) -> Iterator[Measurement | StoredStrip]:
        time_ns, origin = like.time_ns, like.origin
        for name, zone in watch.zones.items():
            if zone.role not in WATCHED_ROLES:
                continue
            tags = {**watch.pair.tags(like.tags["source"], like.tags["stream"]), "zone": name}
            strip = seen if isinstance(seen, Quality) else seen.get(name, Quality.UNRESOLVED)
            if isinstance(strip, Quality):
                yield Measurement(time_ns, CHANGE, tags, None, None, strip, origin)
                continue
            yield StoredStrip(time_ns, tags, zone.role, strip)
            yield from _measured(strip, True, time_ns, tags, origin)
            for spot, place in self._site.spots.items():
                if (near := strips.near(strip, np.array(place.points_m), place.radius_m)).any():
                    yield from _measured(strip, near, time_ns, tags | {"spot": spot}, origin)

    def _prepared(
        self, baseline: Baseline, files: Stack, watches: Sequence[WatchedPair]
    ) -> list[WellSpread | Quality]:
        place = baseline.source, baseline.stream
        lines = [each.pair.line for each in watches]
        made_of = baseline.id, [(n.channels.tobytes(), n.positions_m.tobytes()) for n in lines]
        if place not in self._spreads or self._spreads[place][0] != made_of:
            calls = ((each.pair, files, each.pair.tags(*place)) for each in watches)
            self._spreads[place] = made_of, run_all(self._executor, _prepare, calls)
        return self._spreads[place][1]


def _measured(
    strip: Strip, among: Mask | bool, time_ns: int, tags: Tags, origin: Origin
) -> Iterator[Measurement]:
    """A change that counts has its place in its origin."""
    if (point := strips.strongest(strip, among)) is None:
        yield Measurement(time_ns, CHANGE, tags, None, None, Quality.LOW_SNR, origin)
        return
    if strip.changed[point]:
        origin = {**origin, "place_m": list(map(round, strips.place_m(strip, among)))}
    for kind, value, sigma in (
        (CHANGE, strip.significance[point], 1.0),
        (AMPLITUDE, strip.change[point], strip.noise[point]),
    ):
        yield Measurement(time_ns, kind, tags, float(value), float(sigma), origin=origin)


@contextmanager
def _logged() -> Iterator[None]:
    """The time shifts must not be lost with a fault in the imaging."""
    try:
        yield
    except (ArithmeticError, ValueError, LookupError):
        log.exception("reflections failed")


def _prepare(pair: Pair, baseline: Stack, tags: Tags) -> WellSpread | Quality:
    with _logged():
        try:
            return prepare(pair.vsp, baseline)
        except InputError as error:
            log.warning("reflections are not watched", reason=str(error), **tags)
    return Quality.UNRESOLVED


def _match_well(
    baseline: Stack,
    monitor: Stack,
    raw: Comparison,
    well: Well,
    parameters: ShiftParameters,
    lines: Mapping[int, tuple[WellSpread, Mapping[str, ZoneDepths]]],
) -> tuple[Differential, dict[int, Seen]]:
    if not lines:
        return differential.differential_shifts(baseline, monitor, raw, well, parameters), {}
    seen: dict[int, Seen] = dict.fromkeys(lines, Quality.UNDEFINED)
    ready = {}
    for number, (spread, zones) in lines.items():
        with _logged():
            watched = strips.watched_depths(spread, zones)
            ready[number] = _operator_for(spread, *strips.imaged_depths(spread, watched)), watched
    length_s = max((operator.length_s for operator, _ in ready.values()), default=0)
    matched = match_well(baseline, monitor, raw, well, length_s)
    for number, (operator, watched) in ready.items():
        with _logged():
            found = matched and time_lapse.migrate(operator, *matched)
            seen[number] = strips.strips_of(found, watched) if found else Quality.NO_REFERENCE
    return differential.shifts_from(raw, matched, well), seen
