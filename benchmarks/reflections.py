"""A plume off the direct rays, in full-wave earths; and the time that a large survey takes.

    python -m benchmarks.reflections command|daemon [SEED ...]
    python -m benchmarks.reflections survey|dask|pylops

Earths 101 to 112 were used for tuning. The default is 201 to 210.
"""

import logging
import os
import sys
import time
import warnings
from contextlib import closing, suppress
from functools import partial
from io import StringIO
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil
from typer.testing import CliRunner

from benchmarks import earths
from benchmarks.fullwave import Well
from benchmarks.shots import RATE_HZ, Shots
from benchmarks.timing import cpu_s
from sweepwatch.monitor.cli.main import build
from sweepwatch.monitor.daemon.process import configure_logging
from sweepwatch.monitor.geophysics.active.compare import ShiftParameters
from sweepwatch.monitor.geophysics.active.gather import Gather, LagGrid
from sweepwatch.monitor.geophysics.migration import offset_vsp, time_lapse
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.store import alerts, reflections
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.gathers import GatherFile
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.store.reflections import StoredStrip
from sweepwatch.monitor.web.field.record import FieldRecord
from sweepwatch.monitor.workers import comparing
from sweepwatch.monitor.workers.cluster import ClusterExecutor
from sweepwatch.monitor.workers.executor import LocalExecutor, run_all
from sweepwatch.monitor.workers.memory import keep_freed_memory
from sweepwatch.monitor.workers.reflections import Reflections
from sweepwatch.monitor.workers.results import wells_of
from tests.migration.surveys import Survey, straight_well
from tests.scale.conftest import Cluster
from tests.sites import write_site
from tests.support import write_segy

FAR_M = earths.WELLS_M["far"]
OPTIONS = "--pilot 0 --depths 8 400 --sensor fibre --alternating --reference-depths 170 250"
HISTORIES = {
    "weather": {"rain": 8, "rain+table": 8, "frost": 6},
    "offwell": {"offwell+rain": 12},
    "plume": {"plume": 8},
}
SOURCES_M = [(x, y) for x in (-700, 100, 900) for y in (-800, 50, 750)]
WELLS_M = [(-300, -250), (350, -300), (0, 300), (450, 380), (-380, 280)]
CHANNELS, GRID, PLUME_M = 1600, LagGrid(500.0, 500, 1500), (60, 170, 1500)


def write_shots(folder, shots, state, numbers):
    for number in numbers:
        write_segy(folder / f"{number:02d}.sgy", shots.shot(state, (-1) ** number), RATE_HZ, number)


def migrated(folder, *options):
    words = [*OPTIONS.split(), "--offset", str(FAR_M), "--baseline", "8", "--json", *options]
    paths = sorted(map(str, folder.glob("??.sgy")))
    done = CliRunner().invoke(build(), ["migrate", *paths, *words], catch_exceptions=False)
    return pd.read_json(StringIO(done.stdout), lines=True)


def command(seeds):
    """Eight dry shots, then four or twelve in rain, with the plume and without."""
    rows = []
    for seed in seeds:
        shots, peaks = Shots(earths.cached(seed), "far", seed), {}
        x_m, z_m = shots.earth["offwell_m"]
        with TemporaryDirectory() as scratch:
            write_shots(folder := Path(scratch), shots, "dry", range(8))
            for count, state in product((4, 12), ("rain", "offwell+rain")):
                write_shots(folder, shots, state, range(8, 8 + count))
                cells = migrated(folder)
                cells = cells[(cells.z_m - z_m).abs() <= 50]
                found = peaks[state] = cells.loc[cells.change.abs().idxmax()]
                if state != "rain":
                    ratio = abs(found.change / peaks["rain"].change)
                    rows.append((count, seed, found.x_m - x_m, found.z_m - z_m, ratio))
    table = pd.DataFrame(sorted(rows), columns=["shots", "earth", "dx_m", "dz_m", "over rain"])
    print(table.round(1).to_string(index=False))


def daemon(seeds):
    """Default settings. The shot at which `reflection` fires, and the series' largest values."""
    for seed in seeds:
        with TemporaryDirectory() as scratch:
            (folder := Path(scratch) / "start").mkdir()
            start, line = Well(folder, Shots(earths.cached(seed), "far", seed), FAR_M), f"{seed}"
            list(start.shoot({"dry": 12}))
            for name, history in HISTORIES.items():
                well = start.copy(Path(scratch, name))
                rows = pd.DataFrame(well.shoot(history))
                first = rows.index[rows.fired.map(lambda fired: "reflection" in fired)].min() + 1
                fired = [
                    (a.rule, a.place.get("zone")) for a in alerts.fired_in(well.store, 0, 2**62)
                ]
                seal, reservoir = (
                    rows[f"{z} reflection_change"].max() for z in ("seal", "reservoir")
                )
                line += f" | {name}: {seal:.1f} and {reservoir:.1f} σ; {fired or 'quiet'}"
                line += f" at shot {first}" if first > 0 else ""
        print(line, flush=True)


