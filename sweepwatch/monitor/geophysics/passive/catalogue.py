"""Hands each event on as soon as it is clear, and gives the last word once its setting is known."""

from dataclasses import dataclass, field, replace

from sweepwatch.monitor.geophysics.passive.casing import GuidedWave
from sweepwatch.monitor.geophysics.passive.comb import CombWindow
from sweepwatch.monitor.geophysics.passive.events import KINDS, DetectedEvent
from sweepwatch.monitor.geophysics.passive.multiplets import Multiplets
from sweepwatch.monitor.geophysics.passive.naming import NamedEpisode, as_regional
from sweepwatch.monitor.geophysics.passive.phases import LONGEST_LOCAL_S, SUDDEN_SNR
from sweepwatch.monitor.geophysics.passive.sudden_events import WAIT_S, SuddenEvent

WITHDRAWN = "withdrawn"

# Design choices.
_TREMOR_FRINGE_S = 4.0  # its first and last arrivals stand apart
FRINGE_S = 1.5
_SWEEP_PAUSE_S = 4.0
_LEAST_OVER_SWEEP, _LONE_OVER_SWEEP = 0.025, 0.1  # in amplitude, with an S wave and without
_SAME_START_S = 3.0  # between an earthquake's trigger or its end, and an episode of its coda
_WAVE_LEAD_S, _WAVE_FREQUENCY_RATIO = 0.12, 1.5  # a trigger within these is the guided wave itself
_LATEST_S_WAVE_S = 30.0
_REMEMBERED_S = 60.0


@dataclass
class PassiveResults:
    """Each event is in `events` once. One that was handed on early is later in `revised` too.

    A revision has the same `time_s`. Its kind is `WITHDRAWN` if it was a part of something longer.
    """

    combs: list[CombWindow] = field(default_factory=list)
    waves: list[GuidedWave] = field(default_factory=list)
    events: list[DetectedEvent] = field(default_factory=list)  # with the look-alikes
    analysed: list[tuple[float, float]] = field(default_factory=list)  # spans now fully reported
    revised: list[DetectedEvent] = field(default_factory=list)

    def extend(self, other: "PassiveResults") -> None:
        """A revision takes the place of an event that is here already."""
        self.combs += other.combs
        self.waves += other.waves
        self.events += other.events
        self.analysed += other.analysed
        places = {each.time_s: at for at, each in enumerate(self.events)} if other.revised else {}
        for event in other.revised:
            if event.time_s in places:
                self.events[places[event.time_s]] = event
            else:
                self.revised.append(event)
        if places:
            self.events = [each for each in self.events if each.kind != WITHDRAWN]


