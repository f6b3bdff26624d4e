"""Feeds one well's frames to the passive processor, on the data's own clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.geophysics.passive.comb import FEWEST_TEETH, CombTracker, teeth_recorded
from sweepwatch.monitor.geophysics.passive.events import HomogeneousMedium
from sweepwatch.monitor.geophysics.passive.multiplets import Multiplets
from sweepwatch.monitor.geophysics.passive.processor import PassiveProcessor, PassiveResults
from sweepwatch.monitor.settings.passive import Passive
from sweepwatch.monitor.workers.passive.wells import MonitoredWell
from sweepwatch.timebase import SECOND_NS

SpanNs = tuple[int, int]
# A design choice: how far a frame may be from where counting samples would put it.
_MOST_DRIFT_SAMPLES = 2


@dataclass
class FrameProcessor:
    """It travels to a worker and back. The times in its results are seconds after `origin_ns`."""

    well: MonitoredWell
    settings: Passive
    origin_ns: int
    multiplets: Multiplets = field(default_factory=Multiplets)
    azimuths_rad: Floats | None = None
    _processor: PassiveProcessor | None = None
    _run: tuple[int, int, Fraction] = (0, 0, Fraction(0))  # start, samples so far, rate

    def add(
        self, frame: Frame, sweeps: Sequence[SpanNs] = (), blows: Sequence[SpanNs] = ()
    ) -> PassiveResults:
        """`frame` holds the well's channels only.

        The site's `sweeps` are taken out of the samples. Its `blows` look like events, so the
        samples within them are left out.
        """
        found, (start_ns, count, rate_hz) = PassiveResults(), self._run
        late = float((frame.start_ns - start_ns) * rate_hz / SECOND_NS) - count
        if not self._processor or rate_hz != frame.rate_hz or abs(late) > _MOST_DRIFT_SAMPLES:
            found = self.flush()
            if not self._processor or rate_hz != frame.rate_hz or late < -rate_hz:
                self._processor = self._new_processor(float(frame.rate_hz))
            start_ns, count, rate_hz = frame.start_ns, 0, frame.rate_hz
        self._run = start_ns, count + frame.samples, rate_hz
        samples = frame.data
        for span in blows:
            first, stop = (-((start_ns - at) * rate_hz // SECOND_NS) - count for at in span)
            if stop > 0 and first < frame.samples:
                samples = samples.copy()
                samples[:, max(first, 0) : min(stop, frame.samples)] = np.nan
        self._processor.orient(self.azimuths_rad)
        sweeps_s = [
            (self._seconds(first_ns), self._seconds(last_ns)) for first_ns, last_ns in sweeps
        ]
        found.extend(self._processor.add(samples, self._seconds(start_ns), count, sweeps_s))
        return found

    def flush(self) -> PassiveResults:
        return self._processor.flush() if self._processor else PassiveResults()

    def _seconds(self, time_ns: int) -> float:
        return (time_ns - self.origin_ns) / SECOND_NS

    def _new_processor(self, rate_hz: float) -> PassiveProcessor:
        spacing_m, settings, comb = self.well.array.clamp_spacing_m, self.settings, None
        if spacing_m and teeth_recorded(spacing_m, rate_hz) >= FEWEST_TEETH:
            comb = CombTracker(spacing_m, settings.mains_hz)
        medium = HomogeneousMedium(settings.vp_m_s, settings.vs_m_s)
        processor = PassiveProcessor(self.well.array, rate_hz, comb, medium=medium)
        processor.multiplets = self.multiplets
        return processor


def process_frames(
    processor: FrameProcessor,
    frames: Sequence[Frame],
    sweeps: Sequence[SpanNs],
    blows: Sequence[SpanNs] = (),
) -> tuple[FrameProcessor, PassiveResults]:
    """No frames means that the stream has gone quiet, and what is held is reported."""
    found = PassiveResults() if frames else processor.flush()
    for frame in frames:
        found.extend(processor.add(frame, sweeps, blows))
    return processor, found
