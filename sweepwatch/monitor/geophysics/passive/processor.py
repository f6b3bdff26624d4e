"""All the passive methods on one array, fed samples in blocks of any length."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.passive.casing import GuidedWave, find_guided_waves
from sweepwatch.monitor.geophysics.passive.comb import CombTracker, CombWindow
from sweepwatch.monitor.geophysics.passive.conditioning import (
    HIGHEST_BAND_EDGE,
    ConditionedWindow,
    condition,
)
from sweepwatch.monitor.geophysics.passive.events import (
    KINDS,
    DetectedEvent,
    HomogeneousMedium,
    measure_event,
)
from sweepwatch.monitor.geophysics.passive.long_duration import LongDurationDetector
from sweepwatch.monitor.geophysics.passive.long_duration_kinds import LongDurationEvent
from sweepwatch.monitor.geophysics.passive.multiplets import Multiplets
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from sweepwatch.monitor.geophysics.passive.triggers import find_triggers
from sweepwatch.monitor.geophysics.passive.windows import AnalysisWindow, WindowBuffer

# Which short detections are part of something else. Chosen on synthetic records.
_TREMOR_TOP_HZ = 85.0  # an event above this is no arrival of tremor
_TREMOR_FRINGE_S = 4.0  # its first and last arrivals stand apart
_OTHER_FRINGE_S = 1.5
_SWEEP_ENDS_S = 1
_WAVE_LEAD_S, _WAVE_FREQUENCY_RATIO = 0.12, 1.5  # a trigger within these is the guided wave itself
_EVENT_DELAY_S = 1  # events wait this much longer than guided waves, which may explain them
_REMEMBERED = 20  # long events and guided waves, of each

# The waveforms kept of a long event. Design choices, which bound the memory.
_KEPT_CHANNELS, _KEPT_WINDOWS = 6, 100
_KEPT_BAND_HZ, _KEPT_RATE_HZ = (1.0, 80), 200
_KEPT_BEFORE_S, _KEPT_AFTER_S = 3, 1
# Derived: 10% of Gaussian samples lie within 0.126σ of zero.
_NOISE_QUANTILE, _NOISE_QUANTILE_SIGMAS = 0.1, 0.126


@dataclass
class PassiveResults:
    combs: list[CombWindow] = field(default_factory=list)
    waves: list[GuidedWave] = field(default_factory=list)
    events: list[DetectedEvent] = field(default_factory=list)  # with the look-alikes
    analysed: list[tuple[float, float]] = field(default_factory=list)  # spans now fully reported

    def extend(self, other: "PassiveResults") -> None:
        self.combs += other.combs
        self.waves += other.waves
        self.events += other.events
        self.analysed += other.analysed


class PassiveProcessor:
    """Runs the passive methods on a stream. The daemon, the commands and the library all use it.

    Samples are cut into 2 s windows, counted from the last gap, so the results do not depend on how
    the stream arrives. Short events are held until it is known whether they were part of something
    longer.

    Parameters
    ----------
    array
        Which rows of the samples are which level and component.
    rate_hz
        The sample rate.
    comb
        The tracker, if the comb is wanted.
    transients
        Whether to look for casing waves and events.
    medium
        For distances from S − P.
    """

    def __init__(
        self,
        array: ReceiverArray,
        rate_hz: float,
        comb: CombTracker | None = None,
        transients: bool = True,
        medium: HomogeneousMedium | None = None,
    ) -> None:
        self.array, self.rate_hz, self.multiplets = array, rate_hz, Multiplets()
        self._comb, self._transients, self._medium = comb, transients, medium or HomogeneousMedium()
        self._buffer: WindowBuffer | None = None
        self._long_detector = LongDurationDetector()
        self._long_events: list[LongDurationEvent] = []
        self._held = PassiveResults()
        self._released: list[GuidedWave] = []
        self._decimated: deque[tuple[float, float, Floats]] = deque(maxlen=_KEPT_WINDOWS)

    def add(self, samples: Floats, zero_s: float = 0, number: int = 0) -> PassiveResults:
        """`samples` begin at sample `number` of a run from `zero_s`. Call `flush` at a break."""
        found = PassiveResults()
        # The comb alone keeps its windows' grid through a gap, and flags those it spoils.
        missing = np.asarray(np.isnan(samples).all(axis=0) & self._transients)
        edges = [0, *(np.flatnonzero(np.diff(missing)) + 1).tolist(), len(missing)]
        for first, stop in pairwise(edges) if len(missing) else ():
            if missing[first]:
                found.extend(self.flush())
                continue
            start_s = zero_s + (number + first) / self.rate_hz
            self._buffer = self._buffer or WindowBuffer(self.rate_hz, start_s)
            found.extend(self._process(self._buffer.add(samples[:, first:stop])))
        return found

    def orient(self, azimuths_rad: Floats | None) -> None:
        """Say which way each level's north component faces, from now on."""
        self.array = replace(self.array, azimuths_rad=azimuths_rad)

    def flush(self) -> PassiveResults:
        """End the run of samples, and report all that is held."""
        buffer, self._buffer = self._buffer, None
        found = self._process(buffer.finish() if buffer else ())
        if self._held.analysed:
            found.extend(self._release(self._held.analysed[-1][1], final=True))
        return found

    def _process(self, windows: Iterable[AnalysisWindow]) -> PassiveResults:
        found = PassiveResults()
        for window in windows:
            start_s, end_s = window.core_s
            if self._comb and window.whole:
                core = window.data[:, window.core]
                found.combs.append(self._comb.measure(core, self.rate_hz, (start_s + end_s) / 2))
            if self._transients:
                self._detect(window)
                found.extend(self._release(end_s, final=False))
        return found

    def _detect(self, window: AnalysisWindow) -> None:
        conditioned = condition(window)
        waves = find_guided_waves(conditioned, self.array)
        events = [
            measure_event(conditioned, trigger, self.array, self._medium)
            for trigger in find_triggers(conditioned)
        ]
        explained = [(wave.time_s, wave.end_s) for wave in waves if wave.certain]
        explained += [
            (event.time_s, event.end_s)
            for event in events
            if event.kind == "microseismic" and event.peak_hz > _TREMOR_TOP_HZ
        ]
        self._long_detector.add(window, explained)
        self._held.extend(PassiveResults([], waves, events, [window.core_s]))
        self._keep_decimated(conditioned)

    def _keep_decimated(self, conditioned: ConditionedWindow) -> None:
        """A few channels at a low rate, for the waveforms of long events."""
        window, step = conditioned.window, conditioned.decimation(_KEPT_RATE_HZ)
        axial = self.array.axial
        rows = axial[:: -(-len(axial) // _KEPT_CHANNELS)]
        high_hz = min(_KEPT_BAND_HZ[1], HIGHEST_BAND_EDGE * self.rate_hz)
        decimated = conditioned.analytic(_KEPT_BAND_HZ[0], high_hz, step).real[rows]
        first, stop = -(-window.core.start // step), -(-window.core.stop // step)
        # Back to the stream's own unit, which all windows share.
        scale = np.abs(window.data[rows] - window.data[rows].mean(axis=1, keepdims=True)).max(1)
        scale = np.nan_to_num(scale / (np.abs(conditioned.data[rows]).max(axis=1) + 1e-12))
        part = (decimated[:, first:stop] * scale[:, None]).astype(np.float32)
        self._decimated.append((window.time_s(first * step), self.rate_hz / step, part))

    def _release(self, until_s: float, final: bool) -> PassiveResults:
        long_events = self._long_detector.decide(until_s, final)
        self._long_events = [*self._long_events, *long_events][-_REMEMBERED:]
        held = self._held
        waves_until_s = np.inf if final else self._long_detector.settled_s - _TREMOR_FRINGE_S
        events_until_s = waves_until_s - _EVENT_DELAY_S
        waves = [
            wave
            for wave in held.waves
            if wave.time_s <= waves_until_s and self._is_separate_wave(wave)
        ]
        events = [self._with_waveforms(each) for each in long_events]
        events += [
            DetectedEvent(wave.kind, wave.time_s, wave.end_s - wave.time_s, wave.snr, wave.peak_hz)
            for wave in waves
        ]
        for event in held.events:
            if event.time_s <= events_until_s and self._is_separate_event(event, held.waves):
                events.append(self._with_multiplet(event))
        self._held = PassiveResults(
            waves=[wave for wave in held.waves if wave.time_s > waves_until_s],
            events=[event for event in held.events if event.time_s > events_until_s],
            analysed=[span for span in held.analysed if span[1] > events_until_s],
        )
        self._released = [*self._released, *waves][-_REMEMBERED:]
        return PassiveResults(
            waves=[wave for wave in waves if wave.kind == "casing"],
            events=sorted(events, key=lambda each: each.time_s),
            analysed=[span for span in held.analysed if span[1] <= events_until_s],
        )

    def _long_event_at(self, time_s: float) -> LongDurationEvent | None:
        for event in self._long_events:
            margin_s = _TREMOR_FRINGE_S if event.kind == "lpld" else _OTHER_FRINGE_S
            if event.start_s - margin_s < time_s < event.end_s + margin_s:
                return event
        return None

    def _is_separate_wave(self, wave: GuidedWave) -> bool:
        during = self._long_event_at(wave.time_s)
        return during is None or during.kind == "noise" or wave.certain

    def _is_separate_event(self, event: DetectedEvent, waves: list[GuidedWave]) -> bool:
        for wave in (*self._released, *waves):
            if (
                wave.time_s - _WAVE_LEAD_S < event.time_s < wave.end_s
                and event.peak_hz < _WAVE_FREQUENCY_RATIO * wave.peak_hz
            ):
                return False
        if (during := self._long_event_at(event.time_s)) is None:
            return True
        if event.kind not in KINDS:
            return False
        if during.kind == "sweep":  # a rotor starting, turning back or stopping can look sudden
            inside = during.start_s + _SWEEP_ENDS_S < event.time_s < during.end_s - _SWEEP_ENDS_S
            return event.bands > 1 and inside
        return during.kind == "noise" or event.peak_hz > _TREMOR_TOP_HZ

    def _with_multiplet(self, event: DetectedEvent) -> DetectedEvent:
        if event.waveforms is None:
            return event
        number = self.multiplets.assign(event.waveforms, event.rate_hz)
        return replace(event, attributes={**event.attributes, "family": number})

    def _with_waveforms(self, long: LongDurationEvent) -> DetectedEvent:
        duration_s = long.end_s - long.start_s
        event = DetectedEvent(long.kind, long.start_s, duration_s, long.snr, long.peak_hz)
        from_s, to_s = long.start_s - _KEPT_BEFORE_S, long.end_s + _KEPT_AFTER_S
        parts = [each for each in self._decimated if from_s < each[0] < to_s]
        if long.kind not in KINDS or not parts:
            return event
        start_s, rate_hz, _ = parts[0]
        waveforms = np.hstack([part for *_, part in parts])
        quiet = np.quantile(np.abs(waveforms), _NOISE_QUANTILE, axis=1, keepdims=True)
        noise_rms = quiet / _NOISE_QUANTILE_SIGMAS
        waveforms = np.divide(waveforms, noise_rms, np.zeros_like(waveforms), where=noise_rms > 0)
        return replace(event, waveforms=waveforms, rate_hz=rate_hz, lead_s=event.time_s - start_s)
