"""A well in layered rock, whose shots go through the pipeline and the alerts without a daemon.

Arrivals are analytic, so the true shifts are exact. The source is on a timer, with a pilot.
"""

import shutil
from fractions import Fraction

import numpy as np

from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.acquisition.spool import Manifest, Spool
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.workers import upkeep
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.reprocess import Reprocessing, Request
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from tests.operations.bench import HOUR_NS, TARGETS, Bench
from tests.sites import write_site

TOPS_M, VELOCITIES_M_S = (
    np.array([0, 10, 140, 215, 270, 320, 900]),
    [700, 2000, 2400, 2900, 2500, 3200],
)
ZONES = {
    "above": {"top_m": 150, "bottom_m": 230, "role": "reference"},
    "seal": {"top_m": 255, "bottom_m": 295, "role": "above_seal"},
    "reservoir": {"top_m": 315, "bottom_m": 390, "role": "reservoir"},
}
SWEEP_S, RECORD_S, PLUME_S = 2, 3, 3e-4


def run(top_m=150, count=32, spacing_m=8):
    ends = {"from_m": [0, 0, top_m], "to_m": [0, 0, top_m + spacing_m * (count - 1)]}
    return [{"channels": f"0:{count}", "sensor": "fibre", "well": "w", **ends}]


def travel_s(depths_m):
    thick_m = np.clip(depths_m[:, None] - TOPS_M[:-1], 0, np.diff(TOPS_M))
    return (thick_m / VELOCITIES_M_S).sum(axis=1) * np.hypot(1, 50 / depths_m)


def sweep(time_s):
    inside_s = np.clip(time_s, 0, SWEEP_S)
    taper = np.clip(np.minimum(inside_s, SWEEP_S - inside_s) / 0.15, 0, 1)
    return taper * np.sin(2 * np.pi * (15 * inside_s + 45 * inside_s**2 / SWEEP_S))


class ChangingSite(Bench):
    """`fibre` is what the instrument does, and `edit` changes what the site file says."""

    ignored = ()

    def __init__(self, folder, like=None, **processing):
        if like:
            shutil.copytree(like.folder, folder, dirs_exist_ok=True)
        self.folder, self.processing = folder, like.processing if like else processing
        self.fibre = {"top_m": 150, "count": 32, "spacing_m": 8, "rate_hz": 500, "first_m": 1000.0}
        self.edit()
        self._begin(self.site)
        self.now_ns = like.now_ns if like else self.now_ns
        self.rng = np.random.default_rng(bool(like))

    def edit(self, runs=None, **zones):
        self.site = write_site(
            self.folder,
            sources=None,
            streams={"das": {"runs": runs or run()}},
            listen={
                "timer": {
                    **{"x_m": 50, "y_m": 0, "sweep_s": SWEEP_S},
                    **{"pilot": "surface:0", "streams": ["das"]},
                }
            },
            zones=ZONES | zones,
            processing={"length_s": 0.5, **self.processing},
            alerts={"notify": TARGETS, "heartbeat_s": 0},
        )

    def shoot(self, count, plume_s=PLUME_S, leak_s=0.0, rain_s=0.0, lag_s=0.0, gain=1.0):
        """`lag_s` and `gain` are the sensors' own, for all or for each."""
        pipeline = ShotProcessor(self.site, self.store, InlineExecutor())
        fibre, spool = self.fibre, Spool(self.store.spool)
        depths_m = fibre["top_m"] + fibre["spacing_m"] * np.arange(fibre["count"], dtype=float)
        delays_s = travel_s(depths_m) + rain_s + lag_s
        delays_s += plume_s * np.clip((depths_m - 300) / 10, 0, 1)
        delays_s += leak_s * np.clip((depths_m - 240) / 10, 0, 1)
        for _ in range(count):
            self.now_ns += HOUR_NS
            writer = spool.begin(Manifest("timer", self.now_ns, 0, ((0, 0), (SWEEP_S, 0))))
            about = {key: fibre[key] for key in ("spacing_m", "first_m")}
            writer.add("das", self._frame(delays_s, fibre["rate_hz"], 0.03, gain, **about))
            writer.add("surface", self._frame(np.zeros(2), 500, 1e-3))
            pipeline.process(shot := writer.finish())
            spool.put_away(shot)
        return self.judge()

    def _frame(self, delays_s, rate_hz, noise, gain=1.0, **about):
        time_s = np.arange(RECORD_S * rate_hz) / rate_hz - 0.3
        data = np.reshape(gain, (-1, 1)) * sweep(time_s - delays_s[:, None])
        data += noise * self.rng.normal(size=data.shape)
        return Frame(self.now_ns - 300_000_000, Fraction(rate_hz), data.astype("f4"), **about)

    def judge(self):
        return sorted(rule for rule, state in super().judge(1, sources={}) if state != "pending")

    def order(self, **options):
        upkeep.order(
            self.site, self.store, ["timer"], upkeep.Upkeep("ann", stream="das", **options)
        )

    def values(self, zone="seal", run=0):
        tags = {"zone": zone}
        [series] = measurements.find_series(self.store, "dt_differential_s", tags, False, run)
        return list(measurements.read(self.store, series))

    def last_us(self, *zones):
        return [1e6 * self.values(zone)[-1].value for zone in zones or ("seal", "reservoir")]

    def reprocess(self, start_ns=0):
        work = Reprocessing(self.site, self.store, Request(start_ns, 2**62))
        return work.run(InlineExecutor(), lambda: None)
