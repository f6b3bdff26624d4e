"""The map's outline against random round plumes, in the demonstration's emulated field.

    python -m benchmarks.outlines [SEED ...]

Seeds 1 to 10 were used for tuning.
"""

import logging
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from matplotlib.path import Path as Ring

from sweepwatch.drivers.emulator.scenario import Plume, load_scenario
from sweepwatch.monitor.acquisition.spool import Manifest, Spool
from sweepwatch.monitor.cli.demo.files import write_demo
from sweepwatch.monitor.cli.demo.history import spool_shot
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.daemon.process import configure_logging
from sweepwatch.monitor.geophysics.field.arrivals import track
from sweepwatch.monitor.geophysics.field.plume import plume_of
from sweepwatch.monitor.store import reflections
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.timebase import SECOND_NS

EDGE_M = 10


def surveys(seeds):
    """For each seed, a plume's centre and radius, and the reservoir's strips from two shots."""
    with TemporaryDirectory() as scratch:
        site, turns = write_demo(Path(scratch)), iter(range(1, 10**4))
        store, dry = Store(site.data_dir), load_scenario(site.emulator.scenario)
        processor, spool = ShotProcessor(site, store, InlineExecutor()), Spool(store.spool)

        def shoot(count, *plumes):
            world = world_of(site, dry.model_copy(update={"plumes": plumes, "rain": ()}))
            for number in range(count):
                for name, source in site.sources.items():
                    time_ns = world.epoch_ns + (3600 + 60 * next(turns)) * SECOND_NS
                    manifest = Manifest(name, time_ns, (-1) ** number, source.sweep.points)
                    processor.process(spool_shot(world, site, spool, manifest))

        shoot(site.processing.baseline_shots)
        for seed in seeds:
            rng = np.random.default_rng(seed)
            x_m, y_m, radius_m, drop = rng.uniform((-60, -60, 45, 0.05), (60, 60, 120, 0.12))
            size = {"radius_m": radius_m + EDGE_M / 2, "edge_m": EDGE_M, "velocity_drop": drop}
            place = {"x_m": x_m, "y_m": y_m, "depth_m": dry.plumes[0].depth_m}
            shoot(site.processing.stack_shots, Plume(day=0, days=0.01, **place, **size))
            found = [e.strip for e in reflections.strips_at(store) if e.role == "reservoir"]
            yield (x_m, y_m), radius_m, found


def scored(centre_m, radius_m, strips):
    outline = plume_of([track(None, each, 0) for each in strips])
    points_m = np.mgrid[-300:300:5, -300:300:5].reshape(2, -1).T
    true, drawn = np.hypot(*(points_m - centre_m).T) < radius_m, np.zeros(len(points_m), bool)
    for polygon in outline.polygons:
        for ring in polygon:
            drawn ^= Ring(ring).contains_points(points_m)
    return {
        "radius_m": radius_m,
        "area over the plume's": drawn.sum() / true.sum(),
        "centre off, m": np.hypot(*(points_m[drawn].mean(axis=0) - centre_m)),
        "share of it drawn": (drawn & true).sum() / true.sum(),
    }


if __name__ == "__main__":
    configure_logging(logging.ERROR)
    rows = [scored(*each) for each in surveys(list(map(int, sys.argv[1:])) or range(21, 31))]
    print(pd.DataFrame(rows).sort_values("radius_m").round(2).to_string(index=False))
