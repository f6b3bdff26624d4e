"""All the passive methods on one string, fed samples in pieces of any length."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.passive.casing import WellWave, find_well_waves
from sweepwatch.monitor.geophysics.passive.comb import CombTracker, CombWindow
from sweepwatch.monitor.geophysics.passive.condition import Clean, clean
from sweepwatch.monitor.geophysics.passive.episodes import Episode, EpisodeFinder
from sweepwatch.monitor.geophysics.passive.events import KINDS, Event, Rock, describe
from sweepwatch.monitor.geophysics.passive.families import Families
from sweepwatch.monitor.geophysics.passive.string import String
from sweepwatch.monitor.geophysics.passive.triggers import find_triggers
from sweepwatch.monitor.geophysics.passive.windows import Cutter, Window

_TREMOR_TOP_HZ = 85.0
_TREMOR_FRINGE_S = 4.0  # its first and last arrivals stand apart
_SLOW_CHANNELS = 6
_SLOW_WINDOWS = 100


@dataclass
class Findings:
    combs: list[CombWindow] = field(default_factory=list)
    waves: list[WellWave] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)  # with the look-alikes
    listened: list[tuple[float, float]] = field(default_factory=list)  # now fully reported

    def extend(self, other: "Findings") -> None:
        self.combs += other.combs
        self.waves += other.waves
        self.events += other.events
        self.listened += other.listened


class Listener:
    """Short events are held until it is known whether they were part of something longer."""

    def __init__(
        self,
        string: String,
        rate_hz: float,
        comb: CombTracker | None = None,
        transients: bool = True,
        rock: Rock | None = None,
    ) -> None:
        self.string, self.rate_hz, self.families = string, rate_hz, Families()
        self._comb, self._transients, self._rock = comb, transients, rock or Rock()
        self._cutter: Cutter | None = None
        self._episodes = EpisodeFinder()
        self._recent: list[Episode] = []
        self._held = Findings()
        self._released: list[WellWave] = []
        self._slow: deque[tuple[float, float, Floats]] = deque(maxlen=_SLOW_WINDOWS)

    def add(self, samples: Floats, zero_s: float = 0, number: int = 0) -> Findings:
        """`samples` begin at sample `number` of a run from `zero_s`. Call `pause` at a break."""
        found = Findings()
        # The comb alone keeps its windows' grid through a gap, and flags those it spoils.
        missing = np.asarray(np.isnan(samples).all(axis=0) & self._transients)
        edges = [0, *(np.flatnonzero(np.diff(missing)) + 1).tolist(), len(missing)]
        for first, stop in pairwise(edges) if len(missing) else ():
            if missing[first]:
                found.extend(self.pause())
                continue
            start_s = zero_s + (number + first) / self.rate_hz
            self._cutter = self._cutter or Cutter(self.rate_hz, start_s)
            found.extend(self._work(self._cutter.add(samples[:, first:stop])))
        return found

    def face(self, turns_rad: Floats | None) -> None:
        self.string = replace(self.string, turns_rad=turns_rad)

    def pause(self) -> Findings:
        cutter, self._cutter = self._cutter, None
        found = self._work(cutter.finish() if cutter else ())
        if self._held.listened:
            found.extend(self._release(self._held.listened[-1][1], final=True))
        return found

    def _work(self, windows: Iterable[Window]) -> Findings:
        found = Findings()
        for window in windows:
            start_s, end_s = window.core_s
            if self._comb and window.whole:
                core = window.data[:, window.core]
                found.combs.append(self._comb.measure(core, self.rate_hz, (start_s + end_s) / 2))
            if self._transients:
                self._look(window)
                found.extend(self._release(end_s, final=False))
        return found

    def _look(self, window: Window) -> None:
        cleaned = clean(window)
        waves = find_well_waves(cleaned, self.string)
        events = [
            describe(cleaned, each, self.string, self._rock) for each in find_triggers(cleaned)
        ]
        explained = [(wave.time_s, wave.end_s) for wave in waves if wave.certain]
        explained += [
            (event.time_s, event.end_s)
            for event in events
            if event.kind == "microseismic" and event.peak_hz > _TREMOR_TOP_HZ
        ]
        self._episodes.add(window, explained)
        self._held.extend(Findings([], waves, events, [window.core_s]))
        self._keep_slowly(cleaned)

    def _keep_slowly(self, cleaned: Clean) -> None:
        """A few channels at a low rate, for the waveforms of long events."""
        window, step = cleaned.window, cleaned.step_for(200)
        axial = self.string.axial
        rows = axial[:: -(-len(axial) // _SLOW_CHANNELS)]
        slow = cleaned.analytic(1.0, min(80, 0.38 * self.rate_hz), step).real[rows]
        first, stop = -(-window.core.start // step), -(-window.core.stop // step)
        scale = np.abs(window.data[rows] - window.data[rows].mean(axis=1, keepdims=True)).max(1)
        scale = np.nan_to_num(scale / (np.abs(cleaned.data[rows]).max(axis=1) + 1e-12))
        part = (slow[:, first:stop] * scale[:, None]).astype(np.float32)
        self._slow.append((window.time_s(first * step), self.rate_hz / step, part))

    def _release(self, until_s: float, final: bool) -> Findings:
        episodes = self._episodes.decide(until_s, final)
        self._recent = [*self._recent, *episodes][-20:]
        held = self._held
        settled_s = np.inf if final else self._episodes.settled_s - _TREMOR_FRINGE_S
        waves = [wave for wave in held.waves if wave.time_s <= settled_s and self._is_alone(wave)]
        events = [self._long(each) for each in episodes]
        events += [
            Event(wave.kind, wave.time_s, wave.end_s - wave.time_s, wave.snr, wave.peak_hz)
            for wave in waves
        ]
        for event in held.events:
            if event.time_s <= settled_s - 1 and self._stands_out(event, held.waves):
                events.append(self._with_family(event))
        self._held = Findings(
            [],
            [wave for wave in held.waves if wave.time_s > settled_s],
            [event for event in held.events if event.time_s > settled_s - 1],
            [span for span in held.listened if span[1] > settled_s - 1],
        )
        self._released = [*self._released, *waves][-20:]
        listened = [span for span in held.listened if span[1] <= settled_s - 1]
        casing = [wave for wave in waves if wave.kind == "casing"]
        return Findings([], casing, sorted(events, key=lambda each: each.time_s), listened)

    def _during(self, time_s: float) -> Episode | None:
        for episode in self._recent:
            margin_s = _TREMOR_FRINGE_S if episode.kind == "lpld" else 1.5
            if episode.start_s - margin_s < time_s < episode.end_s + margin_s:
                return episode
        return None

    def _is_alone(self, wave: WellWave) -> bool:
        episode = self._during(wave.time_s)
        return episode is None or episode.kind == "noise" or wave.certain

    def _stands_out(self, event: Event, waves: list[WellWave]) -> bool:
        for wave in (*self._released, *waves):
            if (
                wave.time_s - 0.12 < event.time_s < wave.end_s
                and event.peak_hz < 1.5 * wave.peak_hz
            ):
                return False
        if (episode := self._during(event.time_s)) is None:
            return True
        if event.kind not in KINDS:
            return False
        if episode.kind == "sweep":  # a rotor starting, turning back or stopping can look sudden
            return event.bands > 1 and episode.start_s + 1 < event.time_s < episode.end_s - 1
        return episode.kind == "noise" or event.peak_hz > _TREMOR_TOP_HZ

    def _with_family(self, event: Event) -> Event:
        if event.waveforms is None:
            return event
        family = self.families.assign(event.waveforms, event.rate_hz)
        return replace(event, facts={**event.facts, "family": family})

    def _long(self, episode: Episode) -> Event:
        duration_s = episode.end_s - episode.start_s
        event = Event(episode.kind, episode.start_s, duration_s, episode.snr, episode.peak_hz)
        parts = [each for each in self._slow if episode.start_s - 3 < each[0] < episode.end_s + 1]
        if episode.kind not in KINDS or not parts:
            return event
        start_s, rate_hz, _ = parts[0]
        waveforms = np.hstack([part for *_, part in parts])
        quiet = np.quantile(np.abs(waveforms), 0.1, axis=1, keepdims=True) / 0.126
        waveforms = np.divide(waveforms, quiet, np.zeros_like(waveforms), where=quiet > 0)
        return replace(event, waveforms=waveforms, rate_hz=rate_hz, lead_s=event.time_s - start_s)
