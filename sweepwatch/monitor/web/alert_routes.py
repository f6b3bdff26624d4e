"""Closing an alert, and what the overview shows of each well."""

import time
from typing import Annotated, Any

from fastapi import APIRouter, Body, Request

from sweepwatch.monitor.alerts.coverage import Coverage, View
from sweepwatch.monitor.alerts.scope import level_of
from sweepwatch.monitor.store import curves
from sweepwatch.monitor.web.api import actor_of
from sweepwatch.monitor.web.backend import Backend
from sweepwatch.timebase import SECOND_NS


def routes(backend: Backend) -> APIRouter:
    router, site, store = APIRouter(), backend.site, backend.store
    coverage = Coverage(site, store)

    @router.post("/api/v1/alerts/{alert}/close")
    async def close(
        alert: int, request: Request, name: Annotated[str, Body()], reason: Annotated[str, Body()]
    ) -> dict[str, bool]:
        actor = actor_of(request)
        await backend.commands["close-alert"](alert=alert, name=name, reason=reason, actor=actor)
        return {"accepted": True}

    def shown(view: View) -> dict[str, Any]:
        series, good_ns = view.series, view.good_ns
        last = curves.latest(store, series, good_ns + 1) if series and good_ns else None
        return {key: getattr(view, key) for key in ("source", "stream", "state", "reason")} | {
            "series": series and series.id,
            "level": level_of(site, store, series) if series else "quiet",
            "value": last and last.value,
            "time_s": last and last.time_ns / SECOND_NS,
        }

    @router.get("/view/wells")
    def wells() -> list[dict[str, Any]]:
        covers = coverage.survey(time.time_ns())
        return [cover.public() | {"views": list(map(shown, cover.views))} for cover in covers]

    return router