class Catalogue:
    """Holds what the detectors find in one run of samples, until all that bears on it is in."""

    def __init__(self) -> None:
        self.sudden: list[SuddenEvent] = []
        self._waves: list[GuidedWave] = []
        self._recent_waves: list[GuidedWave] = []
        self._sweeps: list[DetectedEvent] = []
        self._swept: list[tuple[float, float]] = []
        self._episodes: list[NamedEpisode] = []
        self._long: list[DetectedEvent] = []
        self._spans: list[tuple[float, float]] = []

    def add_window(
        self, span_s: tuple[float, float], waves: list[GuidedWave], glitches: list[DetectedEvent]
    ) -> None:
        self._spans.append(span_s)
        self._long += glitches
        self._waves += waves
        self._recent_waves += waves

    def add_sweep(self, sweep: DetectedEvent | None, span_s: tuple[float, float]) -> None:
        """`sweep` is None for a source that is known to be running, but is not heard."""
        self._swept.append(span_s)
        self._sweeps += [sweep] if sweep else []

    def add_sudden(self, sudden: SuddenEvent, multiplets: Multiplets) -> list[DetectedEvent]:
        """Gives the event back if it is clear enough to be handed on now."""
        event = sudden.event
        if any(_is_the_wave(event, wave) for wave in self._recent_waves):
            return []
        if self._in_sweep(event.time_s) and not self._stands_out_of_a_sweep(sudden):
            return []
        self.sudden.append(sudden)
        sudden.handed_on = event.kind in KINDS and (
            is_distinct(sudden)
            or (sudden.clear_before and sudden.is_strong and not sudden.in_a_crowd)
        )
        if sudden.handed_on:
            sudden.event = _with_multiplet(event, multiplets)
        return [sudden.event] if sudden.handed_on else []

    def add_episode(self, named: NamedEpisode) -> None:
        event, shape = named.event, named.shape
        if event.kind == "sweep":
            self.add_sweep(event, (event.time_s, event.end_s))
        elif named.onset and self._is_s_wave(named.onset):
            named.onset.event = named.onset.event.set_aside("coda")
        elif named.onset and named.is_an_earthquake:
            named.onset.event = event
        elif earlier := next((e for e in self.sudden[::-1] if _goes_on_in(e, named)), None):
            earlier.event = replace(earlier.event, duration_s=shape.end_s - earlier.event.time_s)
            late_s = event.time_s - earlier.event.time_s
            if event.kind == "regional" and earlier.group.may_be_a_far_p and late_s > WAIT_S:
                earlier.event = as_regional(earlier.event, late_s)
            named = NamedEpisode(earlier.event, shape, earlier if shape.has_coda else None)
        elif self._is_late_s_wave(named):
            self._long.append(event.set_aside("coda"))
        else:
            self._long.append(event)
        self._episodes.append(named)

    def release(self, settled_s: float, multiplets: Multiplets) -> PassiveResults:
        """All that no episode still to come can change. None starts before `settled_s`."""
        until_s, found = settled_s - _TREMOR_FRINGE_S, PassiveResults(events=self._long)
        waves = [e for e in self._waves if e.time_s <= until_s and self._is_separate_wave(e)]
        found.waves = [each for each in waves if each.kind == "casing"]
        found.events += [
            DetectedEvent(wave.kind, wave.time_s, wave.end_s - wave.time_s, wave.snr, wave.peak_hz)
            for wave in waves
        ]
        held = []
        for sudden in self.sudden:
            if max(sudden.group.open_until_s, sudden.event.end_s) > until_s:
                held.append(sudden)
            elif sudden.handed_on:
                found.revised.append(self._last_word(sudden) or sudden.event.set_aside(WITHDRAWN))
            elif event := self._last_word(sudden):
                found.events.append(_with_multiplet(event, multiplets))
        found.events += self._ended_sweeps(until_s)
        found.events.sort(key=lambda each: each.time_s)
        found.analysed = [span for span in self._spans if span[1] <= until_s]
        self.sudden, self._long = held, []
        self._waves = [each for each in self._waves if each.time_s > until_s]
        self._spans = [span for span in self._spans if span[1] > until_s]
        old_s = min([until_s, *(each.event.time_s for each in held)]) - _REMEMBERED_S
        self._episodes = [each for each in self._episodes if each.shape.end_s > old_s]
        self._swept = [span for span in self._swept if span[1] > old_s]
        self._recent_waves = [each for each in self._recent_waves if each.time_s > until_s]
        return found

    def _last_word(self, sudden: SuddenEvent) -> DetectedEvent | None:
        """None if it is only a part of something longer."""
        event = sudden.event
        begun = [each for each in self._episodes if each.onset is sudden]
        around = self._episodes_at(event.time_s)
        if event.kind not in KINDS:
            return None if around and event.kind != "coda" else event
        earthquake = any(each.is_an_earthquake for each in begun)
        if not earthquake and (begun or any(each.hides(sudden) for each in around)):
            return None
        first, strongest = sudden.group.first, sudden.group.strongest
        local_s = LONGEST_LOCAL_S + (sudden.s_minus_p_s or 0) * sudden.group.s_picked
        if earthquake and strongest.start_s > first.crossed_s + local_s:
            event = as_regional(event, strongest.start_s - first.start_s)
            event = replace(event, snr=max(event.snr, first.snr * strongest.gain_over(first)))
        faint = sudden.may_be_tremor and event.snr < SUDDEN_SNR / 2
        doubtful = event.kind != "microseismic" or (faint and not sudden.s_minus_p_s)
        if doubtful and not (earthquake or sudden.is_strong):
            return event.set_aside("noise", "unconfirmed")
        return event

    def _episodes_at(self, time_s: float) -> list[NamedEpisode]:
        def holds(named: NamedEpisode) -> bool:
            fringe_s = _TREMOR_FRINGE_S if named.event.kind == "lpld" else FRINGE_S
            return named.shape.start_s - fringe_s < time_s < named.shape.end_s + fringe_s

        return list(filter(holds, self._episodes))

    def _in_sweep(self, time_s: float) -> bool:
        return any(start_s - FRINGE_S < time_s < end_s + FRINGE_S for start_s, end_s in self._swept)

    def _stands_out_of_a_sweep(self, sudden: SuddenEvent) -> bool:
        """A notch lets a little slip, and more where the sweep starts or stops, but no S wave."""
        if sudden.event.kind not in KINDS or sudden.over_sweep < _LEAST_OVER_SWEEP:
            return False
        sides_s = sudden.event.time_s - FRINGE_S, sudden.event.time_s + FRINGE_S
        within = all(any(a <= each <= b for a, b in self._swept) for each in sides_s)
        if within and not sudden.lasts:
            return sudden.s_minus_p_s is not None or (
                sudden.is_strong and sudden.clear_before and sudden.over_sweep > _LONE_OVER_SWEEP
            )
        if sudden.lasts:
            return sudden.over_sweep > 2 and sudden.event.snr > SUDDEN_SNR
        return sudden.over_sweep > 2 or sudden.s_minus_p_s is not None

    def _is_separate_wave(self, wave: GuidedWave) -> bool:
        """Whatever its speed, a pulse within a tremor or a coda may be one of their arrivals."""
        during = any(
            each.event.kind != "noise" or not wave.isolated
            for each in self._episodes_at(wave.time_s)
        )
        return not (during or self._in_sweep(wave.time_s))

    def _is_s_wave(self, sudden: SuddenEvent) -> bool:
        since_s = sudden.event.time_s - _LATEST_S_WAVE_S
        return any(e.shape.start_s > since_s and e.has_as_s_wave(sudden) for e in self._episodes)

    def _is_late_s_wave(self, named: NamedEpisode) -> bool:
        """An earthquake's P coda may sink into the noise before its lower S arrives."""
        return named.event.kind == "regional" and any(
            each.event.kind == "regional"
            and named.shape.start_s - each.shape.start_s < _LATEST_S_WAVE_S
            and named.shape.median_hz <= each.shape.median_hz
            for each in self._episodes
        )

    def _ended_sweeps(self, until_s: float) -> list[DetectedEvent]:
        merged: list[DetectedEvent] = []
        for sweep in sorted(self._sweeps, key=lambda each: each.time_s):
            if merged and sweep.time_s < merged[-1].end_s + _SWEEP_PAUSE_S:
                last = merged.pop()
                duration_s = max(last.end_s, sweep.end_s) - last.time_s
                sweep = replace(
                    max(last, sweep, key=lambda e: e.snr), time_s=last.time_s, duration_s=duration_s
                )
            merged.append(sweep)
        self._sweeps = [each for each in merged if each.end_s > until_s]
        return [each for each in merged if each.end_s <= until_s]


