"""The application. Routes that read are plain functions, so FastAPI runs them off the loop."""

from collections.abc import Awaitable, Callable
from pathlib import Path

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.web import access, alert_routes, api, event_routes, views
from sweepwatch.monitor.web.backend import Backend
from sweepwatch.monitor.web.field import routes as field_routes

log = structlog.get_logger()

_GUARDED = ("/api/", "/view/", "/metrics")  # the rest is the page itself and /healthz
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def create_app(backend: Backend) -> FastAPI:
    app = FastAPI(openapi_url=None)
    token = access.token_of(backend.site)

    def refusal(request: Request) -> Response | None:
        acts, path = request.method not in ("GET", "HEAD"), request.scope["path"]
        if acts and access.is_cross_site(request, backend.site):
            return JSONResponse({"error": "another site may not command this one"}, 403)
        private = path.startswith(_GUARDED) and not access.is_local(request)
        if (acts or private) and not access.has_token(request, token):
            problem = {"error": "this needs the token, which `sweepwatch token` prints"}
            return JSONResponse(problem, 401, {"WWW-Authenticate": "Bearer"})
        return None

    @app.middleware("http")
    async def guard(request: Request, onward: Callable[[Request], Awaitable[Response]]) -> Response:
        if (response := refusal(request)) is None:
            response = await onward(request)
        elif request.method == "POST":
            log.warning("action refused", status=response.status_code, by=api.actor_of(request))
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(SweepwatchError)
    async def explain(_: Request, error: SweepwatchError) -> Response:
        return JSONResponse({"error": str(error)}, 400 if isinstance(error, InputError) else 409)

    @app.get("/access")
    async def rights(request: Request) -> dict[str, bool]:
        known = access.has_token(request, token)
        return {"read": known or access.is_local(request), "act": known}

    app.include_router(api.reading(backend))
    app.include_router(api.acting(backend))
    app.include_router(alert_routes.routes(backend))
    app.include_router(event_routes.routes(backend))
    app.include_router(views.routes(backend))
    app.include_router(field_routes.routes(backend))
    app.mount("/", StaticFiles(directory=Path(__file__).parent / "static", html=True))
    return app
