"""The routes. They are plain functions, so FastAPI runs them off the event loop."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST

from sweepwatch import __version__
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.web.metrics import exporter
from sweepwatch.timebase import SECOND_NS


@dataclass(frozen=True)
class Backend:
    site: Site
    store: Store
    status: Callable[[], dict[str, Any]]
    commands: Mapping[str, Callable[..., Awaitable[Any]]]


def create_app(backend: Backend) -> FastAPI:
    app = FastAPI(title="Sweepwatch", version=__version__, docs_url=None, redoc_url=None)
    metrics_text = exporter(backend.status)

    @app.get("/healthz")
    def healthz() -> Response:
        failed = [name for name, part in backend.status()["parts"].items() if not part["running"]]
        return JSONResponse({"ok": not failed, "failed": failed}, 503 if failed else 200)

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(metrics_text(), media_type=CONTENT_TYPE_LATEST)

    @app.get("/api/v1/status")
    def status() -> dict[str, Any]:
        return backend.status()

    @app.get("/api/v1/series")
    def series(kind: str) -> list[dict[str, Any]]:
        found = []
        for each in measurements.find_series(backend.store, kind, per_channel=False):
            rows = list(measurements.read(backend.store, each))
            found.append(
                {
                    "kind": kind,
                    "tags": each.tags,
                    "time_s": [row.time_ns / SECOND_NS for row in rows],
                    "value": [row.value for row in rows],
                    "sigma": [row.sigma for row in rows],
                }
            )
        return found

    app.mount("/", StaticFiles(directory=Path(__file__).parent / "static", html=True))
    return app
