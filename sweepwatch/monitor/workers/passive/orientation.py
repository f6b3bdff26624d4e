"""Which way each sonde faces, from the baselines of the site's own shots."""

from collections.abc import Iterator

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.passive.direction import orient_sensors
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.gathers import GatherFile
from sweepwatch.monitor.workers.passive.wells import MonitoredWell


def sensor_azimuths(site: Site, store: Store, well: MonitoredWell) -> Floats | None:
    """Of each level's north component, in radians. None until a source has a baseline."""
    if not well.array.three_component:
        return None
    return orient_sensors(well.array, _baselines(site, store, well))


def _baselines(site: Site, store: Store, well: MonitoredWell) -> Iterator[tuple[Gather, Floats]]:
    """For each source and sense of rotation: the well's gather, and its levels' offsets."""
    for each in baselines.every(store):
        known = each.source in site.sources or each.source in site.listen
        if known and (each.stream, each.state) == (well.stream, "ready"):
            for folder in sorted(store.baseline_path(each.id).glob("*")):
                file = GatherFile(folder)
                if file.exists and len(file.header().flags) > well.channels.max():
                    offsets_m = well.positions_m - site.source_position_m(each.source)
                    yield file.read(well.channels), offsets_m
