"""Impulsive records of many sources, as shot files and as a site's processed shots."""

import numpy as np

from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.acquisition.spool import Manifest, Spool
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.timebase import DAY_NS, exact_rate
from tests.imaging.crosswell import first_arrivals_s
from tests.imaging.otway import christoffel
from tests.sites import write_site

FIBRE_M = np.arange(30, 60, 0.5)
LEVELS_M = np.arange(1485, 1516, 7.5)


def crosswell_shot(speeds, source_z, seed):
    """P and a stronger S at 16 kHz, on straight fibre, which is deaf to broadside P."""
    times_s, rng = np.arange(800) / 16000, np.random.default_rng(seed)
    p_s = first_arrivals_s(speeds, 19.8, np.full(len(FIBRE_M), source_z), FIBRE_M)
    along = 1 - 19.8**2 / (19.8**2 + (FIBRE_M - source_z) ** 2)
    traces = rng.normal(0, 0.002, (len(FIBRE_M), len(times_s)))
    for at_s, size in ((p_s, along), (2 * p_s, 2 * np.sqrt(along * (1 - along)))):
        since = np.maximum(times_s - at_s[:, None], 0)
        traces += size[:, None] * np.sin(2 * np.pi * 1200 * since) * np.exp(-since / 6e-4)
    return traces


def walkaway_shot(voigt, source_m, seed):
    """z, y, x at each level in uniform rock: each wave by the ray that leaves the source for it."""
    times_s, rng = np.arange(1500) / 1000, np.random.default_rng(seed)
    traces = rng.normal(0, 0.002, (len(LEVELS_M), 3, len(times_s)))
    paths_m = np.array([(-source_m[0], source_m[1], depth) for depth in LEVELS_M])
    for mode in range(3):
        normals, spread = paths_m / np.linalg.norm(paths_m, axis=1, keepdims=True), 0.1
        for _ in range(7):  # the time is the largest n·x / v over the normals n
            trials = (
                normals[:, None]
                + spread * rng.normal(size=(1, 60, 3)) * (np.arange(60) > 0)[:, None]
            )
            trials /= np.linalg.norm(trials, axis=2, keepdims=True)
            speeds = christoffel(voigt, trials.reshape(-1, 3))[0][:, mode].reshape(-1, 60)
            arrivals_s = np.einsum("lnk,lk->ln", trials, paths_m) / speeds / 1000
            normals, spread = trials[np.arange(len(trials)), arrivals_s.argmax(axis=1)], spread / 2
        east, south, down = christoffel(voigt, normals)[1][:, :, mode].T
        square = (np.pi * 70 * (times_s - arrivals_s.max(axis=1)[:, None])) ** 2
        traces += (
            np.column_stack([down, -south, east])[..., None]
            * ((1 - 2 * square) * np.exp(-square))[:, None]
        )
    return traces.reshape(-1, len(times_s))


class ShotFileSite:
    """A site whose sources each leave one file a shot, fed through the real pipeline."""

    def __init__(self, folder, sources_m, run, rate_hz, **changes):
        names, self._rate_hz = [f"s{n}" for n in range(len(sources_m))], exact_rate(rate_hz)
        streams = {name: {"driver": "folder", "path": name, "runs": [run]} for name in names}
        listen = {
            name: {"x_m": float(x), "y_m": float(y), "z_m": float(z), "records": name}
            for name, (x, y, z) in zip(names, sources_m, strict=True)
        }
        self.site = write_site(
            folder,
            sources=None,
            streams={"das": None, "surface": None, **streams},
            listen=listen,
            processing={"baseline_shots": 1, "length_s": 2},
            **changes,
        )
        self.store = Store(self.site.data_dir)
        self._pipeline = ShotProcessor(self.site, self.store, InlineExecutor())

    def shoot(self, number, day, traces):
        time_ns = round((20_000 + day) * DAY_NS) + number * 10**10
        manifest = Manifest(f"s{number}", time_ns, 0, ())
        writer = Spool(self.store.spool).begin(manifest)
        writer.add(f"s{number}", Frame(time_ns, self._rate_hz, traces.astype(np.float32)))
        assert self._pipeline.process(writer.finish()).status == "processed"
