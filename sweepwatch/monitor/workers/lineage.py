"""How one baseline follows another: anew, tied, with some channels replaced, or renumbered.

A derived baseline is a baseline of its own, in the site file's numbering and advanced by the time
shifts so far. Whatever reads baselines can therefore go on comparing channel with channel.
"""

import shutil
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.kinds import DIFFERENTIAL
from sweepwatch.monitor.geophysics.active import ties
from sweepwatch.monitor.geophysics.active.compare import ShiftParameters
from sweepwatch.monitor.geophysics.active.matched_ties import (
    InBaselineWeather,
    soil_filters,
    with_differential,
)
from sweepwatch.monitor.geophysics.active.pipeline import GatherSource
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.store import baseline_notes, baselines, changes, shots
from sweepwatch.monitor.store.baselines import Baseline, Member
from sweepwatch.monitor.store.changes import Change
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.files import sync
from sweepwatch.monitor.store.gathers import baseline_files
from sweepwatch.monitor.store.measurements import FIRST_NS
from sweepwatch.monitor.store.past_shifts import last_known_shifts, places_of, recent_shifts
from sweepwatch.monitor.workers import comparing, legacy_scale
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.monitor.workers.executor import run_one

_SAME_SPACING = 0.002  # a start that is right leaves 2 m of error after a kilometre


