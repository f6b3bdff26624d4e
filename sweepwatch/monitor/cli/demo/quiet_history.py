"""What the gauges read between the past shots."""

import time

from sweepwatch.drivers.emulator.weather import pressure_pa, rain_mm_h
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.timebase import DAY_NS, SECOND_NS

_GAUGE_EVERY_S = 1750


def build_quiet_history(site: Site, store: Store, days: float) -> None:
    world, now_ns = world_of(site), time.time_ns()
    read = {"pressure_pa": pressure_pa, "rain_mm_h": rain_mm_h}
    readings = [
        Measurement(
            time_ns,
            gauge.kind,
            {"gauge": name},
            read[gauge.kind](world.scenario, (time_ns - world.epoch_ns) / DAY_NS),
        )
        for time_ns in range(world.epoch_ns, now_ns, _GAUGE_EVERY_S * SECOND_NS)
        if time_ns > now_ns - days * DAY_NS
        for name, gauge in site.gauges.items()
    ]
    measurements.add(store, readings)
