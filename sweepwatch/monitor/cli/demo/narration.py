"""What the demonstration says of its results. Every figure is read from the store."""

import asyncio
import sys
import time

from sweepwatch.drivers.emulator.bodies import discs
from sweepwatch.drivers.emulator.world import World
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.cli.output import show
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.store import alerts, measurements, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import DAY_NS, format_time

_STREAM, _WELL = "das", "obs1"
_MOST_DAYS = 14


def tell_history(daemon: Daemon) -> None:
    """Each day's last shot from the first source."""
    world, source = world_of(daemon.site), next(iter(daemon.site.sources))
    since_ns = time.time_ns() - _MOST_DAYS * DAY_NS
    raw, differential, reflection = (
        _values(daemon.store, kind, source, since_ns)
        for kind in ("dt_s", "dt_differential_s", "reflection_change")
    )
    days = {(time_ns - world.epoch_ns) // DAY_NS: time_ns for time_ns in raw}
    notes = _notes(world)
    rows = [
        {
            "day": day,
            "raw shift": _ms(raw[time_ns]),
            "differential": _ms(differential.get(time_ns)),
            "reflection": _sigmas(reflection.get(time_ns)),
            "emulated": ", ".join(note for on, note in notes if on == day),
        }
        for day, time_ns in days.items()
    ]
    if rows:
        print(
            f"\nThe reservoir, from {source} to the fibre in {_WELL}. Rain delays every depth, so"
        )
        print("the differential shift (the reservoir's less the overburden's) leaves it out. It")
        print("shows CO₂ only near the well. The change in the reflection shows it further out.\n")
        show(rows, False)
        print(flush=True)


def _notes(world: World) -> list[tuple[int, str]]:
    """What the scenario did, and on which day."""
    scenario, well_m = world.scenario, world.instruments[_STREAM].array.positions_m[0, :2]
    notes = [(int(each.day), "rain") for each in scenario.rain]
    notes += [(int(each.day), "injection begins") for each in scenario.plumes]
    reached = (d for d in range(_MOST_DAYS) if any(e.fill(well_m) for e in discs(scenario, d + 1)))
    return [*notes, (next(reached, -1), f"CO₂ reaches {_WELL}")]


async def narrate(daemon: Daemon, as_json: bool) -> None:
    """One line for each live shot, and for each alert that fires."""
    store, told_alerts = daemon.store, set[int | None]()
    told = {source: shots.latest(store, source) for source in daemon.site.sources}
    while True:
        await asyncio.sleep(0.5)
        for alert in () if as_json else alerts.unresolved(store):
            if alert.fired_ns and alert.id not in told_alerts:
                told_alerts.add(alert.id)
                print(f"{_second(alert.fired_ns)}  alert: {alert.title}")
        for source in told:
            if (latest := shots.latest(store, source)) != told[source]:
                told[source] = latest
                _tell_shot(store, latest[0], as_json)
        sys.stdout.flush()


def _tell_shot(store: Store, shot: shots.ShotRow, as_json: bool) -> None:
    value = _values(store, "dt_differential_s", shot.source, shot.time_ns).get(shot.time_ns)
    if as_json:
        row = {"time": format_time(shot.time_ns), "source": shot.source, "status": shot.status}
        show([row | {"dt_differential_s": value}], as_json)
    else:
        outcome = shot.reason or f"differential shift {_ms(value)} in {_WELL}"
        print(f"{_second(shot.time_ns)}  live shot from {shot.source} {shot.status}: {outcome}")


def _values(store: Store, kind: str, source: str, since_ns: int) -> dict[int, float | None]:
    tags = {"source": source, "stream": _STREAM, "well": _WELL, "zone": "reservoir"}
    return {
        each.time_ns: each.value
        for series in measurements.find_series(store, kind, tags)
        if "spot" not in series.tags
        for each in measurements.read(store, series, since_ns)
    }


def _sigmas(value: float | None) -> str:
    return "not measured" if value is None else f"{value:.1f} σ"


def _ms(value_s: float | None) -> str:
    return "not measured" if value_s is None else f"{1e3 * value_s:+.3f} ms"


def _second(time_ns: int) -> str:
    return f"{format_time(time_ns)[:19]}Z"