def _write_stack(path, source_m, seed, bodies):
    """A uniform earth with two beds, for each well in turn."""
    file, hz = GatherFile(path), np.fft.rfftfreq(GRID.count, 1 / GRID.rate_hz)
    file.begin(CHANNELS * len(WELLS_M), 1, GRID)
    ricker = (hz / 65) ** 2 * np.exp(-((hz / 65) ** 2) - 2j * np.pi * hz * GRID.lead / GRID.rate_hz)
    flat, headers = np.ones((1, len(GRID.frequencies_hz)), np.float32), []
    own = {tuple(np.subtract(place_m, (*source_m, 0))): size for place_m, size in bodies.items()}
    for number, well_m in enumerate(WELLS_M):
        x_m, y_m = np.subtract(well_m, source_m)
        survey = Survey(straight_well((x_m, y_m, 1), (x_m, y_m, CHANNELS), CHANNELS), seed=seed)
        traces = np.fft.irfft(survey.spectra(hz, {1100: 0.1, 1480: -0.1}, own) * ricker)
        traces += 1e-4 * survey.rng.standard_normal(traces.shape, np.float32)
        gather = Gather.of_shot(
            GRID, np.float32([traces]), flat, flat, np.zeros(CHANNELS, np.uint8)
        )
        headers.append(file.write_block(number * CHANNELS, gather))
    file.finish(headers, False)
    return {0: [file]}


def _survey_site(folder):
    folder.mkdir(exist_ok=True)
    runs = [
        {"channels": f"{n * CHANNELS}:{(n + 1) * CHANNELS}", "sensor": "fibre", "well": f"w{n}"}
        | {"from_m": [*well_m, 1], "to_m": [*well_m, CHANNELS]}
        for n, well_m in enumerate(WELLS_M)
    ]
    heard = {"sweep_s": 150, "streams": ["das"]}
    return write_site(
        folder,
        sources=None,
        streams={"das": {"runs": runs}},
        listen={
            f"s{n}": {"x_m": x, "y_m": y, "pilot": f"das:{9000 + n}", **heard}
            for n, (x, y) in enumerate(SOURCES_M)
        },
        zones={
            "above": {"top_m": 1150, "bottom_m": 1300},
            "seal": {"top_m": 1320, "bottom_m": 1440, "role": "above_seal"},
            "reservoir": {"top_m": 1470, "bottom_m": 1560},
        },
    )


class Meter:
    """The CPU time and the largest memory of this process and its workers."""

    def __init__(self):
        self.spent_s, self.wall_s, self.peaks = {}, 0.0, {}

    def _cpu_s(self):
        total = 0.0
        for each in (psutil.Process(), *psutil.Process().children()):
            with suppress(psutil.Error):
                total += sum(each.cpu_times()[:2])
                status = Path(f"/proc/{each.pid}/status").read_text()
                self.peaks[each.pid] = 1024 * int(status.split("VmHWM:")[1].split()[0])
        return total

    def __str__(self):
        spent = ", ".join(f"{name} {each:.0f}" for name, each in self.spent_s.items())
        return (
            f"CPU seconds: {spent}. {self.wall_s:.0f} s on the clock, at a load of "
            f"{os.getloadavg()[0]:.1f}. The peaks add to {sum(self.peaks.values()) / 1e9:.2f} GB."
        )

    def __call__(self, name, work, *arguments):
        before_s, began_s = self._cpu_s(), time.monotonic()
        result = work(*arguments)
        self.wall_s += time.monotonic() - began_s
        self.spent_s[name] = self.spent_s.get(name, 0) + self._cpu_s() - before_s
        return result


