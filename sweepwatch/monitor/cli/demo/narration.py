"""What the demonstration says of its results. Every figure is read from the store."""

import asyncio
import sys
import time

from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.cli.output import show
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.store import alerts, measurements, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import DAY_NS, format_time

_RESERVOIR = {"zone": "reservoir", "stream": "das"}
_MOST_DAYS = 14


def tell_history(daemon: Daemon) -> None:
    """Each day's last shot."""
    world = world_of(daemon.site)
    since_ns = time.time_ns() - _MOST_DAYS * DAY_NS
    raw, differential = (
        _shifts_s(daemon.store, kind, since_ns) for kind in ("dt_s", "dt_differential_s")
    )
    notes = {int(each.day): "rain" for each in world.scenario.rain}
    notes |= {int(each.day): "CO₂ arrives" for each in world.scenario.plumes}
    days = {(time_ns - world.epoch_ns) // DAY_NS: time_ns for time_ns in raw}
    rows = [
        {
            "day": day,
            "raw shift": _ms(raw[time_ns]),
            "differential": _ms(differential.get(time_ns)),
            "emulated": notes.get(day, ""),
        }
        for day, time_ns in days.items()
    ]
    if rows:
        print("\nThe reservoir, on the fibre. Rain delays every depth, so the differential shift")
        print("(the reservoir's less the overburden's) leaves it out and keeps the CO₂.\n")
        show(rows, False)
        print(flush=True)


async def narrate(daemon: Daemon, as_json: bool) -> None:
    """One line for each live shot, and for each alert that fires."""
    store, [source] = daemon.store, daemon.site.sources
    told, told_alerts = shots.latest(store, source), set[int | None]()
    while True:
        await asyncio.sleep(0.5)
        for alert in () if as_json else alerts.unresolved(store):
            if alert.fired_ns and alert.id not in told_alerts:
                told_alerts.add(alert.id)
                print(f"{_second(alert.fired_ns)}  alert: {alert.title}")
        if (latest := shots.latest(store, source)) != told:
            told, shot = latest, latest[0]
            value = _shifts_s(store, "dt_differential_s", shot.time_ns).get(shot.time_ns)
            if as_json:
                row = {"time": format_time(shot.time_ns), "status": shot.status}
                show([row | {"dt_differential_s": value}], as_json)
            else:
                outcome = shot.reason or f"differential shift {_ms(value)}"
                print(f"{_second(shot.time_ns)}  live shot {shot.status}: {outcome}")
        sys.stdout.flush()


def _shifts_s(store: Store, kind: str, since_ns: int) -> dict[int, float | None]:
    return {
        each.time_ns: each.value
        for series in measurements.find_series(store, kind, _RESERVOIR)
        for each in measurements.read(store, series, since_ns)
    }


def _ms(value_s: float | None) -> str:
    return "not measured" if value_s is None else f"{1e3 * value_s:+.3f} ms"


def _second(time_ns: int) -> str:
    return f"{format_time(time_ns)[:19]}Z"
