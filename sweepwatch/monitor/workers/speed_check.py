"""After each sweep, the rotor's speed in the pilot against the speed that was asked for.

A drive's feedback shares the drive's scale, so only the pilot shows a scale that is wrong.
"""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from sweepwatch.monitor.acquisition.interlocks import speed_mismatch
from sweepwatch.monitor.acquisition.spool import SpooledShot
from sweepwatch.monitor.geophysics.rotor_speed import speed_ratio
from sweepwatch.monitor.geophysics.source_health import Spectrogram
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.workers.executor import run_one
from sweepwatch.monitor.workers.pilots import PilotChannel
from sweepwatch.quality import Quality

_LEAST_SAMPLES = 64


class SpeedCheck:
    """A `ShotExtra`. It latches before the shot commits, so a crash cannot lose a mismatch."""

    def __init__(self, site: Site, executor: Executor, latch: Callable[[str, str], None]) -> None:
        """`latch` takes a source's name and the reason."""
        self._site, self._executor, self._latch = site, executor, latch
        self.proven: set[str] = set()  # sources whose last sweep had the right speed

    def __call__(self, shot: SpooledShot) -> list[Measurement]:
        manifest, ratio = shot.manifest, None
        source = self._site.sources[manifest.source]
        self.proven.discard(manifest.source)
        for stream, channel in filter(None, (source.pilot, source.fallback_pilot)):
            raw = shot.raw_record(stream, self._site.streams[stream].jitter_s)
            if ratio is None and raw and manifest.points:
                pilot = PilotChannel(raw, channel)
                ratio = run_one(self._executor, _measure, pilot, manifest.points)
        if ratio is not None:
            top_hz = max(speed_hz for _, speed_hz in manifest.points)
            if reason := speed_mismatch(source, top_hz, ratio):
                self._latch(manifest.source, reason)
            else:
                self.proven.add(manifest.source)
        quality = Quality.NO_PILOT if ratio is None else Quality.OK
        tags, origin = {"source": manifest.source}, {"shots": [manifest.id]}
        return [
            Measurement(manifest.time_ns, "rotor_speed_ratio", tags, ratio, None, quality, origin)
        ]


def _measure(pilot: PilotChannel, points: tuple[tuple[float, float], ...]) -> float | None:
    """A clipped pilot will do: a rotor that is too fast is likely to clip it."""
    layout = pilot.recording.layout
    if pilot.channel >= layout.channels or layout.samples < _LEAST_SAMPLES:
        return None
    times_s, speeds_hz = np.array(points).T
    spectrogram = Spectrogram.of(np.nan_to_num(pilot.samples()), float(layout.rate_hz))
    return speed_ratio(spectrogram, times_s, speeds_hz)
