"""Whether a shot's channels still lie where the baseline's did."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.active import moves
from sweepwatch.monitor.geophysics.active.compare import Comparison, ShiftParameters
from sweepwatch.monitor.geophysics.active.moves import Traverse
from sweepwatch.monitor.geophysics.active.sections import evenly
from sweepwatch.monitor.geophysics.active.ties import Shifts
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.workers import comparing
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.quality import Quality

_MOST_PROBES = 96  # in a well: they show its layers, and cost little beside ten thousand channels
_LEAST_TIMED = 0.7  # of the probes; with fewer, a move may be beyond the search for a shift
_LEAST_STEP_M = 1e-3

# By a well's baseline channels: the delay from each to the next, and the lag of each one's peak.
Moveouts = dict[bytes, tuple[Floats, Floats]]


class Move(NamedTuple):
    well: str
    move_m: float


@dataclass(frozen=True)
class MoveCheck:
    """For one pairing of the stream's channels with the baseline's: `rows`, with -1 for none."""

    executor: Executor
    baseline: Stack
    parameters: ShiftParameters
    geometry: Geometry
    gauge_length_m: float
    rows: Integers
    moveouts: Moveouts

    def probe(self, shot: Stack) -> Comparison:
        """The shot against the baseline, on some channels of each well."""
        chosen = [channels[_probes(channels)] for _, channels in self._wells()]
        found = Comparison.flagged(len(self.rows), Quality.UNDEFINED)
        if chosen:
            channels = np.concatenate(chosen)
            result = self._compare(self.rows[channels], shot, channels)
            for name, column in vars(found).items():
                column[channels] = getattr(result, name)
        return found

    def changes_s(self, result: Comparison, before: Shifts) -> Floats:
        return result.dt_s - before.dt_s[self.rows]

    def find(self, result: Comparison, before: Shifts) -> Move | None:
        for well, channels in self._wells():
            traverse, peaks_s = self._traverse(channels, before)
            probes = channels[traverse.probes]
            changes_s, then_s = (
                self.changes_s(result, before)[probes],
                before.dt_s[self.rows[probes]],
            )
            timed = np.isfinite(changes_s)
            sigmas_s = np.hypot(result.dt_sigma_s[probes], before.sigma_s[self.rows[probes]])
            sigma_s = float(np.median(sigmas_s[timed])) if timed.any() else 0.0
            correlated = self.gauge_length_m * len(probes) / traverse.along_m[-1]
            move_m = moves.find_move(traverse, changes_s, sigma_s, correlated)
            if move_m is None and timed.sum() < _LEAST_TIMED * np.isfinite(then_s).sum():
                coarse_s = result.peak_s[probes] - peaks_s[traverse.probes] - then_s
                move_m = moves.find_move(traverse, coarse_s, sigma_s, correlated)
            if move_m is not None:
                return Move(well, move_m)
        return None

    def is_back(self, result: Comparison, before: Shifts, move: Move) -> bool:
        for well, channels in self._wells():
            if well == move.well:
                traverse, _ = self._traverse(channels, before)
                changes_s = self.changes_s(result, before)[channels[traverse.probes]]
                return moves.is_back(traverse, changes_s, move.move_m)
        return False

    def _wells(self) -> Iterator[tuple[str, Integers]]:
        usable = self.geometry.axial & (self.rows >= 0)
        for well in np.unique(self.geometry.wells[usable]).tolist():
            channels = np.flatnonzero(usable & (self.geometry.wells == well))
            if len(channels) > 1:
                yield well, channels

    def _traverse(self, channels: Integers, before: Shifts) -> tuple[Traverse, Floats]:
        rows = self.rows[channels]
        if (key := rows.tobytes()) not in self.moveouts:
            steps = self._compare(rows[:-1], self.baseline, rows[1:])
            self.moveouts[key] = steps.dt_s, np.append(np.nan, steps.peak_s)
        steps_s, peaks_s = self.moveouts[key]
        lengths_m = np.linalg.norm(np.diff(self.geometry.positions_m[channels], axis=0), axis=1)
        along_m = np.append(0, np.cumsum(np.maximum(lengths_m, _LEAST_STEP_M)))
        arrivals_s = moves.arrivals_from_steps(along_m, steps_s + np.diff(before.dt_s[rows]))
        depths_m = self.geometry.depths_m[channels]
        return Traverse(along_m, depths_m, arrivals_s, _probes(channels)), peaks_s

    def _compare(self, rows: Integers, monitor: Stack, channels: Integers) -> Comparison:
        quick = replace(self.parameters, refined=False)  # a move is far larger than its gain
        return comparing.compare_channels(
            self.executor, (self.baseline, rows), (monitor, channels), quick
        )


def _probes(channels: Integers) -> Integers:
    return evenly(np.arange(len(channels)), _MOST_PROBES)
