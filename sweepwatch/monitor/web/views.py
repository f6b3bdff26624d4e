"""What the dashboard draws. These routes are its own, and may change with it."""

import time
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, HTTPException, Path, Query, Response
from fastapi.responses import JSONResponse

from sweepwatch.kinds import KINDS
from sweepwatch.monitor.settings.default_rules import STATUS_RULES
from sweepwatch.monitor.store import alerts, changes, curves, measurements, products, shots
from sweepwatch.monitor.store.curves import Curve
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import LAST_NS, Series, finite
from sweepwatch.monitor.web import pictures
from sweepwatch.monitor.web.backend import Backend
from sweepwatch.monitor.web.evidence import gathers_behind
from sweepwatch.monitor.web.field.events import magnitude_limits
from sweepwatch.timebase import DAY_NS, SECOND_NS

_MOST_SERIES = 60
_MOST_ROWS = 25
_MOST_CHANGES = 200
_WEATHER = {"dt_differential_s": "dt_weather_s", "dt_shear_differential_s": "dt_shear_weather_s"}


def _period(days: Annotated[float, Query(gt=0, le=36500)] = 30) -> tuple[int, int]:
    now_ns = time.time_ns()
    return now_ns - round(days * DAY_NS), now_ns + DAY_NS  # an instrument's clock may be ahead


Period = Annotated[tuple[int, int], Depends(_period)]
RowId = Annotated[int, Path(ge=0, lt=2**63)]


def routes(backend: Backend) -> APIRouter:
    router, site, store = APIRouter(prefix="/view"), backend.site, backend.store

    def series_by(number: int) -> Series:
        for series in measurements.find_series(store, per_channel=False):
            if series.id == number:
                return series
        raise HTTPException(404, "there is no such series")

    @router.get("/site")
    def describe_site() -> dict[str, Any]:
        return {
            "zones": {name: zone.model_dump() for name, zone in site.zones.items()},
            "schedules": {
                name: source.schedule.model_dump(mode="json")
                for name, source in site.sources.items()
            },
            "sources": [*site.sources, *site.listen],
            "timezone": site.timezone,
            "rules": {name: rule.title for name, rule in site.alerts.rules.items() if rule.enabled},
            "equipment_rules": [*STATUS_RULES],
            "unsilenceable": [n for n, rule in site.alerts.rules.items() if not rule.silenceable],
            "magnitude_limits": magnitude_limits(site),
            "kinds": {name: kind._asdict() for name, kind in KINDS.items()},
        }

    @router.get("/now")
    def now() -> dict[str, Any]:
        return {
            "time_s": time.time(),
            "status": backend.status(),
            "alerts": [each.public() for each in alerts.unresolved(store)],
            "silences": [each.public() for each in alerts.silences(store, time.time_ns())],
            "changes": [
                {"time_s": each.time_ns / SECOND_NS, **asdict(each)}
                for each in changes.every(store)[-_MOST_CHANGES:]
            ],
            "first_s": (curves.first_time_ns(store) or time.time_ns()) / SECOND_NS,
            "revision": curves.revision(store),
        }

    @router.get("/series")
    def list_series() -> list[dict[str, Any]]:
        return [asdict(each) for each in measurements.find_series(store)]

    @router.get("/curves")
    def read_curves(period: Period, ids: Annotated[list[int], Query(alias="id")]) -> Response:
        everything = measurements.find_series(store, per_channel=False)
        found = []
        for series in [each for each in everything if each.id in ids][:_MOST_SERIES]:
            curve, last = curves.curve(store, series, *period), curves.latest(store, series)
            found.append(
                asdict(series)
                | plotted(curve)
                | {
                    "weather": _weather_band(store, series, curve, period),
                    "last": last
                    and {
                        "time_s": last.time_ns / SECOND_NS,
                        "value": last.value,
                        "sigma": last.sigma,
                        "quality": last.quality.label,
                    },
                }
            )
        return JSONResponse(found)

    @router.get("/map")
    def depth_map(period: Period, kind: str, source: str, stream: str, well: str = "") -> Any:
        tags = {"source": source, "stream": stream}
        grid = pictures.depth_grid(site, store, kind, tags, well, *period)
        return grid and pictures.picture(*grid)

    @router.get("/gathers/{number}")
    def gathers(number: RowId, time_s: Annotated[float, Query(ge=0, le=9e9)]) -> Any:
        return gathers_behind(site, store, series_by(number), round(time_s * SECOND_NS))

    @router.get("/comb")
    def comb(period: Period, stream: str) -> Any:
        return pictures.comb_spectrogram(store, stream, *period)

    @router.get("/pilot")
    def pilot(source: str) -> Any:
        return pictures.pilot_spectrogram(store, source)

    @router.get("/events")
    def events(period: Period) -> list[dict[str, Any]]:
        found = products.find(store, "event", None, *period, most=_MOST_ROWS)
        return [_listed(each) for each in reversed(found)]

    @router.get("/waveforms/{product}")
    def waveforms(product: RowId) -> Any:
        return pictures.waveforms(store, product)

    @router.get("/figures")
    def figures() -> list[dict[str, Any]]:
        return [_listed(each) for each in curves.newest_figures(store)]

    @router.get("/figures/{product}")
    def figure(product: RowId) -> Response:
        if (png := products.figure_of(store, product)) is None:
            raise HTTPException(404, "there is no such figure")
        return Response(png, media_type="image/png")

    @router.get("/log")
    def recent() -> dict[str, Any]:
        names = *site.sources, *site.listen
        rows = [shot for name in names for shot in shots.latest(store, name, _MOST_ROWS)]
        return {
            "shots": [
                asdict(shot) | {"time_s": shot.time_ns / SECOND_NS}
                for shot in sorted(rows, key=lambda shot: -shot.time_ns)[:12]
            ],
            "audit": alerts.audit_log(store, 0, LAST_NS, 12),
        }

    return router


def plotted(curve: Curve) -> dict[str, Any]:
    """Nanoseconds are beyond what JavaScript's numbers hold."""
    times_s = [each / SECOND_NS for each in curve.times_ns]
    return vars(curve) | {"times_s": times_s, "times_ns": None}


def _weather_band(
    store: Store, series: Series, curve: Curve, period: tuple[int, int]
) -> list[list[float | None]] | None:
    """The curve's band, with two σ of the weather added in quadrature."""
    if series.kind not in _WEATHER:
        return None
    for beside in measurements.find_series(store, _WEATHER[series.kind], series.tags, False):
        weather = curves.curve(store, beside, *period)
        known = np.array([weather.times_ns, weather.values], float)
        if not (known := known[:, np.isfinite(known[1])]).size:
            return None
        widths = 2 * np.interp(curve.times_ns, known[0], known[1], left=0)  # bins may differ
        values, *edges = np.array([curve.values, curve.lows, curve.highs], float)
        return [
            list(map(finite, (values + sign * np.hypot(edge - values, widths)).tolist()))
            for sign, edge in zip((-1, 1), edges, strict=True)
        ]
    return None


def _listed(product: products.Product) -> dict[str, Any]:
    return asdict(product) | {"time_s": product.time_ns / SECOND_NS}
