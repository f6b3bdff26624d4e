"""Whether each source's weather can be matched away, as far as the site file says."""

from collections.abc import Iterator

import numpy as np

from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.listening import ListenedSource, streams_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.sources import Source
from sweepwatch.monitor.workers.numbering import processing_of
from sweepwatch.monitor.workers.results import wells_of

# The reference's mean depth over the offset. On full-wave earths, rain left 9 µs above the seal at
# 0.8, 13 µs at 0.65 and 20 µs at 0.5.
_LEAST_STEEPNESS = 0.75
_DEEPEST_SOURCE_M = 30  # the thickest weathered layer that is usual; a deeper source is under it


def reference_doubts(site: Site) -> Iterator[tuple[str, str]]:
    """Each with the key of the site file that it is under."""
    names = [name for name, zone in site.zones.items() if zone.role == "reference"]
    sources: dict[str, Source | ListenedSource] = {**site.sources, **site.listen}
    for name, source in sources.items():
        if not names or getattr(source, "z_m", 0) > _DEEPEST_SOURCE_M:
            continue
        if processing_of(site, name).window_s:
            detail = f"{name} has a window_s, so it is not matched, and rain can bias its shifts"
            yield "processing.window_s", detail
        for stream in streams_of(name, site.listen, site.streams):
            geometry = geometry_of(site.streams[stream])
            for label, well in wells_of(geometry, site.zones, 1).items():
                if not (own := well.reference & well.channels).any():
                    continue
                x_m, y_m, depth_m = geometry.positions_m[own].mean(axis=0)
                offset_m = np.hypot(x_m - source.x_m, y_m - source.y_m)
                if depth_m < _LEAST_STEEPNESS * offset_m:
                    detail = (
                        f"the reference in {label or stream} is too shallow for {name}, at an "
                        f"offset of {offset_m:.0f} m: rain will leave a bias in the shifts. Its "
                        f"middle is at {depth_m:.0f} m, and should be below "
                        f"{_LEAST_STEEPNESS * offset_m:.0f} m"
                    )
                    yield f"zones.{names[0]}", detail
