"""The part of the status that needs no running daemon."""

from typing import Any

from sweepwatch import __version__
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, outbox, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import load_state
from sweepwatch.timebase import format_time


def stored_status(site: Site, store: Store) -> dict[str, Any]:
    active = [each for each in baselines.every(store) if each.state != "retired"]

    def shots_of(name: str) -> dict[str, Any]:
        last = [
            {
                "time": format_time(shot.time_ns),
                "status": shot.status,
                "reason": shot.reason,
                "pilot": shot.pilot,
            }
            for shot in shots.latest(store, name)
        ]
        return {
            "last_shot": last[0] if last else None,
            "baselines": {
                b.stream: {"id": b.id, "state": b.state} for b in active if b.source == name
            },
        }

    sources = {}
    for name in site.sources:
        state = load_state(store, name)
        sources[name] = state.public() | shots_of(name)
    return {
        "site": site.name,
        "version": __version__,
        "running": False,
        **{f"shots_{status}": count for status, count in shots.counts(store).items()},
        "sources": sources,
        "listen": {name: shots_of(name) for name in site.listen},
        "outputs": outbox.backlog(store),
    }
