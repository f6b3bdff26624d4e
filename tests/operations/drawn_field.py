"""A field whose strips, sections and events are written by hand, with a plume of known shape."""

import time

import numpy as np

from sweepwatch.monitor.geophysics.migration.images import MigratedSection, Strip
from sweepwatch.monitor.store import catalogue, measurements, products, reflections
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.store.reflections import StoredStrip
from sweepwatch.timebase import DAY_NS
from tests.operations.bench import ZONES
from tests.sites import write_site

SOURCES = {"sov1": (-260, -110), "sov2": (40, 270), "sov3": (280, -140)}
WELLS = {"obs1": (150, 70), "obs2": (-130, 110), "obs3": (10, -170)}
PAIRS = ("sov1", "obs1"), ("sov2", "obs1"), ("sov3", "obs2"), ("sov2", "obs3")
DAYS, NOISE, STEP_M = 20, 0.002, 5
ORIGIN = {"latitude_deg": -38.53, "longitude_deg": 142.81}


def line_strip(start_m, stop_m, change, noise=NOISE, half_width_m=30.0):
    """`change` gives the envelope from x, y and the share of the way."""
    count = round(np.hypot(*np.subtract(stop_m, start_m)) / STEP_M) + 1
    (x_m, y_m), same = np.linspace(start_m, stop_m, count).T, np.ones(count)
    step_m = float(np.hypot(x_m[1] - x_m[0], y_m[1] - y_m[0]))
    sizes = change(x_m, y_m, np.linspace(0, 1, count)) * same
    points = half_width_m * same, 0 * same, 310 * same, sizes, noise * same, same
    return Strip(305, 400, step_m, x_m, y_m, *points)


def event_facts(place_m, magnitude, sigma_m=6.0, ring_m=None, **more):
    rng = np.random.default_rng(0)
    sigmas_m = sigma_m * np.array([1.6, 1, 1])
    places_m = place_m + sigmas_m * rng.normal(size=(60, 3))
    if ring_m:
        turn = rng.uniform(0, 2 * np.pi, 60)
        places_m[:, :2] += ring_m * np.column_stack([np.cos(turn), np.sin(turn)])
    return {
        **{f"{axis}_m": float(each) for axis, each in zip("xyz", place_m, strict=True)},
        **{f"{axis}_sigma_m": each for axis, each in zip("xyz", sigmas_m.tolist(), strict=True)},
        **{"covariance_m2": np.diag(sigmas_m**2).tolist(), "places_m": places_m.tolist()},
        **{"region": "ring" if ring_m else "ellipsoid", "kind": "microseismic", "light": None},
        **{"magnitude": magnitude, "relative_magnitude": None, "pgv_m_s": 2e-5, "detections": []},
        **{"nearest_well": "obs1", "well_distance_m": 120.0, **more},
    }


