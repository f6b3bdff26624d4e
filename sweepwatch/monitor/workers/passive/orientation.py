"""Which way each sonde faces, from the direct P wave of the site's own shots."""

from collections.abc import Iterator

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.active.arrivals import pick_arrivals
from sweepwatch.monitor.geophysics.passive.direction import orient
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.gathers import GatherFile
from sweepwatch.monitor.workers.passive.wells import Well

_PULSE_S = 0.02
_LEAST_OFFSET_M = 10.0


def turns_of(site: Site, store: Store, well: Well) -> Floats | None:
    """The mean over every source with a baseline. None until there is one."""
    total = np.zeros(len(well.positions_m), complex)
    for source, file in _baselines(site, store, well) if well.string.three_component else ():
        if not file.exists or len(file.about().flags) <= well.channels.max():
            continue
        gather, rows = file.read(well.channels), well.string.rows
        east, north, down = (well.positions_m - site.source_position_m(source)).T
        motion, grid = gather.traces[rows], gather.grid
        lags_s = pick_arrivals(motion[:, 0], grid).direct_s
        first = (lags_s - _PULSE_S / 2) * grid.rate_hz + grid.lead
        turns = orient(motion, first, round(_PULSE_S * grid.rate_hz), np.arctan2(east, north))
        usable = (np.hypot(east, north) > _LEAST_OFFSET_M) & (down > 0) & np.isfinite(turns)
        usable &= ~gather.flags[rows].any(axis=1)
        total[usable] += np.exp(1j * turns[usable])
    return np.where(total != 0, np.angle(total), np.nan) if total.any() else None


def _baselines(site: Site, store: Store, well: Well) -> Iterator[tuple[str, GatherFile]]:
    """One for each source and sense of rotation."""
    for each in baselines.every(store):
        known = each.source in site.sources or each.source in site.listen
        if known and (each.stream, each.state) == (well.stream, "ready"):
            for folder in sorted(store.baseline_path(each.id).glob("*")):
                yield each.source, GatherFile(folder)
