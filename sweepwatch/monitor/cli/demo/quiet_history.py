"""What the gauges and geophones recorded between the past shots.

Only short excerpts are emulated: a window every few hours, and each event. The time between them is
counted as analysed and quiet.
"""

import asyncio
import time
from dataclasses import replace

from sweepwatch.drivers.emulator import weather
from sweepwatch.drivers.emulator.earthquakes import origins_s
from sweepwatch.drivers.emulator.transients import occurrences
from sweepwatch.drivers.emulator.world import World
from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.daemon.core import Daemon
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.store import catalogue, measurements, products
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.workers.passive.calibration import fit_gauge
from sweepwatch.monitor.workers.passive.frames import FrameProcessor
from sweepwatch.monitor.workers.passive.results import PassiveResultWriter
from sweepwatch.monitor.workers.passive.wells import monitored_wells
from sweepwatch.timebase import SECOND_NS, to_ns

_STREAM = "geophones"
_GAUGE_EVERY_S = 1750
_COMB_EVERY_S = 21_100
_RATE_EVERY_S = 43_200
_CALIBRATED_FOR_S = 86_400
_RARE_S = 3600  # what comes more often than this is for the live part
_AROUND_S = {"lpld": (6.0, 32.0), "regional": (6.0, 32.0), "earthquake": (2.0, 5.0)}  # lead, length
_OTHERS_AROUND_S = (0.7, 2.0)
_LOCATING_S = 120.0  # after which the history goes on without an event's place
_GAUGES = {
    "pressure_pa": weather.pressure_pa,
    "rain_mm_h": weather.rain_mm_h,
    "injection_kg_s": weather.injection_kg_s,
    "injected_kg": weather.injected_kg,
    "temperature_c": weather.temperature_c,
}


class QuietHistory:
    """The geophones find the events. The daemon then locates them, on all the streams."""

    def __init__(self, daemon: Daemon) -> None:
        site, self._store, self._offer = daemon.site, daemon.store, daemon.seismicity.offer
        self._gauges, self._world = site.gauges, world_of(site)
        [self._well] = monitored_wells(_STREAM, geometry_of(site.streams[_STREAM]))
        settings = site.passive.model_copy(
            update={"event_rate_every_s": _RATE_EVERY_S, "comb_every_s": 60}
        )
        self._writer = PassiveResultWriter(self._store, self._well, settings, self._world.epoch_ns)
        self._processor = FrameProcessor(self._well, settings, self._world.epoch_ns)
        self._processor.multiplets = self._writer.multiplets()

    async def build(self, start_ns: int, now_ns: int) -> None:
        store, margin_ns = self._store, 60 * SECOND_NS
        known = [each.time_ns + margin_ns for each in products.find(store, "comb_spectrum", most=1)]
        start_s, stop_s = (
            (each - self._world.epoch_ns) / SECOND_NS
            for each in (max([start_ns, *known]), now_ns - margin_ns)
        )
        excerpts, analysed_s = _excerpts(self._world, start_s, stop_s), start_s
        regular_s = range(round(start_s), round(stop_s), _GAUGE_EVERY_S)
        middles_s = [at_s + length_s / 2 for at_s, length_s in excerpts]
        await asyncio.to_thread(self._read_gauges, [*regular_s, *middles_s])
        for at_s, length_s in excerpts:
            newest = catalogue.newest_id(store)
            await asyncio.to_thread(self._listen, at_s, length_s, analysed_s)
            await self._until_located(newest)
            analysed_s = at_s + length_s
        if stop_s - start_s > _CALIBRATED_FOR_S:
            fit = await asyncio.to_thread(fit_gauge, store, self._well.tags, {}, most_offset_s=0)
            fit.save(store, time.time_ns())

    def _listen(self, at_s: float, length_s: float, analysed_s: float) -> None:
        def frame_of(stream: str) -> Frame:
            rate_hz = self._world.instruments[stream].rate_hz
            return self._world.frame(stream, round(at_s * rate_hz), round(length_s * rate_hz))

        frame = frame_of(_STREAM)
        found = self._processor.add(replace(frame, data=frame.data[self._well.channels]))
        found.extend(self._processor.flush())
        found.analysed = [(analysed_s, at_s + length_s)]
        for stream in self._world.instruments if found.events else ():
            self._offer(stream, frame if stream == _STREAM else frame_of(stream))
        with self._store.transaction():
            self._writer.record(found)
            self._writer.comb.flush()

    async def _until_located(self, newest: int) -> None:
        """The daemon holds only minutes of samples, so the next excerpt would push these out."""
        deadline, store = time.monotonic() + _LOCATING_S, self._store
        waiting = {each.id for each in catalogue.detections_after(store, newest)}
        while waiting and time.monotonic() < deadline:
            await asyncio.sleep(0.2)
            listed = catalogue.find(store)
            waiting -= {number for event in listed for number in event.facts["detections"]}

    def _read_gauges(self, times_s: list[float]) -> None:
        scenario, epoch_ns = self._world.scenario, self._world.epoch_ns
        kinds = {name: gauge.kind for name, gauge in self._gauges.items()}
        readings = [
            Measurement(
                epoch_ns + to_ns(at_s), kind, {"gauge": name}, _GAUGES[kind](scenario, at_s / 86400)
            )
            for at_s in sorted(times_s)
            for name, kind in kinds.items()
        ]
        measurements.add(self._store, readings)


def _excerpts(world: World, start_s: float, stop_s: float) -> list[tuple[float, float]]:
    """Start and length, in time order and without overlap."""
    rare = tuple(each for each in world.scenario.transients if each.every_s > _RARE_S)
    scenario = world.scenario.model_copy(update={"transients": rare})
    found = occurrences(scenario, start_s, stop_s)
    events: list[tuple[str, float]] = [(each.transient.kind, each.time_s) for each in found]
    for each in scenario.earthquakes:
        if not each.every_s or each.every_s > _RARE_S:
            events += [("earthquake", time_s) for time_s in origins_s(each, start_s, stop_s)]
    excerpts = [(float(at_s), 2.0) for at_s in range(round(start_s), round(stop_s), _COMB_EVERY_S)]
    for kind, time_s in events:
        lead_s, length_s = _AROUND_S.get(kind, _OTHERS_AROUND_S)
        excerpts.append((time_s - lead_s, length_s))
    excerpts.sort()
    return [each for at, each in enumerate(excerpts) if not at or each[0] > sum(excerpts[at - 1])]
