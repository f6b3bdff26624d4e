"""Gathers triggers into events, and gives each the name that its first seconds allow."""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.monitor.geophysics.passive import discrimination, first_look
from sweepwatch.monitor.geophysics.passive.arrivals import Arrival, EventWindow, measure_arrival
from sweepwatch.monitor.geophysics.passive.discrimination import Cause
from sweepwatch.monitor.geophysics.passive.events import KINDS, DetectedEvent, HomogeneousMedium
from sweepwatch.monitor.geophysics.passive.history import SampleHistory
from sweepwatch.monitor.geophysics.passive.long_duration import SHORTEST_S
from sweepwatch.monitor.geophysics.passive.measurement import measure_event
from sweepwatch.monitor.geophysics.passive.phases import (
    CLOSE_S,
    LONGEST_LOCAL_S,
    SUDDEN_SNR,
    TREMOR_HZ,
    PhaseGroup,
    could_be_s,
)
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from sweepwatch.monitor.geophysics.passive.triggers import CoincidenceTrigger, Trigger

# An event is measured this long after its onset, which leaves time to see the latest local S.
WAIT_S = LONGEST_LOCAL_S + 1.5
# A design choice: the lowest band needs this much to know its noise.
_LEARNING_S = 8.0

# Design choices.
_WEAK_P_PERIODS = 25  # how far back a P too weak to trigger is looked for
_ALMOST_COMMON = 0.8
# Derived: the peak of a few samples of noise is over 1.5σ, and that of thousands is under 4.5σ.
_NOISE_PEAK_GAIN = 3.0


@dataclass
class SuddenEvent:
    """An event that began with a trigger, and how it stands among its neighbours."""

    event: DetectedEvent
    group: PhaseGroup
    clear_before: bool = False
    clear_after: bool = False
    in_a_crowd: bool = False  # several more triggers of its size follow
    over_sweep: float = np.inf  # its peak over that of the sweep that was taken out
    handed_on: bool = False

    @property
    def lasts(self) -> bool:
        return self.event.duration_s > SHORTEST_S

    @property
    def s_minus_p_s(self) -> float | None:
        apart_s: float | None = self.event.attributes.get("s_minus_p_s")
        return apart_s

    @property
    def may_be_tremor(self) -> bool:
        """It is low enough for one arrival of a tremor, and has others of its size about it."""
        alone = self.clear_before and self.clear_after
        return not alone and self.group.first.mean_hz < TREMOR_HZ[1]

    @property
    def is_a_burst(self) -> bool:
        """A faint common mode is in doubt: noise may hide the moveout of a tremor's arrival."""
        cause = self.event.attributes.get("cause")
        return cause == "electrical" or (cause == "common_mode" and self.event.snr > SUDDEN_SNR)

    @property
    def is_in_a_train(self) -> bool:
        """It is faint and brief, and could be one arrival of a tremor."""
        brief = self.group.first.is_brief
        return (
            self.may_be_tremor
            and brief
            and not self.is_strong
            and self.group.first.mean_hz > TREMOR_HZ[0]
        )

    @property
    def is_strong(self) -> bool:
        """Whether it leaps far above what was there, which a swell never does."""
        return max(each.rise for each in self.group.arrivals) >= SUDDEN_SNR


