"""The cost of one more shot in the daemon's pipeline, at ten times the size of each thing."""

import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import table
from sweepwatch.monitor.store import baselines, measurements, shots
from sweepwatch.monitor.workers.memory import keep_freed_memory
from sweepwatch.timebase import DAY_NS
from tests.sites import OfflineSite


def shot_cpu_s(channels=200, sweep_s=15, history=876):
    run = {
        "channels": f"0:{channels}",
        "sensor": "fibre",
        "from_m": [0, 0, 100],
        "to_m": [0, 0, 400],
    }
    points, costs = ((0, 0), (sweep_s / 2, 120), (sweep_s, 0)), []
    with TemporaryDirectory() as name:
        site = OfflineSite(Path(name), streams={"das": {"runs": [run]}}, processing={"length_s": 2})
        for number in range(6):
            shot = site.record(1 + 0.1 * number, points=points)
            started = time.process_time()
            site.pipeline.process(shot)
            costs.append(time.process_time() - started)
            if number == 1:
                _add_history(site, history)
    return min(costs[2:])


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
    costs = [shot_cpu_s(**changes) for changes in cases.values()]
    rows = [(name, f"{s:.2f}", f"{s / costs[0]:.1f}") for name, s in zip(cases, costs, strict=True)]
    return table(("Site", "CPU seconds a shot", "Against the first"), rows)


if __name__ == "__main__":
    print(report())
