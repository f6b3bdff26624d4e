"""When a shot happened, by its own channel, and whether a raw record holds all of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepwatch.drivers.recording import Layout, Recording
from sweepwatch.monitor.geophysics.active import shot_detection
from sweepwatch.monitor.workers.pilots import PilotChannel
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS, sample_time_ns

Span = tuple[int, int]
_PULSE_SAMPLES = 32, 512  # the least and most taken on each side of a trigger


@dataclass(frozen=True)
class TriggerPulse:
    """The trigger channel round a shot. A baseline keeps its first, and times later ones by it."""

    samples: list[float]
    rate_hz: float
    lead_ns: int  # from the first sample to the shot

    def delay_ns(self, template: dict[str, Any]) -> int | None:
        """What to add to the shot's time, or None if this is another kind of pulse."""
        first = TriggerPulse(**template)
        half = min(len(first.samples), len(self.samples)) // 2
        if abs(first.rate_hz / self.rate_hz - 1) > 1e-3:
            return None
        this_pulse, first_pulse = (
            np.array(each.samples[len(each.samples) // 2 - half :][: 2 * half])
            for each in (self, first)
        )
        delay = shot_detection.pulse_delay(this_pulse, first_pulse)
        if delay is None:
            return None
        delay += (len(self.samples) - len(first.samples)) // 2
        return round(delay / self.rate_hz * SECOND_NS) + first.lead_ns - self.lead_ns


def pulse_at(
    recording: Recording, channel: int, time_ns: int, length_s: float
) -> TriggerPulse | Quality:
    layout = recording.layout
    if layout.problem or channel >= layout.channels:
        return layout.problem or Quality.NO_PILOT
    if channel in layout.untimed:
        return Quality.TIMING
    start_ns = layout.start_ns or 0
    half = int(np.clip(0.1 * length_s * layout.rate_hz, *_PULSE_SAMPLES))
    first = round((time_ns - start_ns) * layout.rate_hz / SECOND_NS) - half
    whole = recording.read(channel, channel + 1)[0]
    samples = whole.take(np.arange(first, first + 2 * half), mode="clip")
    if not np.isfinite(samples).all():
        return Quality.GAP
    lead_ns = time_ns - sample_time_ns(start_ns, first, layout.rate_hz)
    return TriggerPulse(samples.tolist(), float(layout.rate_hz), lead_ns)


def span_of(layout: Layout) -> Span:
    start_ns = layout.start_ns or 0
    return start_ns, sample_time_ns(start_ns, layout.samples, layout.rate_hz)


def sweep_span(pilot: PilotChannel) -> Span:
    layout = pilot.recording.layout
    first, stop = shot_detection.loudest_stretch(pilot.samples())
    start_ns = layout.start_ns or 0
    return (
        sample_time_ns(start_ns, first, layout.rate_hz),
        sample_time_ns(start_ns, stop, layout.rate_hz),
    )


def holds(layout: Layout, span: Span) -> bool:
    start_ns, end_ns = span_of(layout)
    return start_ns <= span[0] and span[1] <= end_ns
