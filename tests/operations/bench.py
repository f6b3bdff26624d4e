"""An alert engine fed by hand, an hour at a time, and restarted for every feed."""

import time

import numpy as np

from sweepwatch.monitor.alerts.coverage import Coverage
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.alerts.watcher import Watcher
from sweepwatch.monitor.geophysics.change.series import NUISANCE, SIGMA, VALUE
from sweepwatch.monitor.store import alerts, measurements, outbox
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.store.sources import SourceState, save_state
from sweepwatch.quality import Quality
from sweepwatch.timebase import DAY_NS, SECOND_NS
from tests.sites import write_site

HOUR_NS = DAY_NS // 24
TARGETS = {"all": {"url": {"env": "A"}}, "pager": {"url": {"env": "B"}, "critical_only": True}}
CALM = {"sources": {"sov1": {}}, "outputs": {}, "shots_processed": 5}
ZONES = {
    "above": {"top_m": 160, "bottom_m": 230, "role": "reference"},
    "seal": {"top_m": 245, "bottom_m": 295, "role": "above_seal"},
    "reservoir": {"top_m": 305, "bottom_m": 400, "role": "reservoir"},
}


def fibre(well, first, top_m=160, bottom_m=390):
    """24 channels down a well."""
    ends = {"from_m": [first, 0, top_m], "to_m": [first, 0, bottom_m]}
    return {"channels": f"{first}:{first + 24}", "sensor": "fibre", "well": well, **ends}


def in_first_format(saved):
    """A stored watcher, with only the fields that release 0.1.0 wrote."""
    detector = Watcher.restore(saved, None).detector
    change, quiet = detector.change, detector.table[: len(detector.table) - detector.held]
    normal = detector.learnt and {
        **{"level": np.median(quiet[:, VALUE]), "scatter": detector.scatter, "count": len(quiet)},
        **{"correlation": 0.0, "redundancy": 1.0, "sigma": 0.0, "nuisance": 0.0},
    }
    kept = ("baseline", "state", "ending", "ready_ns", "last_ns", "last", "streak", "waiting")
    return {key: saved[key] for key in kept} | {
        "detector": {
            "points": np.nan_to_num(detector.table[:, [VALUE, SIGMA, NUISANCE]]).tolist(),
            **{"normal": normal, "state": detector.state, "sign": change.sign if change else 0},
            **{"span": detector.held - change.age if change else 0, "held": detector.held},
            "unlearnt": detector.unlearnt,
        }
    }


class Bench:
    """Its values are weeks old by the clock, and `judge` leaves out the alerts that say so."""

    ignored = ("stale-shifts", "not-measured", "still-learning")

    def __init__(self, folder, **settings):
        self._begin(write_site(folder, alerts={"notify": TARGETS, "heartbeat_s": 0, **settings}))

    def _begin(self, site):
        self.site, self.store = site, Store(site.data_dir)
        self.store.execute("PRAGMA synchronous = OFF")
        self.now_ns, self.rng = time.time_ns() - 60 * DAY_NS, np.random.default_rng(3)

    def shifts(self, count, shift_s=0.0, rain_s=0.0, baseline=1):
        for _ in range(count):
            self.now_ns += HOUR_NS
            for stream in ("das", "surface"):
                tags = {"source": "sov1", "stream": stream, "well": "w1", "zone": "reservoir"}
                value = shift_s + 0.03 * rain_s + 3e-6 * self.rng.normal()
                self.add("dt_s", tags, value + rain_s, baseline=baseline)
                self.add("dt_differential_s", tags, value, baseline=baseline)
        return self.judge()

    def add(self, kind, tags, value, **origin):
        quality = Quality.LOW_SNR if value is None else Quality.OK
        found = Measurement(self.now_ns, kind, tags, value, None, quality, origin)
        measurements.add(self.store, [found])

    def judge(self, after_s=0, **status):
        self.now_ns += after_s * SECOND_NS
        engine = Engine(self.site, self.store)
        while engine.follow(time.time_ns()):
            pass
        engine.review(CALM | status, self.now_ns if after_s else time.time_ns())
        return [(each.rule, each.state) for each in self.open()]

    def open(self):
        return [each for each in alerts.unresolved(self.store) if each.rule not in self.ignored]

    def told(self, target="all"):
        sink = target if target == "mqtt" else f"notify-{target}"
        entries = outbox.waiting(self.store, sink)
        return [each.message for each in entries if each.message["kind"] not in self.ignored]


class Wells(Bench):
    """Two wells on one fibre, an armed source and one on a timer. Its clock is its data's."""

    ignored = ()

    def __init__(self, folder, **changes):
        self.folder, self.origin = folder, {"baseline": 1, "settings": "a"}
        self.edit(**changes)
        self._begin(self.site)
        save_state(self.store, "sov1", SourceState(armed=True))

    def edit(self, runs=None, zones=None, rules=None, heartbeat_s=0, **changes):
        usual = {
            "streams": {"das": {"runs": runs or [fibre("A", 0), fibre("B", 24)]}},
            "zones": ZONES | (zones or {}),
            "alerts": {"notify": TARGETS, "heartbeat_s": heartbeat_s, "rules": rules or {}},
            "mqtt": {"host": "127.0.0.1"},
            "sources": {"sov1": {"schedule": {"every_s": 3600}}},
            "listen": {"timer": {"x_m": 9, "y_m": 0, "pilot": "surface:1", "sweep_s": 6}},
        }
        self.site = write_site(self.folder, **usual | changes)

    def shoot(self, count, sources=("sov1",), rain_s=0.0, apart_s=3600, **shifts_us):
        """`A=100` shifts that well's seal, `timer_A` as one source sees it, `A_reservoir` there.

        None is no usable value.
        """
        for _ in range(count):
            self.now_ns += apart_s * SECOND_NS
            with self.store.transaction():
                for source in sources:
                    for well in "AB":
                        self._shoot_well(source, well, rain_s, shifts_us)
        return self.judge()

    def _shoot_well(self, source, well, rain_s, shifts_us):
        seal_us = shifts_us.get(f"{source}_{well}", shifts_us.get(well, 0))
        tags = {"source": source, "stream": "das", "well": well}
        self.add("dt_s", tags | {"zone": "above"}, rain_s, **self.origin)
        for zone, us in (("seal", seal_us), ("reservoir", shifts_us.get(f"{well}_reservoir", 0))):
            value = None if us is None else 1e-6 * (us + 3 * self.rng.normal()) + 0.04 * rain_s
            self.add("dt_s", tags | {"zone": zone}, value and value + rain_s, **self.origin)
            self.add("dt_differential_s", tags | {"zone": zone}, value, **self.origin)

    def judge(self, after_s=1, **status):
        super().judge(after_s, **status)
        return [(each.rule, each.place.get("well"), each.state) for each in self.open()]

    def acknowledge(self):
        for alert in self.open():
            if alert.state == "firing":
                alerts.acknowledge(self.store, alert.id, "ann")

    def paged(self):
        return [(each["state"], each["place"].get("well")) for each in self.told("pager")]

    def coverage(self, **options):
        rows = Coverage(self.site, self.store).status(self.now_ns, **options)
        return {(row["well"], row["zone"]): row for row in rows}

    def causes(self, zone="seal"):
        """For each well, its zone's state, or the cause if that is not "watched"."""
        rows = self.coverage().items()
        return [row["cause"] or row["state"] for (_, name), row in rows if name == zone]
