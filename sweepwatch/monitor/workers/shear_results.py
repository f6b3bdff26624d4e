"""S-wave shifts by zone, for a source that turns both ways."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.kinds import WEATHER
from sweepwatch.monitor.geophysics.active.differential import Well
from sweepwatch.monitor.geophysics.active.sections import evenly
from sweepwatch.monitor.geophysics.active.shear import SHEAR_KINDS, shear_shifts
from sweepwatch.monitor.geophysics.active.ties import of_channels
from sweepwatch.monitor.geophysics.active.zones import zone_values
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.processing import Zone
from sweepwatch.monitor.store import changes, curves, measurements
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement, Profile, Tags
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.monitor.workers.executor import run_one
from sweepwatch.monitor.workers.results import wells_of, zone_measurements

_MOST_CHANNELS = 32  # of a zone: more would lie within each other's gauge length
_TIE = "shear_tie"  # in a value's origin: the baseline's `settled_ns`, what was added, and its σ


@dataclass(frozen=True)
class Tie:
    """A tie advances a baseline's traces by their P shifts, which S does not share.

    So each S series is levelled instead: its first value after the tie is its last one before.
    """

    store: Store
    run: int
    baseline: Baseline
    sigma_s: Floats | None  # each channel's: 0 if it is not tied, and None if none is

    def alike(self, channels: Mask) -> Mask:
        """The tied ones or the others, whichever are more: no one level serves both."""
        tied = self._tied(channels)
        return tied if tied.sum() > channels.sum() / 2 else channels & ~tied

    def holds(self, channels: Mask) -> bool:
        return bool(self._tied(channels).any())

    def levelled(self, now: Measurement) -> Measurement:
        if now.value is None or now.kind == SHEAR_KINDS[WEATHER]:
            return now
        settled_ns, last = self.baseline.settled_ns, self._last(now, now.time_ns)
        tie = last.origin.get(_TIE) if last else None
        if not tie or tie[0] != settled_ns:
            if last:
                where = self.baseline.source, self.baseline.stream
                orders = changes.orders(self.store, *where, last.time_ns, settled_ns)
                last = self._last(now, min([now.time_ns, *(o.sound_until_ns for o in orders)]))
            then_s, sigma_s = (last.value or 0, last.sigma or 0) if last else (0, 0)
            tie = [settled_ns, then_s - now.value, float(np.hypot(sigma_s, now.sigma or 0))]
        sigma_s, origin = float(np.hypot(now.sigma or 0, tie[2])), {**now.origin, _TIE: tie}
        return replace(now, value=now.value + tie[1], sigma=sigma_s, origin=origin)

    def _tied(self, channels: Mask) -> Mask:
        return channels & (self.sigma_s is not None and self.sigma_s > 0)

    def _last(self, now: Measurement, before_ns: int) -> Measurement | None:
        """The last value of its series, if that counts from the same baseline."""
        for series in measurements.find_series(self.store, now.kind, now.tags, False, self.run):
            times_ns = curves.good_times_ns(self.store, series, stop_ns=before_ns, most=1)
            if series.tags == now.tags and times_ns:
                last = curves.latest(self.store, series, times_ns[0] + 1)
                if (
                    last
                    and last.origin.get("datum", last.origin["baseline"]) == self.baseline.datum
                ):
                    return last
        return None


def is_due(store: Store, run: int, tags: Tags, first_ns: int) -> bool:
    """Once for each wholly new stack, whose first shot is at `first_ns`. No alert waits for S."""
    found = measurements.find_series(store, SHEAR_KINDS["dt_s"], tags, False, run)
    latest = (curves.latest(store, series) for series in found)
    return all(each is None or each.time_ns < first_ns for each in latest)


def shear_measurements(
    executor: Executor,
    stacks: tuple[Stack, Stack],
    zones: Mapping[str, Zone],
    geometry: Geometry,
    usable: Mask,
    correlated: float,
    like: Measurement | Profile,
    tie: Tie,
) -> Iterator[Measurement]:
    """On the `usable` channels of two stacks, with the time, tags and origin of `like`."""
    wells = wells_of(geometry, zones, 1)
    members = {name: zone.channels(geometry) & usable for name, zone in zones.items()}
    for well in np.unique(geometry.wells).tolist():
        inside = {name: channels & (geometry.wells == well) for name, channels in members.items()}
        inside = {name: tie.alike(channels) for name, channels in inside.items() if channels.any()}
        if not inside:
            continue
        whole = wells.get(well)
        reference = tie.alike(usable & (whole is not None and whole.reference))
        chosen = [evenly(np.flatnonzero(c), _MOST_CHANNELS) for c in (*inside.values(), reference)]
        rows = np.unique(np.concatenate(chosen))
        matched_on = whole and Well(whole.channels[rows], reference[rows], whole.axial[rows])
        baseline, monitor = (of_channels(stack, rows) for stack in stacks)
        raw, differential = run_one(
            executor, shear_shifts, baseline, monitor, len(rows), matched_on
        )
        for name, channels in inside.items():
            shared = max(correlated * channels[rows].sum() / channels.sum(), 1)
            means = zone_values(raw, channels[rows], shared)
            if differential and zones[name].role != "reference":
                means |= differential.zone_values(channels[rows])
            where = {**like.tags, "zone": name, **({"well": well} if well else {})}
            kinds = {own: means[kind] for kind, own in SHEAR_KINDS.items() if kind in means}
            found = zone_measurements(kinds, like.time_ns, where, like.origin)
            yield from map(tie.levelled, found) if tie.holds(channels | reference) else found
