"""The routes that other programs may rely on."""

import time
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST

from sweepwatch.errors import DeviceError, InputError
from sweepwatch.monitor.acquisition.stop_check import RotorState
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.measurements import LAST_NS
from sweepwatch.monitor.web.backend import Backend
from sweepwatch.monitor.web.metrics import exporter

_MOST_RESOLVED = 100
_DONE = {"accepted": True}

SourceAction = Literal["arm", "disarm", "sweep", "clear", "seen-at-rest", "accept-sweep"]
Text = Annotated[str, Body(embed=True)]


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

    async def confirmed(source: str) -> dict[str, Any]:
        rotor: dict[str, Any] = (await commands["rotors"](source=source))[source]
        if rotor["rotor"] in (RotorState.NOT_SLOWING, RotorState.UNKNOWN):
            shown = (
                "is NOT slowing" if rotor["rotor"] == RotorState.NOT_SLOWING else "does not answer"
            )
            raise DeviceError(f"{source} is latched, but it {shown}. Use the emergency stop.")
        return _DONE | rotor

    @router.post("/sources/{source}/stop")
    async def stop(source: str, request: Request) -> dict[str, Any]:
        await commands["stop"](source=source, actor=actor_of(request))
        return await confirmed(source)

    @router.post("/sources/{source}/lock-out")
    async def lock_out(source: str, name: Text, reason: Text, request: Request) -> dict[str, Any]:
        await commands["lock-out"](source=source, actor=actor_of(request), name=name, reason=reason)
        return await confirmed(source)

    @router.post("/sources/{source}/unlock")
    async def unlock(source: str, name: Text, request: Request) -> dict[str, bool]:
        await commands["unlock"](source=source, actor=actor_of(request), name=name)
        return _DONE

    @router.post("/reload")
    async def reload(request: Request) -> dict[str, Any]:
        if "reload" not in commands:
            raise InputError("this daemon was not started by sweepwatch run, and cannot reload")
        return _DONE | {"changed": (await commands["reload"](actor=actor_of(request)))["changed"]}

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
