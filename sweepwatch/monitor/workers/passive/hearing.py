"""One well's listener on the data's own clock. It travels to a worker and back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.geophysics.passive.comb import FEWEST_TEETH, CombTracker, teeth_recorded
from sweepwatch.monitor.geophysics.passive.events import Rock
from sweepwatch.monitor.geophysics.passive.families import Families
from sweepwatch.monitor.geophysics.passive.listener import Findings, Listener
from sweepwatch.monitor.settings.passive import Passive
from sweepwatch.monitor.workers.passive.wells import Well
from sweepwatch.timebase import SECOND_NS

Span = tuple[int, int]
_DRIFT_SAMPLES = 2  # how far a frame may be from where counting samples would put it


@dataclass
class Ear:
    """The times in its findings are seconds after `origin_ns`."""

    well: Well
    settings: Passive
    origin_ns: int
    families: Families = field(default_factory=Families)
    turns_rad: Floats | None = None
    _listener: Listener | None = None
    _run: tuple[int, int, Fraction] = (0, 0, Fraction(0))  # start, samples so far, rate

    def add(self, frame: Frame, shaking: Sequence[Span] = ()) -> Findings:
        """`frame` holds the well's channels only. Samples within `shaking` are left out."""
        found, (start_ns, count, rate_hz) = Findings(), self._run
        late = float((frame.start_ns - start_ns) * rate_hz / SECOND_NS) - count
        if not self._listener or rate_hz != frame.rate_hz or abs(late) > _DRIFT_SAMPLES:
            found = self.pause()
            if not self._listener or rate_hz != frame.rate_hz or late < -rate_hz:
                self._listener = self._new_listener(float(frame.rate_hz))
            start_ns, count, rate_hz = frame.start_ns, 0, frame.rate_hz
        self._run = start_ns, count + frame.samples, rate_hz
        samples = frame.data
        for span in shaking:
            first, stop = (-((start_ns - at) * rate_hz // SECOND_NS) - count for at in span)
            if stop > 0 and first < frame.samples:
                samples = samples.copy()
                samples[:, max(first, 0) : min(stop, frame.samples)] = np.nan
        self._listener.face(self.turns_rad)
        found.extend(self._listener.add(samples, (start_ns - self.origin_ns) / SECOND_NS, count))
        return found

    def pause(self) -> Findings:
        return self._listener.pause() if self._listener else Findings()

    def _new_listener(self, rate_hz: float) -> Listener:
        spacing_m, settings, comb = self.well.clamp_spacing_m, self.settings, None
        if spacing_m and teeth_recorded(spacing_m, rate_hz) >= FEWEST_TEETH:
            comb = CombTracker(spacing_m, settings.mains_hz)
        rock = Rock(settings.vp_m_s, settings.vs_m_s)
        listener = Listener(self.well.string, rate_hz, comb, rock=rock)
        listener.families = self.families
        return listener


def hear(ear: Ear, frames: Sequence[Frame], shaking: Sequence[Span]) -> tuple[Ear, Findings]:
    """No frames means that the stream has gone quiet, and what is held is reported."""
    found = Findings() if frames else ear.pause()
    for frame in frames:
        found.extend(ear.add(frame, shaking))
    return ear, found
