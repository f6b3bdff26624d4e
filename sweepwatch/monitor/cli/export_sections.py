"""export --sections."""

from pathlib import Path
from urllib.parse import quote

from sweepwatch.monitor.cli.output import Row
from sweepwatch.monitor.store import products, reflections
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import key_of
from sweepwatch.monitor.workers.imaging.migration import write_segy
from sweepwatch.timebase import format_time


def export_sections(store: Store, time_ns: int, out: Path) -> list[Row]:
    """A folder for each source and line of sensors."""
    made = products.find(store, reflections.SECTION, stop_ns=time_ns)
    rows: list[Row] = []
    for tags in {key_of(each.tags): each.tags for each in made}.values():
        if found := reflections.section_at(store, tags, time_ns):
            names = (tags.get(key, "") for key in ("source", "stream", "well", "sensor"))
            write_segy(found.section, folder := out / quote("_".join(names), safe=""))
            rows.append({"folder": str(folder), "time": format_time(found.time_ns), **tags})
    return rows
