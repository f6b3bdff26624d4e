"""The routes that other programs may rely on."""

import time
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST

from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.measurements import LAST_NS
from sweepwatch.monitor.web.backend import Backend
from sweepwatch.monitor.web.metrics import exporter

_MOST_RESOLVED = 100
_DONE = {"accepted": True}

SourceAction = Literal["arm", "disarm", "sweep", "stop", "clear", "accept-sweep"]


def actor_of(request: Request) -> str:
    return f"web {request.client.host}" if request.client else "web"


def reading(backend: Backend) -> APIRouter:
    router, metrics_text = APIRouter(), exporter(backend.status)

    @router.get("/healthz")
    def healthz() -> Response:
        status = backend.status()
        failed = [name for name, part in status["parts"].items() if not part["running"]]
        failed += [work for work in status["stalled"] if work not in failed]
        return JSONResponse({"ok": not failed, "failed": failed}, 503 if failed else 200)

    @router.get("/metrics")
    def metrics() -> Response:
        return Response(metrics_text(), media_type=CONTENT_TYPE_LATEST)

    @router.get("/api/v1/status")
    def status() -> dict[str, Any]:
        return backend.status()

    @router.get("/api/v1/alerts")
    def list_alerts() -> dict[str, Any]:
        past = alerts.fired_in(backend.store, 0, LAST_NS, _MOST_RESOLVED)
        return {
            "open": [each.public() for each in alerts.unresolved(backend.store)],
            "resolved": [each.public() for each in past if each.state == "resolved"],
            "silences": [each.public() for each in alerts.silences(backend.store, time.time_ns())],
        }

    return router


def acting(backend: Backend) -> APIRouter:
    """Each goes through a daemon command, which writes the audit log."""
    router, commands = APIRouter(prefix="/api/v1"), backend.commands

    @router.post("/sources/{source}/{action}")
    async def command(source: str, action: SourceAction, request: Request) -> dict[str, bool]:
        await commands[action](source=source, actor=actor_of(request))
        return _DONE

    @router.post("/alerts/{alert}/acknowledge")
    async def acknowledge(alert: int, request: Request) -> dict[str, bool]:
        await commands["acknowledge"](alert=alert, actor=actor_of(request))
        return _DONE

    @router.post("/alerts/test")
    async def send_test(request: Request) -> Any:
        return await commands["test-alert"](actor=actor_of(request))

    @router.post("/silences")
    async def silence(
        request: Request,
        duration_s: Annotated[float, Body()],
        rule: Annotated[str | None, Body()] = None,
        reason: Annotated[str, Body(max_length=500)] = "",
    ) -> dict[str, bool]:
        actor = actor_of(request)
        await commands["silence"](rule=rule, duration_s=duration_s, reason=reason, actor=actor)
        return _DONE

    return router
