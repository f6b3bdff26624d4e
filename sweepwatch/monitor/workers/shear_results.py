"""S-wave shifts by zone, for a source that turns both ways."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor

import numpy as np

from sweepwatch.arrays import Mask
from sweepwatch.monitor.geophysics.active.differential import Well
from sweepwatch.monitor.geophysics.active.sections import evenly
from sweepwatch.monitor.geophysics.active.shear import SHEAR_KINDS, shear_shifts
from sweepwatch.monitor.geophysics.active.zones import zone_values
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.processing import Zone
from sweepwatch.monitor.store import curves, measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement, Profile, Tags
from sweepwatch.monitor.workers.comparing import Stack, of_channels
from sweepwatch.monitor.workers.executor import run_one
from sweepwatch.monitor.workers.results import wells_of, zone_measurements

_MOST_CHANNELS = 32  # of a zone: more would lie within each other's gauge length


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
) -> Iterator[Measurement]:
    """On the `usable` channels of two stacks, with the time, tags and origin of `like`."""
    wells = wells_of(geometry, zones, 1)
    members = {name: zone.channels(geometry) & usable for name, zone in zones.items()}
    for well in np.unique(geometry.wells).tolist():
        inside = {name: channels & (geometry.wells == well) for name, channels in members.items()}
        inside = {name: channels for name, channels in inside.items() if channels.any()}
        if not inside:
            continue
        whole = wells.get(well)
        parts = *inside.values(), *([whole.reference & usable] if whole else [])
        rows = np.unique(
            np.hstack([evenly(np.flatnonzero(each), _MOST_CHANNELS) for each in parts])
        )
        matched_on = whole and Well(whole.channels[rows], whole.reference[rows], whole.axial[rows])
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
            yield from zone_measurements(kinds, like.time_ns, where, like.origin)