class Lineage:
    """Each step is whole or not at all, and a shot that is done again finds it done."""

    def __init__(self, store: Store, executor: Executor, run: int, ties_only: bool = False) -> None:
        """With `ties_only`, an order to start again from zero is passed over."""
        self._store, self._executor, self._run, self._ties_only = store, executor, run, ties_only

    def in_force(self, source: str, stream: str, time_ns: int) -> Baseline | None:
        """The baseline for a shot, unless a new one was asked for by then."""
        baseline = baselines.current(self._store, source, stream, self._run)
        if baseline and any(
            order.channels is None or baseline.state == "collecting"
            for order in self.orders(baseline, time_ns)
        ):
            baselines.retire(self._store, source, stream, self._run)
            return None
        return baseline

    def orders(self, baseline: Baseline, time_ns: int) -> list[Change]:
        """Those that have fallen due since the baseline was made."""
        where = baseline.source, baseline.stream
        found = changes.orders(self._store, *where, baseline.settled_ns, time_ns)
        return [order for order in found if order.tie or not self._ties_only]

    def predecessor(self, source: str, stream: str) -> Baseline | None:
        complete = [
            each
            for each in baselines.every(self._store, self._run)
            if (each.source, each.stream, each.state) == (source, stream, "retired") and each.shots
        ]
        return max(complete, key=lambda each: each.id, default=None)

    def awaits_runs(
        self, source: str, stream: str, shape: dict[str, Any], geometry: Geometry, time_ns: int
    ) -> bool:
        """Whether a tie would be made at wrong positions: the spacing is new, and they are not."""
        parent = self.predecessor(source, stream)
        if parent is None or not _asks_for_a_tie(self.orders(parent, time_ns)):
            return False
        return _respaced(parent, shape) and _agree(self._places(parent, shape, geometry), geometry)

    def begin(self, source: str, stream: str, time_ns: int, layout: dict[str, Any]) -> Baseline:
        """A shot that comes late begins it too, and must not leave the order for it unmet."""
        last = shots.latest(self._store, source, run=self._run)
        until_ns = max(time_ns, last[0].time_ns + 1 if last else FIRST_NS)
        if late := changes.orders(self._store, source, stream, time_ns, until_ns):
            layout = layout | {"settled_ns": max(order.time_ns for order in late)}
        return baselines.begin(self._store, source, stream, time_ns, layout, self._run)

    def stack_up(self, baseline: Baseline, stack: Stack, geometry: Geometry) -> Baseline:
        """Write a new baseline's files, tied to the last one if that was asked for."""
        folder = self._store.baseline_path(baseline.id)
        shutil.rmtree(folder, ignore_errors=True)
        parent = self.predecessor(baseline.source, baseline.stream)
        carried = self._carried(parent, baseline, geometry) if parent else None
        if parent and carried:
            stacked = self._stacked(baseline, stack)
            advanced = {s: ties.Advanced(each, carried.dt_s) for s, [each] in stacked.items()}
            self._write(folder, advanced, stacked, geometry, carried.sigma_s)
            self._clear_scratch(baseline)
            layout = baseline.layout | {"parent": parent.id, "datum": parent.datum}
            baselines.amend(self._store, baseline.id, layout)
            return replace(baseline, layout=layout)
        comparing.write_baseline(self._executor, stack, folder)
        baseline_notes.save_places(folder, geometry)
        return baseline

    def splice(
        self,
        baseline: Baseline,
        orders: Sequence[Change],
        members: Sequence[Member],
        stack: Stack,
        geometry: Geometry,
        time_ns: int,
        parameters: ShiftParameters,
    ) -> Baseline:
        """Give the channels that were worked on a new baseline, and leave the others theirs."""
        folder, places = self._store.baseline_path(baseline.id), places_of(geometry)
        old, new = baseline_files(folder), self._stacked(baseline, stack)
        replaced = worked_on(orders, len(geometry.wells))
        before_ns = min(order.sound_until_ns for order in orders)
        unknown = np.full(len(replaced), np.nan)
        before = last_known_shifts(self._store, self._run, baseline, before_ns, places)
        before = before or ties.Shifts(unknown, unknown)
        [now] = comparing.compare_stacks(self._executor, old, [new], parameters)
        carried = ties.carry_shifts(before, places, places)
        then_s = before.dt_s if np.isfinite(before.dt_s).any() else carried.dt_s
        changes_s, filters = now.dt_s - then_s, []
        if not parameters.window_s:
            filters = run_one(self._executor, soil_filters, old, new, now, places, replaced)
            carried = ties.carry_shifts(
                self._matched(baseline, before_ns, before, places), places, places
            )
        dt_s = carried.dt_s + ties.change_from_above(places, changes_s, replaced)
        so_far_s = np.where(np.isfinite(changes_s), carried.dt_s + changes_s, now.dt_s)
        for each in filters:  # which take out their neighbours' shift themselves
            dt_s[each.channels] -= np.median(so_far_s[each.neighbours])
        # A sense that has not come again has no baseline on these channels.
        lacking = np.where(replaced, -1, np.arange(len(replaced)))
        spliced: dict[int, GatherSource] = {
            sense: ties.Spliced(
                file, ties.Advanced(InBaselineWeather(new[sense][0], filters), dt_s), replaced
            )
            if sense in new
            else ties.Renumbered(file, lacking)
            for sense, [file] in old.items()
        }
        earlier_s = baseline_notes.tie_sigma_s(folder)
        sigma_s = np.where(replaced, carried.sigma_s, 0 if earlier_s is None else earlier_s)
        layout = {
            "settled_ns": max(order.time_ns for order in orders),
            "numbered_ns": baseline.numbered_ns,
        }
        stacked = list(dict.fromkeys([*baseline.shots, *(member.shot for member in members)]))
        with_shots = replace(baseline, shots=stacked)
        return self._derive(with_shots, spliced, geometry, sigma_s, time_ns, layout, None)

    def renumber(
        self,
        baseline: Baseline,
        rows: Integers,
        geometry: Geometry,
        time_ns: int,
        shape: Mapping[str, Any],
    ) -> Baseline:
        """The same baseline, in which channel i is what was channel `rows[i]`."""
        folder = self._store.baseline_path(baseline.id)
        moved = {s: ties.Renumbered(file, rows) for s, [file] in baseline_files(folder).items()}
        if (sigma_s := baseline_notes.tie_sigma_s(folder)) is not None:
            sigma_s = sigma_s[rows]
        layout = {**shape, "settled_ns": baseline.settled_ns, "numbered_ns": time_ns}
        text = (
            f"The site file renumbers the channels. {np.count_nonzero(rows >= 0)} of {len(rows)} "
            "are matched with the baseline by position"
        )
        change = Change("matched", time_ns, baseline.source, baseline.stream, text)
        return self._derive(baseline, moved, geometry, sigma_s, time_ns, layout, change)

    def _carried(
        self, parent: Baseline, baseline: Baseline, geometry: Geometry
    ) -> ties.Shifts | None:
        orders = self.orders(parent, baseline.settled_ns)
        if not _asks_for_a_tie(orders):
            return None
        move = changes.open_move(self._store, parent.id, self._run)
        before_ns = min(each.sound_until_ns for each in (*orders, *([move] if move else [])))
        stored = self._places(parent, baseline.layout, geometry)
        if stored is None and parent.layout["channels"] == len(geometry.wells):
            stored = geometry
        if stored:  # so that its profiles are drawn at their own depths
            baseline_notes.save_places(self._store.baseline_path(parent.id), stored)
        old = places_of(stored) if stored else None
        before = old and last_known_shifts(self._store, self._run, parent, before_ns, old)
        if old and before:
            before = self._matched(parent, before_ns, before, old)
            return ties.carry_shifts(before, old, places_of(geometry))
        text = "It could not be tied, and starts from zero: the old one's time shifts are gone"
        where = baseline.time_ns, baseline.source, baseline.stream
        changes.record(self._store, Change("matched", *where, text), self._run)
        return None

    def _places(self, parent: Baseline, shape: dict[str, Any], now: Geometry) -> Geometry | None:
        """Of its channels. The site file may have been edited a shot before the spacing changed."""
        folder = self._store.baseline_path(parent.id)
        stored = baseline_notes.places(folder)
        if _respaced(parent, shape) and _agree(stored, now):
            return baseline_notes.places(folder, baseline_notes.FORMER_PLACES) or stored
        return stored

    def _derive(
        self,
        parent: Baseline,
        stacks: Mapping[int, GatherSource],
        geometry: Geometry,
        sigma_s: Floats | None,
        time_ns: int,
        layout: dict[str, Any],
        change: Change | None,
    ) -> Baseline:
        store, written = self._store, self._scratch(parent) / "derived"
        shutil.rmtree(written, ignore_errors=True)
        old = baseline_files(store.baseline_path(parent.id))
        self._write(written, stacks, old, geometry, sigma_s)
        layout = parent.layout | layout | {"parent": parent.id, "datum": parent.datum}
        with store.transaction():
            baselines.retire(store, parent.source, parent.stream, self._run)
            made = baselines.begin(store, parent.source, parent.stream, time_ns, layout, self._run)
            baselines.complete(store, made.id, parent.shots)
            if change:
                changes.record(store, change, self._run)
            else:  # the shots since the work stay in the rolling stack
                baselines.copy_gathers(store, parent.id, made.id, made.settled_ns)
            shutil.rmtree(folder := store.baseline_path(made.id), ignore_errors=True)
            written.rename(folder)
            sync(folder.parent)
        self._clear_scratch(parent)
        return replace(made, state="ready", shots=parent.shots)

    def _write(
        self,
        folder: Path,
        stacks: Mapping[int, GatherSource],
        like: Stack,
        geometry: Geometry,
        sigma_s: Floats | None,
    ) -> None:
        comparing.write_derived(self._executor, stacks, like, len(geometry.wells), folder)
        baseline_notes.save_places(folder, geometry)
        if sigma_s is not None:
            baseline_notes.save_tie_sigma(folder, sigma_s)

    def _matched(
        self, baseline: Baseline, before_ns: int, raw: ties.Shifts, places: ties.Places
    ) -> ties.Shifts:
        differential = recent_shifts(self._store, self._run, baseline, before_ns, DIFFERENTIAL)
        return with_differential(raw, differential, places)

    def _stacked(self, baseline: Baseline, stack: Stack) -> Stack:
        self._clear_scratch(baseline)
        folder = self._scratch(baseline) / "stack"
        comparing.write_baseline(self._executor, stack, folder, durable=False)
        return baseline_files(folder)

    def _scratch(self, baseline: Baseline) -> Path:
        return self._store.baseline_path(baseline.id).with_suffix(".partial")

    def _clear_scratch(self, baseline: Baseline) -> None:
        shutil.rmtree(self._scratch(baseline), ignore_errors=True)


def worked_on(orders: Sequence[Change], count: int) -> Mask:
    channels = np.zeros(count, bool)
    for order in orders:
        channels[slice(*order.channels or (0, count))] = True
    return channels


def _asks_for_a_tie(orders: Sequence[Change]) -> bool:
    """The last order for the whole stream decides."""
    return next((order.tie for order in reversed(orders) if order.channels is None), False)


def _respaced(parent: Baseline, shape: dict[str, Any]) -> bool:
    old_m = legacy_scale.corrected_layout(parent.layout, shape).get("spacing_m")
    return bool(old_m and abs(shape.get("spacing_m", old_m) / old_m - 1) > _SAME_SPACING)


def _agree(first: Geometry | None, second: Geometry) -> bool:
    """Whether they place the channels that both have, and place them alike."""
    if first is None:
        return False
    count = min(len(first.wells), len(second.wells))
    old_m, new_m = first.positions_m[:count], second.positions_m[:count]
    return bool(np.isfinite(old_m).any()) and np.array_equal(old_m, new_m, equal_nan=True)
