"""What the gauges and geophones recorded between the past shots.

Only short excerpts are emulated: a window every few hours, and each event. The time between them is
counted as analysed and quiet.
"""

import time
from dataclasses import replace

from sweepwatch.drivers.emulator.transients import occurrences
from sweepwatch.drivers.emulator.weather import pressure_pa, rain_mm_h
from sweepwatch.drivers.emulator.world import World
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import measurements, products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.workers.passive.calibration import fit_gauge
from sweepwatch.monitor.workers.passive.frames import FrameProcessor
from sweepwatch.monitor.workers.passive.results import PassiveResultWriter
from sweepwatch.monitor.workers.passive.wells import wells_of
from sweepwatch.timebase import SECOND_NS, to_ns

_STREAM = "geophones"
_GAUGE_EVERY_S = 1750
_COMB_EVERY_S = 21_100
_RATE_EVERY_S = 43_200
_CALIBRATED_FOR_S = 86_400
_RARE_S = 3600  # what comes more often than this is for the live part
_AROUND_S = {"lpld": (6.0, 32.0), "regional": (6.0, 32.0)}  # lead and length
_OTHERS_AROUND_S = (0.7, 2.0)


def build_quiet_history(site: Site, store: Store, days: float) -> None:
    world = world_of(site)
    stop_s = (time.time_ns() - world.epoch_ns) / SECOND_NS - 60
    known = products.find(store, "comb_spectrum", most=1)
    known_s = [(each.time_ns - world.epoch_ns) / SECOND_NS + 60 for each in known]
    start_s = max(stop_s - days * 86400, 0, *known_s)
    excerpts = _excerpts(world, start_s, stop_s)
    regular_s = range(round(start_s), round(stop_s), _GAUGE_EVERY_S)
    _read_gauges(site, store, world, [*regular_s, *(at_s + s / 2 for at_s, s in excerpts)])

    [well] = wells_of(_STREAM, geometry_of(site.streams[_STREAM]))
    settings = site.passive.model_copy(
        update={"event_rate_every_s": _RATE_EVERY_S, "comb_every_s": 60}
    )
    writer = PassiveResultWriter(store, well, settings, world.epoch_ns)
    processor, rate_hz = (
        FrameProcessor(well, settings, world.epoch_ns),
        world.instruments[_STREAM].rate_hz,
    )
    processor.multiplets, analysed_s = writer.multiplets(), start_s
    for at_s, length_s in excerpts:
        frame = world.frame(_STREAM, round(at_s * rate_hz), round(length_s * rate_hz))
        found = processor.add(replace(frame, data=frame.data[well.channels]))
        found.extend(processor.flush())
        found.analysed, analysed_s = [(analysed_s, at_s + length_s)], at_s + length_s
        with store.transaction():
            writer.record(found)
            writer.comb.flush()
    if stop_s - start_s > _CALIBRATED_FOR_S:
        fit_gauge(store, well.tags, {}, most_offset_s=0).save(store, time.time_ns())


def _excerpts(world: World, start_s: float, stop_s: float) -> list[tuple[float, float]]:
    """Start and length, in time order and without overlap."""
    rare = tuple(each for each in world.scenario.transients if each.every_s > _RARE_S)
    scenario = world.scenario.model_copy(update={"transients": rare})
    excerpts = [(float(at_s), 2.0) for at_s in range(round(start_s), round(stop_s), _COMB_EVERY_S)]
    for each in occurrences(scenario, start_s, stop_s):
        lead_s, length_s = _AROUND_S.get(each.transient.kind, _OTHERS_AROUND_S)
        excerpts.append((each.time_s - lead_s, length_s))
    excerpts.sort()
    return [each for at, each in enumerate(excerpts) if not at or each[0] > sum(excerpts[at - 1])]


def _read_gauges(site: Site, store: Store, world: World, times_s: list[float]) -> None:
    read = {"pressure_pa": pressure_pa, "rain_mm_h": rain_mm_h}
    readings = [
        Measurement(
            world.epoch_ns + to_ns(time_s),
            gauge.kind,
            {"gauge": name},
            read[gauge.kind](world.scenario, time_s / 86400),
        )
        for time_s in sorted(times_s)
        for name, gauge in site.gauges.items()
    ]
    measurements.add(store, readings)
