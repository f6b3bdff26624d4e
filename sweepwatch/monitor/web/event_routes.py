"""The site's catalogue of events."""

from typing import Annotated, Any

from fastapi import APIRouter, Query

from sweepwatch.monitor.store import catalogue
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS
from sweepwatch.monitor.web.backend import Backend
from sweepwatch.timebase import parse_time

_MOST_EVENTS = 5000


def routes(backend: Backend) -> APIRouter:
    router = APIRouter(prefix="/api/v1")

    @router.get("/events")
    def events(
        since: str | None = None,
        until: str | None = None,
        most: Annotated[int, Query(ge=1, le=_MOST_EVENTS)] = 500,
    ) -> dict[str, Any]:
        start_ns = max(parse_time(since), FIRST_NS) if since else FIRST_NS
        stop_ns = min(parse_time(until), LAST_NS) if until else LAST_NS
        found = catalogue.find(backend.store, start_ns, stop_ns, most + 1)
        listed = [catalogue.public(each) for each in found[-most:]]
        # The picks are most of an event's size, and only QuakeML has a use for them.
        listed = [{key: row[key] for key in row if key != "picks"} for row in listed]
        return {"events": listed, "more": len(found) > most}

    return router