def is_distinct(sudden: SuddenEvent) -> bool:
    """It is brief, and too high or too much alone to be one arrival of a tremor."""
    return not (sudden.lasts or sudden.may_be_tremor)


def _is_the_wave(event: DetectedEvent, wave: GuidedWave) -> bool:
    s_picks = event.attributes.get("s_picks_s", ())
    if wave.kind == "tube" and 2 * sum(each is not None for each in s_picks) > len(s_picks):
        return False  # S in soft rock is as slow
    during = wave.time_s - _WAVE_LEAD_S < event.time_s < wave.end_s
    return during and event.peak_hz < _WAVE_FREQUENCY_RATIO * wave.peak_hz


def _goes_on_in(sudden: SuddenEvent, named: NamedEpisode) -> bool:
    """Whether the episode is the S wave or the coda of an earthquake that is listed already."""
    if sudden.event.kind not in KINDS or named.event.kind == "lpld" or named.onset:
        return False
    at_once = abs(named.shape.start_s - sudden.event.time_s) < FRINGE_S
    if at_once and sudden.is_strong and named.is_an_earthquake:
        return True
    start_s, phases_s = named.shape.start_s, (each.start_s for each in sudden.group.arrivals)
    joins = any(abs(start_s - each) < _SAME_START_S for each in (sudden.event.end_s, *phases_s))
    fades = named.shape.has_coda and start_s < sudden.group.open_until_s
    rings = sudden.lasts or sudden.group.may_be_a_far_p
    return rings and (joins or fades) and start_s > sudden.event.time_s


def _with_multiplet(event: DetectedEvent, multiplets: Multiplets) -> DetectedEvent:
    if event.kind != "microseismic" or event.waveforms is None:
        return event
    number = multiplets.assign(event.waveforms, event.rate_hz)
    return replace(event, attributes={**event.attributes, "family": number})