class DrawnField:
    """A plume grows 6 m a day from the origin, from day 4. On day 17 it leaks at (75, 25)."""

    def __init__(self, folder, pairs=PAIRS):
        folder.mkdir(exist_ok=True)
        survey = "md_m,inclination_deg,azimuth_deg\n0,0,0\n100,0,0\n300,25,20\n450,25,60\n"
        (folder / "obs3.csv").write_text(survey)
        runs = [
            {"well": name, "from_m": [*head, 160], "to_m": [*head, 390]}
            for name, head in list(WELLS.items())[:2]
        ]
        runs += [
            {"well": "obs3", "path": "obs3.csv", "head_m": [10, -230, 0], "along_m": [160, 400]},
            {"from_m": [-300, -200, 1], "to_m": [-200, 230, 1]},
        ]
        for index, run in enumerate(runs):
            run |= {"channels": f"{24 * index}:{24 * index + 24}", "sensor": "fibre"}
        pilots = {"sov2": "surface:1", "sov3": "das:72"}
        places = {name: {"x_m": x, "y_m": y} for name, (x, y) in SOURCES.items()}
        usual = {
            "streams": {"das": {"runs": runs}},
            "sources": {"sov1": places.pop("sov1") | {"schedule": {"every_s": 86400}}},
            "listen": {n: places[n] | {"pilot": pilots[n], "sweep_s": 6} for n in pilots},
            "zones": ZONES,
            "origin": ORIGIN,
            "spots": {
                "injector": {"points_m": [[0, 0]], "radius_m": 15},
                "east-fault": {"points_m": [[190, 240], [235, 90], [225, -40]], "radius_m": 15},
            },
            "traffic_light": {"amber": {"magnitude": 0.5}, "red": {"magnitude": 2}},
        }
        self.site, self._pairs = write_site(folder, **usual), pairs
        self.store, self.start_ns = Store(self.site.data_dir), time.time_ns() - DAYS * DAY_NS
        with self.store.transaction():
            for day in range(DAYS + 1):
                self._day(day)

    def time_ns(self, day):
        return self.start_ns + round(day * DAY_NS)

    def _day(self, day):
        time_ns, radius_m = self.time_ns(day), 6 * (day - 4)
        bodies = {
            ("reservoir", "reservoir"): lambda x, y: np.hypot(x, y) < radius_m,
            ("seal", "above_seal"): lambda x, y: (np.hypot(x - 75, y - 25) < 18) * (day >= 17),
        }
        for source, well in self._pairs:
            start_m, stop_m = SOURCES[source], WELLS[well]
            pair = {"source": source, "stream": "das", "well": well}
            for (zone, role), inside in bodies.items():

                def change(x, y, share, inside=inside):
                    return np.where(share < 0.5, np.nan, NOISE * (1.5 + 20 * inside(x, y)))

                strip = line_strip(start_m, stop_m, change)
                tags = pair | {"sensor": "fibre", "zone": zone}
                reflections.add_strip(self.store, StoredStrip(time_ns, tags, role, strip))
                self._add(
                    time_ns,
                    pair | {"zone": zone},
                    dt_s=1e-6,
                    reflection_change=np.nanmax(strip.change),
                )
                self._add(
                    time_ns,
                    pair | {"zone": zone},
                    dt_differential_s=2e-6,
                    dt_weather_s=(3 + day % 5) * 2e-6,
                )
                self._add(time_ns, pair | {"zone": zone}, nrms=0.3, nrms_matched=0.05)
            if day in (10, DAYS):
                packed = reflections.packed(_section(start_m, stop_m, radius_m))
                place = pair | {"sensor": "fibre"}
                products.add(self.store, reflections.SECTION, place, time_ns, *packed)
        self._add(time_ns, {"gauge": "injector"}, injection_kg_s=2.0 * (day >= 4))
        self._add(time_ns, {"gauge": "head"}, pressure_pa=1e7 + 1e5 * day)
        if day in (8, 11, 12, 15, 18):
            facts = event_facts((9 * day - 60, 14 * day - 210, 330), day / 5 - 3)
            facts["light"] = "amber" if facts["magnitude"] >= 0.5 else None
            catalogue.add(self.store, time_ns, facts)
        if day == 14:
            catalogue.add(self.store, time_ns, event_facts((*WELLS["obs2"], 300), -1.2, 2, 45))

    def _add(self, time_ns, tags, **values):
        sigma = 2e-6 if "dt_differential_s" in values else None
        rows = [Measurement(time_ns, kind, tags, value, sigma) for kind, value in values.items()]
        measurements.add(self.store, rows)


def _section(start_m, stop_m, radius_m):
    east_m, north_m = np.subtract(stop_m, start_m)
    length_m = np.hypot(east_m, north_m)
    x_m, z_m = np.arange(0, length_m + 20, 5), np.arange(150.0, 450, 3)[:, None]
    seen = np.where((x_m > length_m * (0.95 - z_m / 800)) & (x_m < length_m), 1, np.nan)
    x, y = np.array(start_m)[:, None] + np.outer([east_m, north_m], x_m / length_m)
    bed = np.cos((z_m - 310) / 6) * np.exp(-(((z_m - 310) / 18) ** 2))
    change = -20 * NOISE * bed * (np.hypot(x, y) < radius_m)
    images = 0.1 * bed * seen, change * seen, NOISE * seen, seen * x_m / length_m
    azimuth_deg = float(np.degrees(np.arctan2(east_m, north_m)) % 360)
    return MigratedSection((*start_m, 0), azimuth_deg, x_m, z_m[:, 0], *images)
