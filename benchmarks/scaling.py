"""The cost of one more shot in the daemon's pipeline, at ten times the size of each thing."""

import itertools
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import cpu_s, table
from sweepwatch.monitor.store import baselines, measurements, shots
from sweepwatch.monitor.workers.memory import keep_freed_memory
from sweepwatch.timebase import DAY_NS
from tests.sites import OfflineSite


def shot_costs(folder, channels=200, sweep_s=15, history=876):
    """Yields the CPU time of each further shot."""
    run = {
        "channels": f"0:{channels}",
        "sensor": "fibre",
        "from_m": [0, 0, 100],
        "to_m": [0, 0, 400],
    }
    points = (0, 0), (sweep_s / 2, 120), (sweep_s, 0)
    site = OfflineSite(folder, streams={"das": {"runs": [run]}}, processing={"length_s": 2})
    for number in itertools.count():
        shot = site.record(1 + 0.1 * number, points=points)
        cost_s = cpu_s(partial(site.pipeline.process, shot), 1)
        if number == 1:
            _add_history(site, history)
        elif number > 1:
            yield cost_s


def _add_history(site, count):
    """The first results again, for every earlier hour."""
    store, results = site.store, []
    for series in measurements.find_series(store):
        results += (measurements.read_profiles if series.per_channel else measurements.read)(
            store, series
        )
    [row], baseline = shots.latest(store, "sov1"), baselines.current(store, "sov1", "das")
    with store.transaction():
        for hour in range(count):
            time_ns, shot = row.time_ns - 3 * DAY_NS - hour * DAY_NS // 24, str(hour)
            shots.add(store, replace(row, id=shot, time_ns=time_ns))
            baselines.add_gather(store, baseline.id, time_ns, baselines.Member(shot, 1))
            measurements.add(
                store, [replace(r, time_ns=time_ns, origin={"shots": [shot]}) for r in results]
            )


def report():
    keep_freed_memory()
    cases = {
        "200 channels, a 15 s sweep, 876 stored shots": {},
        "2,000 channels": {"channels": 2000},
        "a 150 s sweep": {"sweep_s": 150},
        "8,760 stored shots": {"history": 8760},
    }
    with TemporaryDirectory() as name:
        sites = [shot_costs(Path(name, str(n)), **case) for n, case in enumerate(cases.values())]
        # In turns, so that a slow spell of the machine hits all alike.
        costs = np.median([[next(site) for site in sites] for _ in range(9)], axis=0)
    rows = [(name, f"{s:.2f}", f"{s / costs[0]:.1f}") for name, s in zip(cases, costs, strict=True)]
    return table(("Site", "CPU seconds a shot", "Against the first"), rows)


if __name__ == "__main__":
    print(report())
