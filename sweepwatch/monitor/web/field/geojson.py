"""The field as GeoJSON (RFC 7946)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.field.outlines import Outline
from sweepwatch.monitor.settings.layout import SiteLayout, layout_of
from sweepwatch.monitor.settings.origin import Origin
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.web.field.record import FieldRecord, Level
from sweepwatch.timebase import format_time, to_ns

MEDIA_TYPE = "application/geo+json"
_DIGITS = 7  # of a degree: a centimetre

_Feature = tuple[str, Any, dict[str, Any]]  # a geometry's type, its metres, and its properties


def feature_collection(site: Site, record: FieldRecord, time_ns: int) -> dict[str, Any]:
    """The outlines at a time, with the wells, sources and spots."""
    if not (origin := site.origin):
        raise InputError(
            "GeoJSON needs latitudes and longitudes: give the site file an [origin], with the "
            "latitude_deg and longitude_deg of x = y = 0"
        )
    features = [
        *(each for role, level in record.at(time_ns).items() for each in _outlines(role, level)),
        *_fixtures(layout_of(site)),
    ]
    return {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "geometry": {"type": shape, "coordinates": _degrees(origin, metres)},
                "properties": {"site": site.name, **properties},
            }
            for shape, metres, properties in features
        ],
    }


def _outlines(role: str, level: Level) -> Iterator[_Feature]:
    def feature(kind: str, outline: Outline, **more: Any) -> _Feature:
        imaged = format_time(max(pair.time_ns for pair in level.pairs))
        about = {"kind": kind, "role": role, "time": imaged, "area_m2": round(outline.area_m2)}
        return "MultiPolygon", outline.polygons, about | more

    if level.seen.polygons:
        yield feature("seen", level.seen, smallest_change=level.smallest())
    if level.fronts:
        yield feature("felt", level.felt)
        yield feature("changed", level.changed)
    for front in reversed(level.fronts):
        yield feature("front", front.outline, arrived_by=format_time(to_ns(round(front.time_s))))


def _fixtures(layout: SiteLayout) -> Iterator[_Feature]:
    for name, tracks in layout.wells.items():
        yield "Point", layout.head_m(name), {"kind": "well", "name": name}
        if deviated := [each for each in tracks if np.ptp(each[:, :2], axis=0).any()]:
            yield "MultiLineString", deviated, {"kind": "well_track", "name": name}
    for name, place_m in layout.sources.items():
        yield "Point", place_m, {"kind": "source", "name": name}
    if fibres := [each for each in layout.fibres if len(each) > 1]:
        yield "MultiLineString", fibres, {"kind": "fibre"}
    for name, spot in layout.spots.items():
        about, points_m = {"kind": "spot", "name": name, "radius_m": spot.radius_m}, spot.points_m
        shape, own = ("LineString", points_m) if len(points_m) > 1 else ("Point", points_m[0])
        yield shape, np.array(own), about


def _degrees(origin: Origin, metres: Floats | Sequence[Any]) -> list[Any]:
    """Longitudes run on past ±180° from the origin's, so that no ring goes round the Earth."""
    if not isinstance(metres, np.ndarray) or metres.ndim > 1:
        return [_degrees(origin, each) for each in metres]
    longitude, latitude = origin.longitude_latitude_deg(*metres[:2])
    longitude += 360 * round((origin.longitude_deg - longitude) / 360)
    return [round(longitude, _DIGITS), round(latitude, _DIGITS)]
