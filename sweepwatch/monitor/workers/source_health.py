"""Measurements of the source's own condition, from each shot's pilot."""

from concurrent.futures import Executor

import numpy as np

from sweepwatch.monitor.acquisition.spool import SpooledShot
from sweepwatch.monitor.geophysics.source_health import Health, Spectrogram, assess, new_resonance
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import alerts, baselines, products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.workers.executor import run_one
from sweepwatch.monitor.workers.pilots import PilotChannel, judge_pilot
from sweepwatch.quality import Quality

_KINDS = ("pilot_fit_r2", "pilot_harmonic_ratio", "pilot_resonance_db", "pilot_resonance_hz")
_RANGE_DB = 100
_LEAST_RESONANCE_DB = 1.0


class SourceHealth:
    """A `ShotExtra`. Only the primary pilot is judged: a fallback also hears the ground."""

    def __init__(self, site: Site, store: Store, executor: Executor) -> None:
        self._site, self._store, self._executor = site, store, executor

    def __call__(self, shot: SpooledShot) -> list[Measurement]:
        manifest = shot.manifest
        stream, channel = self._site.sources[manifest.source].pilot
        raw = shot.raw_record(stream, self._site.streams[stream].jitter_s)
        problem, health, picture = (
            run_one(self._executor, _examine, PilotChannel(raw, channel))
            if raw
            else (Quality.NO_PILOT, None, None)
        )
        baseline = baselines.current(self._store, manifest.source, stream)
        origin = {"shots": [manifest.id], "baseline": baseline.id if baseline else None}
        tags, time_ns = {"source": manifest.source}, manifest.time_ns
        if picture:
            self._keep(picture, tags, time_ns, {"shot": manifest.id})
        values: list[float | None] = [None] * len(_KINDS)
        if health:
            key = f"response {manifest.source} {manifest.direction}"
            resonance = self._resonance(key, origin["baseline"], health)
            values = [health.fit_r2, health.harmonic_ratio, *(resonance or (None, None))]
            if resonance and resonance[0] < _LEAST_RESONANCE_DB:
                values[-1] = None  # the frequency of mere noise
        return [
            Measurement(time_ns, "pilot_ok", tags, float(not problem), origin=origin),
            *(
                Measurement(time_ns, kind, tags, value, None, problem, origin)
                for kind, value in zip(_KINDS, values, strict=True)
            ),
        ]

    def _resonance(self, key: str, baseline: object, health: Health) -> tuple[float, float] | None:
        """Against the baseline's first sweep in the same sense."""
        first = alerts.recall(self._store, key)
        if not first or first["baseline"] != baseline:
            response = [health.frequencies_hz.tolist(), health.response_db.tolist()]
            alerts.remember(self._store, key, {"baseline": baseline, "response": response})
            return None
        frequencies_hz, response_db = np.array(first["response"])
        return new_resonance(health, frequencies_hz, response_db)

    def _keep(
        self, picture: Spectrogram, tags: dict[str, str], time_ns: int, facts: dict[str, str]
    ) -> None:
        relative = picture.power / max(float(picture.power.max()), 1e-300)
        arrays = {
            "time_s": picture.times_s.astype(np.float32),
            "frequency_hz": picture.frequencies_hz.astype(np.float32),
            "power_db": (10 * np.log10(relative + 10 ** (-_RANGE_DB / 10))).astype(np.int8),
        }
        products.add(self._store, "pilot_spectrogram", tags, time_ns, facts, arrays)


def _examine(pilot: PilotChannel) -> tuple[Quality, Health | None, Spectrogram | None]:
    problem, layout = judge_pilot(pilot), pilot.recording.layout
    if pilot.channel >= layout.channels or layout.samples < 64:
        return problem, None, None
    spectrogram = Spectrogram.of(np.nan_to_num(pilot.samples()), float(layout.rate_hz))
    health = None if problem else assess(spectrogram)
    return (
        problem,
        health,
        spectrogram.thumbnail(3.3 * health.frequencies_hz[-1] if health else 500),
    )
