"""All the passive methods on one array, fed samples in blocks of any length."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.passive.casing import find_guided_waves
from sweepwatch.monitor.geophysics.passive.catalogue import (
    FRINGE_S,
    Catalogue,
    PassiveResults,
    is_distinct,
)
from sweepwatch.monitor.geophysics.passive.comb import CombTracker
from sweepwatch.monitor.geophysics.passive.conditioning import condition
from sweepwatch.monitor.geophysics.passive.events import HomogeneousMedium
from sweepwatch.monitor.geophysics.passive.glitches import GlitchRepair
from sweepwatch.monitor.geophysics.passive.history import SampleHistory, block_means
from sweepwatch.monitor.geophysics.passive.interference import CleanStream
from sweepwatch.monitor.geophysics.passive.long_duration import LongDurationDetector
from sweepwatch.monitor.geophysics.passive.multiplets import Multiplets
from sweepwatch.monitor.geophysics.passive.naming import name_episode
from sweepwatch.monitor.geophysics.passive.receivers import MOST_CASING_LEVELS, ReceiverArray
from sweepwatch.monitor.geophysics.passive.sudden_events import SuddenEventDetector
from sweepwatch.monitor.geophysics.passive.vespagram import FEWEST_LEVELS
from sweepwatch.monitor.geophysics.passive.windows import AnalysisWindow, WindowBuffer

__all__ = ["PassiveProcessor", "PassiveResults"]

# Design choices, which bound the memory: how long all samples are kept, and the rate and the lead
# of those that are kept for long events.
_HISTORY_S = 9.0
_LONG_RATE_HZ, _LONG_LEAD_S = 330.0, 4.0


class PassiveProcessor:
    """Runs the passive methods on a stream. The daemon, the commands and the library use it.

    Samples are cut into 2 s windows, counted from the last gap, so the results do not depend on how
    the stream arrives. A clear event is handed on 5.5 to 7.5 s after its onset, and revised when
    its length is known. The rest are held until it is known what they were part of.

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
        self._sweeps_s: Sequence[tuple[float, float]] = ()
        self._run: _TransientSearch | None = None

    def add(
        self,
        samples: Floats,
        zero_s: float = 0,
        number: int = 0,
        sweeps_s: Sequence[tuple[float, float]] = (),
    ) -> PassiveResults:
        """`samples` begin at sample `number` of a run from `zero_s`. Call `flush` at a break.

        `sweeps_s` are the spans in which the site's own sources are known to have run.
        """
        self._sweeps_s = sweeps_s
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
        run, self._run = self._run, None
        if run:
            found.extend(run.report(self.array, self.multiplets, final=True))
        return found

    def _process(self, windows: Iterable[AnalysisWindow]) -> PassiveResults:
        found = PassiveResults()
        for window in windows:
            start_s, end_s = window.core_s
            swept = [
                (max(a, start_s), min(b, end_s))
                for a, b in self._sweeps_s
                if a < end_s and b > start_s
            ]
            if self._comb and window.whole and not swept:
                core = window.data[:, window.core]
                found.combs.append(self._comb.measure(core, self.rate_hz, (start_s + end_s) / 2))
            if self._transients:
                self._run = self._run or _TransientSearch(
                    window, self.array, self._medium, self._long_detector
                )
                self._run.add(window, self.array, swept)
                found.extend(self._run.report(self.array, self.multiplets, final=False))
        return found


class _TransientSearch:
    """The search for casing waves and events in one run of samples without a gap."""

    def __init__(
        self,
        first: AnalysisWindow,
        array: ReceiverArray,
        medium: HomogeneousMedium,
        long_detector: LongDurationDetector,
    ) -> None:
        self._glitches = GlitchRepair(len(first.data))
        self._clean = CleanStream(len(first.data), first.rate_hz, first.start_s)
        self._sudden = SuddenEventDetector(array, first.rate_hz, medium)
        self._long_detector, self._catalogue = long_detector, Catalogue()
        levels = slice(None, None, -(-len(array.rows) // MOST_CASING_LEVELS))
        along_m = None if array.along_m is None else array.along_m[levels]
        self._slow_rows = array.rows[levels].ravel()
        rows = np.arange(len(self._slow_rows)).reshape(-1, array.rows.shape[1])
        self._slow_array = ReceiverArray(rows, along_m, in_well=array.in_well)
        self._step = max(int(first.rate_hz / _LONG_RATE_HZ), 1)
        zero_s = first.time_s((self._step - 1) / 2)
        empty = np.empty((len(self._slow_rows), 0), np.float32)
        self._slow = SampleHistory(first.rate_hz / self._step, zero_s, empty)

    def add(
        self, window: AnalysisWindow, array: ReceiverArray, swept: list[tuple[float, float]]
    ) -> None:
        window, glitches = self._glitches.repair(window)
        for glitch in glitches:
            self._long_detector.explain(glitch.time_s, glitch.end_s)
        conditioned = condition(window)
        heard = self._clean.add(conditioned, expected=bool(swept))
        sweeps = [*((None, span) for span in swept), *((e, (e.time_s, e.end_s)) for e in heard)]
        for sweep, (start_s, end_s) in sweeps:
            self._catalogue.add_sweep(sweep, (start_s, end_s))
            self._long_detector.explain(start_s - FRINGE_S, end_s + FRINGE_S)
        # Those in a sweep are not listed, but are still needed to explain their own triggers.
        waves = [e for e in find_guided_waves(conditioned, array) if e.isolated or not sweeps]
        for wave in waves:
            if wave.isolated:
                self._long_detector.explain(wave.time_s, wave.end_s)
        self._catalogue.add_window(window.core_s, waves, glitches)
        self._long_detector.add(window)
        history = self._clean.history
        fresh = history.between(self._slow.stop * self._step, history.stop)
        self._slow.append(block_means(fresh[self._slow_rows], self._step))

    def report(self, array: ReceiverArray, multiplets: Multiplets, final: bool) -> PassiveResults:
        found, catalogue, history = PassiveResults(), self._catalogue, self._clean.history
        for sudden in self._sudden.detect(history, self._clean.swept, array, final):
            found.events += catalogue.add_sudden(sudden, multiplets)
            event = sudden.event
            if sudden.is_a_burst:
                self._slow.hold(event.time_s, event.end_s)
            if sudden.is_a_burst or is_distinct(sudden):
                self._long_detector.explain(event.time_s, event.end_s)
            elif sudden.is_in_a_train and len(array.rows) >= FEWEST_LEVELS:
                self._long_detector.link([each.start_s for each in sudden.group.arrivals])
        end_s = history.time_s(history.stop)
        for episode in self._long_detector.decide(end_s, final):
            for named in name_episode(episode, catalogue.sudden, self._slow, self._slow_array):
                catalogue.add_episode(named)
        settled_s = min(self._long_detector.settled_s, self._sudden.settled_s)
        found.extend(catalogue.release(np.inf if final else settled_s, multiplets))
        self._clean.forget_before(end_s - _HISTORY_S)
        self._slow.forget_before(settled_s - _LONG_LEAD_S)
        return found