def _surveyed(folder, executor, meter, sources=None):
    """From stacks on disk to the map's levels. And the calls that make the whole sections."""
    site, calls, parameters = _survey_site(folder), [], ShiftParameters()
    store, watcher = Store(site.data_dir), Reflections(site, executor)
    geometry = geometry_of(site.streams["das"])
    wells = wells_of(geometry, site.zones, 1)
    for number, name in enumerate(list(site.listen)[:sources]):
        stacks = [
            _write_stack(folder / f"{name}-{seed}", SOURCES_M[number], 2 * number + seed, bodies)
            for seed, bodies in enumerate(({}, {PLUME_M: 20}))
        ]
        [raw] = meter(
            "shifts", comparing.compare_stacks, executor, stacks[0], stacks[1:], parameters
        )
        baseline = Baseline(number, name, "das", "ready", 0, {}, [])
        watches = watcher.watches(name, geometry, wells)
        _, seen = meter("strips", watcher.match, baseline, stacks, raw, wells, watches, parameters)
        like = Measurement(0, "", {"source": name, "stream": "das"}, None)
        for each in watcher.results(zip(watches, seen, strict=True), like):
            if isinstance(each, StoredStrip):
                meter("strips", reflections.add_strip, store, each)
        calls += [(each.pair.vsp, *stacks, wells[each.pair.line.well]) for each in watches]
    levels = meter("map", FieldRecord(site, store).at, 0)
    meter("map", lambda: [(each.seen, each.felt, each.fronts) for each in levels.values()])
    return levels, calls


def survey(_):
    """Nine sources and five wells of 1,600 channels, on two workers."""
    meter = Meter()
    with TemporaryDirectory() as scratch, LocalExecutor(2) as executor:
        levels, calls = _surveyed(Path(scratch), executor, meter)
        print(f"To the map: {meter}")
        meter("sections", run_all, executor, offset_vsp.image_section, calls)
        print(f"With the sections: {meter}")
    for role, level in levels.items():
        changed = sum(each.tracked.changed.any() for each in level.pairs)
        print(f"{role}: {len(level.pairs)} strips, {changed} changed")
    for ring, *_ in levels["reservoir"].changed.polygons:
        print(f"A change from {ring.min(axis=0).round()} to {ring.max(axis=0).round()} m")
    print(f"The body is at {PLUME_M}")


def dask(_):
    """One of those sources, on local workers and on a cluster."""
    found = []
    with TemporaryDirectory() as scratch, closing(Cluster(Path(scratch))) as cluster:
        cluster.add_worker(), cluster.add_worker()
        for name, executor in ("a", LocalExecutor(2)), ("b", ClusterExecutor(cluster.address)):
            with executor:
                levels, calls = _surveyed(Path(scratch, name), executor, Meter(), 1)
                images = run_all(executor, offset_vsp.image_section, calls)
            images += [pair.tracked.strip for level in levels.values() for pair in level.pairs]
            found.append(np.concatenate([np.ravel([each.change, each.noise]) for each in images]))
    print(f"{len(found[0])} values. The same: {np.array_equal(*found, equal_nan=True)}")


def pylops(_):
    """One of those sections: the same levels and cells, on one core."""
    os.environ["NUMBA_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore", FutureWarning)
    from pylops.waveeqprocessing import Kirchhoff

    well = Survey(straight_well((700, 0, 1), (700, 0, CHANNELS), CHANNELS))
    spread = well.spread(np.zeros((CHANNELS, 1)))
    ours = time_lapse.operator_for(spread, 0, 2400)
    levels, times_s = len(spread.depths_m), np.arange(ours.span.stop) / spread.rate_hz
    traces = np.random.default_rng(0).standard_normal((levels, len(times_s)), np.float32)
    analytic = traces[:, ours.span].astype(np.complex64)
    places = np.zeros((2, 1)), np.array([spread.offsets_m, spread.depths_m])
    axes = ours.z_m, ours.x_m, times_s, *places, well.speed_m_s, np.ones(1), 0

    def theirs(**options):
        return Kirchhoff(*axes, mode="analytic", engine="numba", dtype="float32", **options)

    print(f"{levels} levels, {len(ours.z_m)} × {len(ours.x_m)} cells. CPU seconds:")
    making_s = cpu_s(lambda: time_lapse.operator_for(spread, 0, 2400), 3)
    print(
        f"  Sweepwatch: {making_s:.3f} to make, {cpu_s(lambda: ours.sum(analytic), 5):.3f} to use"
    )
    for name, options in (("plain", {}), ("weighted", {"dynamic": True, "angleaperture": 75})):
        operator = theirs(**options)
        operator.rmatvec(traces.ravel())  # compiles it
        making_s = cpu_s(partial(theirs, **options), 3)
        using_s = cpu_s(partial(operator.rmatvec, traces.ravel()), 3)
        print(f"  PyLops, {name}: {making_s:.3f} to make, {using_s:.3f} to use")


if __name__ == "__main__":
    configure_logging(logging.ERROR)
    keep_freed_memory()
    part = {each.__name__: each for each in (command, daemon, survey, dask, pylops)}[sys.argv[1]]
    part([int(each) for each in sys.argv[2:]] or range(201, 211))
