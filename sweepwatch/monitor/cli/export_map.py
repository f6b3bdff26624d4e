"""export --geojson."""

import json
from pathlib import Path

from sweepwatch.monitor.cli.output import show
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.files import replacing
from sweepwatch.monitor.web.field.geojson import feature_collection
from sweepwatch.monitor.web.field.record import FieldRecord


def export_map(site: Site, store: Store, time_ns: int, out: Path | None, as_json: bool) -> None:
    """To standard output, or to map.geojson in `out`."""
    collection = feature_collection(site, FieldRecord(site, store), time_ns)
    text = json.dumps(collection, allow_nan=False)
    if not out:
        print(text)
        return
    with replacing(path := out / "map.geojson") as file:
        file.write(text.encode())
    show([{"file": str(path), "features": len(collection["features"])}], as_json)
