"""A small site for tests, and the pipeline fed from the emulator without servers."""

import json
import tomllib

from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.monitor.acquisition.spool import Manifest, Spool
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.cli.demo.history import spool_shot
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.timebase import DAY_NS

SHORT = ((0, 0), (3, 100), (6, 0))  # the small site's own sweep
PLAIN_SOIL = {"soil": {"reverberates": False}}  # weather only delays, so rays give the truth
SMALL_SITE = """
name = "Test site"

[streams.das]
driver = "optodas"
host = "127.0.0.1"
port = {0}
runs = [
  {{ channels = "0:24", sensor = "fibre", well = "w1", from_m = [0, 0, 160], to_m = [0, 0, 390] }},
]

[streams.surface]
driver = "seedlink"
host = "127.0.0.1"
port = {1}
channels = ["SW.SOV1..GNZ", "SW.NEAR..GPZ"]
runs = [
  {{ channels = "0:1", sensor = "accelerometer", from_m = [60, 0, 0] }},
  {{ channels = "1:2", sensor = "vertical", from_m = [58, 0, 3] }},
]

[sources.sov1]
x_m = 60
y_m = 0
eccentric_moment_kg_m = 0.03
pilot = "surface:0"
fallback_pilot = "surface:1"
drive = {{ family = "altivar", host = "127.0.0.1", port = {2} }}
sweep = {{ points = [[0, 0], [3, 100], [6, 0]] }}
schedule = {{ every_s = 1, max_duty = 1 }}

[sources.sov1.limits]
max_speed_hz = 130
max_force_n = 20000
max_ramp_hz_s = 40
coast_s = 3
tracking_hz = 15

[zones]
above = {{ top_m = 160, bottom_m = 290, role = "reference" }}
reservoir = {{ top_m = 305, bottom_m = 400, role = "reservoir" }}

[processing]
length_s = 0.6
baseline_shots = 2
stack_shots = 1

[workers]
processes = 1

[web]
port = {3}
"""


def write_site(folder, **changes):
    """Write site.toml and load it. `changes` are merged in, table by table; None removes a key."""
    fields = _merged(tomllib.loads(SMALL_SITE.format(*free_ports(4))), changes)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "site.toml").write_text(as_toml(fields))
    return load_site(folder)


def as_toml(fields):
    return "".join(f"{json.dumps(key)} = {_inline(value)}\n" for key, value in fields.items())


def stored_points(store):
    """Every live measurement, in the shape of InfluxDb.points."""
    return {
        (each.kind, frozenset(each.tags.items()), each.time_ns): (
            each.value,
            each.sigma,
            each.quality.label,
        )
        for series in measurements.find_series(store)
        for each in measurements.read(store, series)
    }


class OfflineSite:
    def __init__(self, folder, scenario=None, **changes):
        self.site = write_site(folder, **{"emulator": {"start": "2026-01-01T00:00:00Z"}, **changes})
        self.world = world_of(self.site, Scenario.model_validate(scenario or {}))
        self.store = Store(self.site.data_dir, self.site.sinks)
        self.spool = Spool(self.store.spool)
        self.pipeline = ShotProcessor(self.site, self.store, InlineExecutor())

    def manifest(self, day, direction=1, points=((0, 0), (8, 120), (16, 0))):
        return Manifest("sov1", self.world.epoch_ns + round(day * DAY_NS), direction, points)

    def record(self, *arguments, **options):
        return spool_shot(self.world, self.site, self.spool, self.manifest(*arguments, **options))

    def shoot(self, *arguments, **options):
        return self.pipeline.process(self.record(*arguments, **options))

    def values(self, kind, **tags):
        [series] = measurements.find_series(self.store, kind, {"stream": "das", **tags}, False)
        return list(measurements.read(self.store, series))

    def profiles(self, kind, stream="das"):
        [series] = measurements.find_series(self.store, kind, {"stream": stream}, True)
        return list(measurements.read_profiles(self.store, series))


def shot_on(site, *days):
    for day in days:
        shot = site.record(day, points=SHORT)
        assert site.pipeline.process(shot).status == "processed"
        site.spool.put_away(shot)
    return site


def _merged(fields, changes):
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(fields.get(key), dict):
            _merged(fields[key], value)
        elif value is None:
            fields.pop(key, None)
        else:
            fields[key] = value
    return fields


def _inline(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(k)} = {_inline(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value)
