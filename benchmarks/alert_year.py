"""An emulated year of weather, wear and pilot failures through the whole pipeline, then a leak."""

import logging
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.daemon.process import configure_logging
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.monitor.workers.source_health import SourceHealth
from sweepwatch.timebase import DAY_NS
from tests.sites import PLAIN_SOIL, OfflineSite

SWEEPS = ((0, 0), (8, 120), (16, 0)), ((0, 0), (7, 110), (14, 0))
ZONES = {
    "above": {"top_m": 160, "bottom_m": 230, "role": "reference"},
    "above-seal": {"top_m": 245, "bottom_m": 295, "role": "above_seal"},
}


def scenario_of(days, seed):
    """After `days`, a storm, and in it a 0.5% slowing of the layer above the seal."""
    rng = np.random.default_rng(seed)
    rain = [
        {"day": day, "days": rng.uniform(0.2, 2), "mm": rng.uniform(3, 60)}
        for day in rng.uniform(0, days, days // 7)
    ]
    return {
        **PLAIN_SOIL,
        "seed": seed,
        "rain": [*rain, {"day": days - 1, "days": 12, "mm": 200}],
        "frost": [{"day": share * days, "days": 0.11 * days} for share in (0.05, 0.8)],
        "plumes": [
            {"depth_m": 260, "day": days, "days": 0.1, "velocity_drop": 0.005, "reflects": False}
        ],
        "channel_faults": [
            {"stream": "surface", "channel": 0, "day": share * days, "days": 0.06 * days}
            for share in (0.3, 0.83)
        ],
    }


def watch(folder, days, shots_a_day=2, seed=1):
    """Every alert, as (rule, day it fired), and the site."""
    scenario = scenario_of(days, seed)
    site = OfflineSite(
        folder, scenario, zones=ZONES, processing={"baseline_shots": 8, "stack_shots": 4}
    )
    health = SourceHealth(site.site, site.store, InlineExecutor())
    site.pipeline = ShotProcessor(site.site, site.store, InlineExecutor(), extras=[health])
    engine = Engine(site.site, site.store)
    for number in range(1, (days + 8) * shots_a_day):
        day = number / shots_a_day
        if number % 10 == 0:
            wear = min(day / days, 1)
            machine = {
                "harmonics": (0.12 + 0.2 * wear, 0.05 + 0.1 * wear),
                "slip": 0.015 + 0.03 * wear,
            }
            site.world = world_of(site.site, Scenario(**scenario, machine=machine))
        shot = site.record(day, (1, -1)[number % 2], SWEEPS[day > 0.6 * days])
        site.pipeline.process(shot)
        shutil.rmtree(shot.folder)
        engine.follow(shot.manifest.time_ns)
    fired = alerts.fired_in(site.store, 0, 2**63 - 1)[::-1]
    return [(each.rule, (each.fired_ns - site.world.epoch_ns) / DAY_NS) for each in fired], site


def main(seed=1):
    configure_logging(logging.ERROR)
    with TemporaryDirectory() as folder:
        fired, site = watch(Path(folder), 365, seed=seed)
        print("The leak begins on day 365.")
        for kind in ("dt_s", "dt_differential_s"):
            year = [each.value or 0 for each in site.values(kind, zone="reservoir")[:-17]]
            print(f"  largest {kind} at the reservoir: {1e6 * np.abs(year).max():.0f} µs")
        leak = site.values("dt_differential_s", zone="above-seal")[-1].value
        print(f"  the leak's shift: {1e6 * leak:.0f} µs")
        for rule, day in fired:
            print(f"  day {day:.1f}: {rule}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
