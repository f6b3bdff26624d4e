"""What the dashboard's map and sections are drawn from."""

from functools import cache
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response
from fastapi.responses import JSONResponse

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.field.outlines import Outline, ribbons_of
from sweepwatch.monitor.geophysics.field.regions import section_axes
from sweepwatch.monitor.geophysics.migration.images import CHANGED_SIGMAS, MigratedSection
from sweepwatch.monitor.settings.layout import SiteLayout, layout_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import reflections
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS
from sweepwatch.monitor.web.backend import Backend
from sweepwatch.monitor.web.field.events import ShownEvent, events_in
from sweepwatch.monitor.web.field.geojson import MEDIA_TYPE, feature_collection
from sweepwatch.monitor.web.field.injection import injected_masses
from sweepwatch.monitor.web.field.record import FieldRecord, Level, PairView
from sweepwatch.monitor.web.pictures import picture
from sweepwatch.monitor.web.views import Period, plotted
from sweepwatch.timebase import SECOND_NS, parse_time

_ROUNDING_NS = 1_000_000  # the browser keeps times less finely than the store
_MOST_CELLS = 300  # along a side of a section
_NEAR_M = 50  # a section shows the events that may be so near it: about a Fresnel zone
_EVENT_KEYS = (
    "kind", "magnitude", "relative_magnitude", "pgv_m_s", "light", "nearest_well",
    "well_distance_m", "detections",
)  # fmt: skip

Moment = Annotated[float | None, Query(ge=0, le=9e9)]  # None is now


def routes(backend: Backend) -> APIRouter:
    router, site, store = APIRouter(), backend.site, backend.store
    record = FieldRecord(site, store)

    @cache
    def layout() -> SiteLayout:
        return layout_of(site)

    @router.get("/view/layout")
    def describe_layout() -> dict[str, Any]:
        placed = layout()
        return {
            "sources": {name: _metres(place_m) for name, place_m in placed.sources.items()},
            "wells": {
                name: {"head": _metres(placed.head_m(name)), "tracks": list(map(_metres, tracks))}
                for name, tracks in placed.wells.items()
            },
            "fibres": list(map(_metres, placed.fibres)),
            "geophones": list(map(_metres, placed.geophones)),
            "spots": {name: spot.model_dump() for name, spot in placed.spots.items()},
            "has_origin": site.origin is not None,
        }

    @router.get("/view/field")
    def field(time_s: Moment = None) -> Response:
        levels = {role: _level(each, site) for role, each in record.at(_ns(time_s)).items()}
        first_s = next((each / SECOND_NS for each in record.times_ns()), None)
        return JSONResponse({"levels": levels, "first_s": first_s})

    @router.get("/view/located")
    def located(period: Period) -> Response:
        events, count = events_in(store, *period)
        return JSONResponse(
            {"events": [_event(each, np.eye(3)) for each in events], "count": count}
        )

    @router.get("/view/injected")
    def injected(period: Period) -> Response:
        curves = [(each.name, each.curve(*period)) for each in injected_masses(store)]
        return JSONResponse([{"name": name} | plotted(curve) for name, curve in curves])

    @router.get("/view/section")
    def section(
        period: Period, source: str, stream: str, sensor: str, well: str = "", time_s: Moment = None
    ) -> Response:
        tags, time_ns = {"source": source, "stream": stream, "sensor": sensor}, _ns(time_s)
        found = reflections.section_at(store, tags | {"well": well}, time_ns)
        if not (found := found or reflections.section_at(store, tags, time_ns)):
            return JSONResponse(None)
        events, _ = events_in(store, period[0], min(time_ns, period[1]))
        drawn = _section(found.section, layout().wells.get(well, []), events)
        return JSONResponse({"time_s": found.time_ns / SECOND_NS} | drawn)

    @router.get("/api/v1/map.geojson")
    def outlines(time: str | None = None) -> Response:
        time_ns = min(max(parse_time(time), FIRST_NS), LAST_NS) if time else LAST_NS
        return JSONResponse(feature_collection(site, record, time_ns), media_type=MEDIA_TYPE)

    return router


def _ns(time_s: float | None) -> int:
    return LAST_NS if time_s is None else round(time_s * SECOND_NS) + _ROUNDING_NS


def _metres(points_m: Floats) -> Any:
    return points_m.round(1).tolist()


def _shape(outline: Outline) -> dict[str, Any]:
    rings = [_metres(ring) for polygon in outline.polygons for ring in polygon]
    return {"rings": rings, "area_m2": outline.area_m2}


def _level(level: Level, site: Site) -> dict[str, Any]:
    return {
        "seen": _shape(level.seen),
        "felt": _shape(level.felt),
        "spots": {name: level.at_spot(spot) for name, spot in site.spots.items()},
        "fronts": [{"time_s": each.time_s} | _shape(each.outline) for each in level.fronts],
        "smallest": level.smallest(),
        "pairs": list(map(_pair, level.pairs)),
    }


def _pair(pair: PairView) -> dict[str, Any]:
    alone, strip = Level([pair]), pair.tracked.strip
    return {
        "tags": pair.tags,
        "time_s": pair.time_ns / SECOND_NS,
        "fresh": pair.fresh,
        "seen": list(map(_metres, ribbons_of(strip, strip.seen))),
        "since_s": alone.first_change_s,
        "smallest": alone.smallest(),
    }


def _event(event: ShownEvent, axes: Floats, zero_m: Floats | float = 0) -> dict[str, Any]:
    """Its region is on the first two of `axes`, from `zero_m`."""
    place_m = event.place_m
    return {key: event.facts.get(key) for key in _EVENT_KEYS} | {
        "id": event.id,
        "time_s": event.time_ns / SECOND_NS,
        "place": None if place_m is None else _metres(axes @ place_m - zero_m),
        "sigmas": [event.facts.get(f"{axis}_sigma_m") for axis in "xyz"],
        "compact": event.compact,
        "region": _metres(event.region_m(axes[:2]) - np.broadcast_to(zero_m, 3)[:2]),
    }


def _section(
    image: MigratedSection, tracks: list[Floats], events: list[ShownEvent]
) -> dict[str, Any]:
    axes = section_axes(image.azimuth_deg)
    zero_m = axes @ (*image.source_m[:2], 0)
    near = [e for e in events if (np.abs(e.places_m @ axes[2] - zero_m[2]) < _NEAR_M).any()]
    rows, columns = (slice(None, None, -(-n // _MOST_CELLS)) for n in image.change.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        panels = {
            "baseline": image.baseline,
            "change": image.change / image.noise,
            "illumination": np.where(image.seen, image.illumination, np.nan),
        }
    return {
        "azimuth_deg": image.azimuth_deg,
        "counts_from": CHANGED_SIGMAS,
        "near_m": _NEAR_M,
        "tracks": [_metres(each @ axes.T - zero_m) for each in tracks],
        "events": [_event(each, axes, zero_m) for each in near],
        "panels": {
            name: picture(image.x_m[columns], image.z_m[rows], cells[rows, columns].T)
            for name, cells in panels.items()
        },
    }
