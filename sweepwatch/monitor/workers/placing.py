"""Keeps a stream's channels paired with its baseline's by position, or says that they are not."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweepwatch.arrays import Integers, Mask
from sweepwatch.monitor.geophysics.active import moves, ties
from sweepwatch.monitor.geophysics.active.compare import Comparison, ShiftParameters
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.store import baseline_notes, baselines, changes
from sweepwatch.monitor.store.baseline_notes import FORMER_PLACES, PLACES
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.changes import Change
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.gathers import baseline_files
from sweepwatch.monitor.store.past_shifts import places_of, recent_shifts
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.monitor.workers.lineage import Lineage
from sweepwatch.monitor.workers.move_check import Move, MoveCheck, Moveouts


class Occasion(NamedTuple):
    """One shot on one stream."""

    time_ns: int
    geometry: Geometry
    parameters: ShiftParameters
    worked_on: Mask


class Placing:
    def __init__(self, store: Store, executor: Executor, run: int, lineage: Lineage) -> None:
        self._store, self._executor, self._run, self._lineage = store, executor, run, lineage
        self._moveouts: dict[tuple[int, Any], Moveouts] = {}

    def follow_start(
        self, baseline: Baseline, shape: dict[str, Any], offset: int, at: Occasion
    ) -> Baseline:
        """The record starts `offset` channels on. The site file may have been corrected for it."""
        for name in (PLACES, FORMER_PLACES) if offset else ():
            rows = self._rows(baseline, name, at.geometry)
            if rows is not None and np.median((rows - np.arange(len(rows)))[rows >= 0]) == offset:
                rows = np.arange(len(rows)) + offset
                rows[(rows < 0) | (rows >= baseline.layout["channels"])] = -1
                return self._renumber(baseline, name, rows, at, shape)
        return baseline

    def note_start(self, baseline: Baseline, first_m: float | None, time_ns: int) -> None:
        """Record each new stated start once. A baseline that had none takes the first it meets."""
        if first_m is None:
            return
        if "first_m" not in baseline.layout:
            baselines.amend(self._store, baseline.id, baseline.layout | {"first_m": first_m})
            return
        known = changes.every(self._store, self._run)
        own = [each for each in known if (each.kind, each.baseline) == ("matched", baseline.id)]
        move_m = round(first_m - baseline.layout["first_m"], 2)
        if move_m != (own[-1].move_m if own else 0):
            text = f"The record starts at {first_m:g} m of fibre. Channels are matched by position"
            where = time_ns, baseline.source, baseline.stream
            change = Change("matched", *where, text, baseline=baseline.id, move_m=move_m)
            changes.record(self._store, change, self._run)

    def follow(self, baseline: Baseline, shot: Stack, at: Occasion) -> Baseline | None:
        """The baseline that the shot's channels pair with, or None if they have moved off it.

        An edit of the site file may follow a move, or correct a survey. The shot says which.
        """
        folder = self._store.baseline_path(baseline.id)
        if (stored := baseline_notes.places(folder)) is None:
            baseline_notes.save_places(folder, stored := at.geometry)
        known = changes.open_move(self._store, baseline.id, self._run)
        before = self._before(baseline, known.sound_until_ns if known else at.time_ns, at)
        check = self._check(baseline, at)
        own = check.probe(shot)
        move = Move(known.well or "", known.move_m or 0) if known else check.find(own, before)
        if known and move and check.is_back(own, before, move):
            move = check.find(own, before)
        edited = not baseline_notes.same_places(stored, at.geometry)
        for name in (PLACES,) * edited + (FORMER_PLACES,) * bool(move):
            if (rows := self._rows(baseline, name, at.geometry)) is None:
                continue
            other = replace(check, rows=rows)
            paired = other.probe(shot)
            compared = (rows >= 0) & (rows != check.rows)
            changes_s = other.changes_s(paired, before), check.changes_s(own, before)
            better = moves.fits_better(*(each[compared] for each in changes_s))
            if better and not other.find(paired, before):
                return self._renumber(baseline, name, rows, at, {})
        if move:
            if not known:
                self._record(baseline, move, at.time_ns, at.time_ns)
            return None
        if known:
            where = at.time_ns, baseline.source, baseline.stream
            back = Change("moved_back", *where, "The channels are back", baseline=baseline.id)
            changes.record(self._store, back, self._run)
        if edited and np.isfinite(own.dt_s).any():
            baseline_notes.save_places(folder, stored, FORMER_PLACES)
            baseline_notes.save_places(folder, at.geometry)
        return baseline

    def stack_moved(
        self, baseline: Baseline, result: Comparison, first_ns: int, at: Occasion
    ) -> bool:
        """A move that is lost in one shot's noise may show in the stack since `first_ns`."""
        move = self._check(baseline, at).find(result, self._before(baseline, first_ns, at))
        if move:
            self._record(baseline, move, at.time_ns, first_ns)
        return bool(move)

    def _renumber(
        self, baseline: Baseline, name: str, rows: Integers, at: Occasion, shape: dict[str, Any]
    ) -> Baseline:
        """The places that were borne out stay with the old baseline, for its plots and reruns."""
        folder = self._store.baseline_path(baseline.id)
        if name != PLACES and (borne_out := baseline_notes.places(folder, name)):
            baseline_notes.save_places(folder, borne_out)
        return self._lineage.renumber(baseline, rows, at.geometry, at.time_ns, shape)

    def _record(self, baseline: Baseline, move: Move, time_ns: int, before_ns: int) -> None:
        way = "further along" if move.move_m > 0 else "less far along"
        text = (
            f"The channels{f' in {move.well}' if move.well else ''} seem to lie about "
            f"{float(f'{abs(move.move_m):.2g}'):g} m {way} the cable than in the baseline"
        )
        change = Change("moved", time_ns, baseline.source, baseline.stream, text)
        facts = replace(change, before_ns=before_ns, baseline=baseline.id, **move._asdict())
        changes.record(self._store, facts, self._run)

    def _before(self, baseline: Baseline, before_ns: int, at: Occasion) -> ties.Shifts:
        """The time shifts so far, less those of channels that were worked on."""
        unknown = np.full(baseline.layout["channels"], np.nan)
        found = recent_shifts(self._store, self._run, baseline, before_ns)
        dt_s, sigma_s = found or (unknown, unknown)
        return ties.Shifts(np.where(at.worked_on, np.nan, dt_s), sigma_s)

    def _rows(self, baseline: Baseline, name: str, geometry: Geometry) -> Integers | None:
        """Each channel's counterpart among the stored places, if any has another number."""
        stored = baseline_notes.places(self._store.baseline_path(baseline.id), name)
        if stored is None or baseline_notes.same_places(stored, geometry):
            return None
        rows = ties.pair_channels(places_of(stored), places_of(geometry))
        return rows if ((rows >= 0) & (rows != np.arange(len(rows)))).any() else None

    def _check(self, baseline: Baseline, at: Occasion) -> MoveCheck:
        return MoveCheck(
            self._executor,
            baseline_files(self._store.baseline_path(baseline.id)),
            at.parameters,
            at.geometry,
            baseline.layout.get("gauge_length_m", 0),
            np.arange(baseline.layout["channels"]),
            self._moveouts.setdefault((baseline.id, at.parameters), {}),
        )
