"""Weather, a leak and a plume in full-wave earths, through the daemon's processing and its alerts.

    python -m benchmarks.fullwave [SEED ...]

Each well has the default settings, a baseline, and a day of dry shots. Three histories then start
from that same state. Earths 101–112 and 201–210 were used for tuning, and are left out by default.
"""

import logging
import shutil
import sys
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks import earths
from benchmarks.shots import RATE_HZ, Shots
from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.acquisition.spool import Manifest, Spool
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.daemon.process import configure_logging
from sweepwatch.monitor.store import alerts, measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.timebase import DAY_NS
from tests.sites import write_site

ZONES = {
    "above": {"top_m": 170, "bottom_m": 250, "role": "reference"},
    "seal": {"top_m": 262, "bottom_m": 292, "role": "above_seal"},
    "reservoir": {"top_m": 316, "bottom_m": 380, "role": "reservoir"},
}
STACK = 4
START = {"dry": 8 + 20}
HISTORIES = {
    "weather": {"rain": 12, "rain+table": 12, "frost": 8},
    "leak": {"leak+rain": 10},
    "plume": {"plume": 16},
}


class Well:
    def __init__(self, folder, shots, offset_m, now_ns=20_000 * DAY_NS):
        self.folder, self.shots, self.offset_m, self.now_ns = folder, shots, offset_m, now_ns
        ends = {"from_m": [0, 0, 8], "to_m": [0, 0, 400]}
        self.site = write_site(
            folder,
            sources=None,
            streams={
                "das": {"runs": [{"channels": "0:99", "sensor": "fibre", "well": "w", **ends}]}
            },
            listen={
                "sov": {"x_m": offset_m, "y_m": 0, "sweep_s": int(shots.sweep_s)}
                | {"pilot": "surface:0", "streams": ["das"]}
            },
            zones=ZONES,
            processing={"baseline_shots": 8, "stack_shots": STACK, "length_s": 2},
        )
        self.store = Store(self.site.data_dir)
        self.store.execute("PRAGMA synchronous = OFF")

    def copy(self, folder):
        self.store.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        shutil.copytree(self.folder, folder)
        return Well(folder, self.shots, self.offset_m, self.now_ns)

    def shoot(self, history):
        """A row for each value: the zones' and the channels' results, and the rules that fire."""
        processor = ShotProcessor(self.site, self.store, InlineExecutor())
        engine, spool = Engine(self.site, self.store), Spool(self.store.spool)
        for state, count in history.items():
            for number in range(1, count + 1):
                self.now_ns += DAY_NS // 24
                sense, points = (-1, 1)[number % 2], ((0, 0), (float(self.shots.sweep_s), 0))
                data = self.shots.shot(state, sense)
                writer = spool.begin(Manifest("sov", self.now_ns + 700_000_000, sense, points))
                frame = Frame(
                    self.now_ns, Fraction(RATE_HZ), data[1:], spacing_m=4, gauge_length_m=10
                )
                writer.add("das", frame)
                writer.add("surface", Frame(self.now_ns, Fraction(RATE_HZ), data[[0, 0]]))
                processor.process(shot := writer.finish())
                shutil.rmtree(shot.folder)
                engine.follow(shot.manifest.time_ns)
                fired = {each.rule for each in alerts.fired_in(self.store, 0, 2**63 - 1)}
                yield {"state": state, "shot": number, "fired": fired, **self._values(state)}

    def _values(self, state):
        row, truth_s = {}, self.shots.true_shift_s(state)
        inside = {
            name: (zone["top_m"] <= earths.DEPTHS_M) & (zone["bottom_m"] > earths.DEPTHS_M)
            for name, zone in ZONES.items()
        }
        for series in measurements.find_series(self.store):
            zone = series.tags.get("zone")
            if not series.per_channel and zone in ("seal", "reservoir"):
                for each in measurements.read(self.store, series, self.now_ns):
                    row[f"{zone} {series.kind}"] = each.value
                    row[f"{zone} {series.kind} sigma"] = each.sigma
                row[f"{zone} truth"] = (
                    truth_s[inside[zone]].mean() - truth_s[inside["above"]].mean()
                )
            elif series.per_channel and series.kind in ("dt_s", "dt_differential_s"):
                for each in measurements.read_profiles(self.store, series, self.now_ns):
                    scores = (each.values / each.sigmas)[np.any(list(inside.values()), axis=0)]
                    row[f"channels {series.kind}"] = np.mean(np.abs(scores) < 1.96)
        return row