class SuddenEventDetector:
    """Finds and measures events with a sudden onset, `WAIT_S` behind the samples."""

    def __init__(self, array: ReceiverArray, rate_hz: float, medium: HomogeneousMedium) -> None:
        self._trigger, self._medium = CoincidenceTrigger(array, rate_hz), medium
        self.settled_s = -np.inf  # every trigger before this has been dealt with
        self._done_s = self._busy_until_s = -np.inf
        self._open: list[PhaseGroup] = []
        self._fault: tuple[Arrival, Cause] | None = None

    def detect(
        self, history: SampleHistory, swept: SampleHistory | None, array: ReceiverArray, final: bool
    ) -> list[SuddenEvent]:
        """The events that are due. A later phase of an earlier one has the kind `coda`."""
        if not final and history.stop < _LEARNING_S * history.rate_hz:
            return []
        scan = _Scan(history, array, self._trigger.scan(history))
        self._done_s = max(self._done_s, self.settled_s)
        self.settled_s = history.time_s(history.stop) - (0 if final else WAIT_S)
        found = []
        for at, trigger in enumerate(scan.triggers):
            if self._done_s < trigger.start_s <= self.settled_s:
                found.append(self._event(scan, at, swept))
        self._open = [each for each in self._open if each.open_until_s > self.settled_s]
        return found

    def _event(self, scan: "_Scan", at: int, swept: SampleHistory | None) -> SuddenEvent:
        window, arrival, group = scan.window(at), scan.arrival(at), scan.group(at)
        stop, self._done_s = at + len(group.arrivals), arrival.start_s
        if cause := self._ongoing_fault(window, arrival):
            return _set_aside(arrival, cause)
        if cause := scan.instrument_fault(at, stop):
            if cause == "electrical":
                arrival = replace(arrival, all_s=discrimination.white_noise_s(window, arrival))
            self._fault = arrival, cause
            self._busy_until_s = arrival.crossed_s + max(arrival.length_s, arrival.all_s)
            return _set_aside(arrival, cause)
        event = self._measured(scan, at, group, swept)
        if (
            not first_look.begins(event, group, window)
            or event.time_s > scan.end_s(stop - 1) > arrival.start_s
        ):
            return _set_aside(arrival, "unconfirmed")
        self._done_s, self._busy_until_s = group.arrivals[-1].start_s, event.end_s
        if event.duration_s > SHORTEST_S:  # its first trigger's own few cycles say too little
            mean_hz = measure_arrival(window, scan.following(stop - 1)).mean_hz
            group.arrivals[0] = replace(arrival, mean_hz=mean_hz)
        gain = group.strongest.gain_over(arrival)
        whole = replace(group.first, amplitudes=gain * arrival.amplitudes, snr=gain * arrival.snr)
        for earlier in reversed(self._open):
            own_s = group.s_picked and arrival.rise > SUDDEN_SNR / 2
            if earlier.takes(whole, own_s) or earlier.has_onset(event.time_s, whole):
                earlier.arrivals += group.arrivals
                return SuddenEvent(event.set_aside("coda"), group)
        event = first_look.first_name(event, group, window)
        if event.kind in KINDS:
            self._open.append(group)
        size = max(each.size for each in scan.triggers[at:stop])
        crowd = sum(each.size > size / first_look.CLEAR_ENERGY for each in scan.triggers[stop:])
        clear = first_look.clear_sides(window, event, arrival)
        return SuddenEvent(
            event, group, *clear, crowd > 1, first_look.size_over_sweep(event, group, swept)
        )

    def _ongoing_fault(self, window: EventWindow, arrival: Arrival) -> Cause | None:
        """A long burst triggers the lower bands late."""
        if self._fault is None:
            return None
        fault, cause = self._fault
        if arrival.start_s - window.lead_s > fault.start_s + fault.all_s:
            return None
        if cause == "electrical":
            return cause if arrival.gain_over(fault) < _NOISE_PEAK_GAIN else None
        return cause if arrival.gain_over(fault) < 1 and arrival.mean_hz < fault.mean_hz else None

    def _measured(
        self, scan: "_Scan", at: int, group: PhaseGroup, swept: SampleHistory | None
    ) -> DetectedEvent:
        window, first = scan.window(at), group.first
        back_s = max(CLOSE_S, min(_WEAK_P_PERIODS / first.mean_hz, LONGEST_LOCAL_S))
        from_s = min(
            max(first.start_s - back_s, self._busy_until_s), first.start_s - 4 * window.lead_s
        )
        to_s = min(
            group.open_until_s, first.crossed_s + WAIT_S, scan.end_s(at + len(group.arrivals) - 1)
        )
        to_s = max(to_s, first.crossed_s + 2 * window.lead_s)
        if swept is not None and not swept.between(*map(swept.number, (from_s, to_s))).any():
            swept = None
        event = measure_event(window, group, (from_s, to_s), scan.array, self._medium, swept)
        group.s_picked = first_look.has_clear_s(event, window)
        return event


class _Scan:
    """The triggers within the history, each measured when it is first asked for."""

    def __init__(
        self, history: SampleHistory, array: ReceiverArray, triggers: list[Trigger]
    ) -> None:
        self.history, self.array = history, array
        self.triggers = sorted(triggers, key=lambda each: each.start_s)
        self._windows: dict[int, EventWindow] = {}
        self._arrivals: dict[int, Arrival] = {}

    def end_s(self, at: int) -> float:
        return min((each.start_s - each.lead_s for each in self.triggers[at + 1 :]), default=np.inf)

    def following(self, at: int) -> Trigger | None:
        return next(iter(self.triggers[at + 1 :]), None)

    def window(self, at: int) -> EventWindow:
        if at not in self._windows:
            trigger = self.triggers[at]
            until_s = trigger.crossed_s + WAIT_S
            self._windows[at] = EventWindow(self.history, self.array.rows, trigger, until_s)
        return self._windows[at]

    def arrival(self, at: int) -> Arrival:
        if at not in self._arrivals:
            self._arrivals[at] = measure_arrival(self.window(at), self.following(at))
        return self._arrivals[at]

    def group(self, at: int) -> PhaseGroup:
        """This trigger's arrival, and those of the next seconds that are its later phases."""
        group = PhaseGroup([self.arrival(at)])
        for later in range(at + 1, len(self.triggers)):
            soon = self.triggers[later].start_s < group.first.start_s + WAIT_S
            if not (soon and group.takes(self.arrival(later), self._has_own_s(later))):
                break
            group.arrivals.append(self.arrival(later))
        return group

    def _has_own_s(self, at: int) -> bool:
        return at + 1 < len(self.triggers) and could_be_s(self.arrival(at), self.arrival(at + 1))

    def instrument_fault(self, at: int, stop: int) -> Cause | None:
        """Of the first of these triggers, which would otherwise be one event."""
        window, arrival = self.window(at), self.arrival(at)
        faults = [
            discrimination.is_electrical(self.window(e), self.arrival(e)) for e in range(at, stop)
        ]
        if faults[0] or np.mean(faults) > 0.5:
            return "electrical"
        end_s = min(arrival.crossed_s + arrival.all_s + window.lead_s, self.end_s(at))
        if not discrimination.is_common_mode(window, arrival, self.array, end_s):
            return None
        # From broadside P has next to no moveout, and S then has a little more or moves otherwise.
        if stop > at + 1:
            last = self.arrival(stop - 1)
            span = map(window.index, (last.start_s, end_s := last.crossed_s + last.all_s))
            broadside = discrimination.common_share(window, *span)[0] > _ALMOST_COMMON
            if broadside and not discrimination.is_common_mode(window, arrival, self.array, end_s):
                return None
        return "common_mode"


def _set_aside(arrival: Arrival, cause: Cause) -> SuddenEvent:
    event = DetectedEvent("noise", arrival.start_s, arrival.all_s, arrival.snr, arrival.peak_hz)
    return SuddenEvent(event.set_aside("noise", cause), PhaseGroup([arrival]))