def trial(path, seed, well):
    with TemporaryDirectory() as scratch:
        (folder := Path(scratch) / "start").mkdir()
        start = Well(folder, Shots(path, well, seed), earths.WELLS_M[well])
        rows = [row | {"history": "start"} for row in start.shoot(START)]
        for name, history in HISTORIES.items():
            rows += [
                row | {"history": name} for row in start.copy(folder / ".." / name).shoot(history)
            ]
    return pd.DataFrame(rows).assign(earth=seed, well=well)


def plume_without_noise_s(path, seed, well):
    """What a contained plume reads above the seal, once the noise has been stacked away."""
    with TemporaryDirectory() as scratch:
        site = Well(Path(scratch), Shots(path, well, seed, noise=0.05), earths.WELLS_M[well])
        return list(site.shoot({"dry": 8, "plume": STACK}))[-1]["seal dt_differential_s"]


def report(rows):
    """Of one offset. A stack counts once all its shots are of one state."""
    whole = rows[rows.shot >= np.where(rows.history == "start", 8 + STACK, STACK)]
    dry, weather = (whole[whole.history == name] for name in ("start", "weather"))
    shift = "seal dt_differential_s"

    def rules(history):
        last = rows[rows.history == history].groupby("earth").fired.last()
        return {earth: sorted(fired) for earth, fired in last.items() if fired}

    def by_earth(history, column):
        return whole[whole.history == history].groupby("earth")[column].mean()

    print(f"  alerts in weather: {rules('weather')}")
    print(f"  alerts with a plume: {rules('plume')}")
    leak = rows[(rows.history == "leak") & rows.fired.map(lambda fired: "above-seal" in fired)]
    print(f"  shots to the leak's alert: {leak.groupby('earth').shot.min().to_dict()}")
    truth_s = by_earth("leak", "seal truth")
    print(
        f"  the leak, {1e6 * truth_s.min():.0f}–{1e6 * truth_s.max():.0f} µs, read in %:", end=" "
    )
    print((100 * by_earth("leak", shift) / truth_s).round().tolist())
    print(f"  the plume above the seal, µs: {(1e6 * by_earth('plume', shift)).round(1).tolist()}")
    rain = whole[whole.state == "rain"].groupby("earth")
    for kind in ("nrms", "nrms_matched"):
        worst = 100 * rain[[f"seal {kind}", f"reservoir {kind}"]].mean()
        print(f"  {kind} in rain, % by earth:", worst.round(1).to_numpy().T.tolist())
    print(
        "  channels' 95% intervals cover, dry:",
        dry.filter(like="channels").mean().round(3).to_dict(),
    )
    for zone in ("seal", "reservoir"):
        shift, allowance = f"{zone} dt_differential_s", weather[f"{zone} dt_weather_s"]
        sigma = weather[f"{shift} sigma"]
        print(
            f"  {zone}: σ {1e6 * dry[f'{shift} sigma'].median():.1f} µs dry and "
            f"{1e6 * sigma.median():.1f} in weather; RMS in weather "
            f"{1e6 * np.sqrt(np.mean(weather[shift] ** 2)):.1f} µs, allowance "
            f"{1e6 * allowance.mean():.1f}; covered: dry "
            f"{np.mean(dry[shift].abs() < 1.96 * dry[f'{shift} sigma']):.1%}, in weather "
            f"{np.mean(weather[shift].abs() < 1.96 * np.hypot(sigma, allowance)):.1%} with the "
            f"allowance and {np.mean(weather[shift].abs() < 1.96 * sigma):.1%} without"
        )


def main(seeds):
    configure_logging(logging.ERROR)
    for well, offset_m in earths.WELLS_M.items():
        print(f"{offset_m:g} m from the source", flush=True)
        report(pd.concat([trial(earths.cached(seed), seed, well) for seed in seeds]))
        quiet_s = [plume_without_noise_s(earths.cached(seed), seed, well) for seed in seeds]
        print("  the plume with a tenth of the noise, µs:", np.round(1e6 * np.array(quiet_s), 1))


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or range(211, 221))
