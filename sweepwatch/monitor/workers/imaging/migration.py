"""One source's stacks on one line of sensors, as a migrated section."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import structlog

from sweepwatch.drivers.formats.depth_section import write_depth_section
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.differential import Well
from sweepwatch.monitor.geophysics.imaging.levels import MIN_LEVELS
from sweepwatch.monitor.geophysics.migration.images import MigratedSection
from sweepwatch.monitor.geophysics.migration.offset_vsp import OffsetVsp, image_section
from sweepwatch.monitor.geophysics.migration.spread import Sensors
from sweepwatch.monitor.geophysics.migration.travel_times import VelocityModel
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.one_well import velocity_model
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.measurements import Tags
from sweepwatch.monitor.store.reflections import packed
from sweepwatch.monitor.workers.imaging.results import JobResult, as_png
from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks, lines_of

log = structlog.get_logger()

# Chosen.
BURIED_M = 10.0  # a source or a sensor below this is in a well
_MOST_WANDER = 3  # times its depth: sensors that name no well and lie further apart are several


@dataclass(frozen=True)
class Pair:
    """A site's source, and a line of its sensors."""

    line: ReceiverLine
    vsp: OffsetVsp

    def tags(self, source: str, stream: str) -> Tags:
        well = {"well": self.line.well} if self.line.well else {}
        return {"source": source, "stream": stream, "sensor": self.line.sensor, **well}


def layers_of(site: Site) -> VelocityModel | None:
    """Read again only if the file has changed. One that cannot be read is done without."""
    try:
        changed_ns = site.layers.stat().st_mtime_ns if site.layers else 0
    except OSError:
        changed_ns = 0
    return _layers(site.layers, site.layers_columns, changed_ns) if site.layers else None


@lru_cache(maxsize=1)
def _layers(path: Path, columns: tuple[str, ...], _changed_ns: int) -> VelocityModel | None:
    try:
        return velocity_model(path, columns)
    except InputError as error:
        log.error("velocities will come from the first breaks", reason=str(error))
        return None


def pairs_of(
    geometry: Geometry,
    source_m: tuple[float, float, float],
    wells: Mapping[str, Well],
    model: VelocityModel | None,
) -> list[Pair]:
    """The lines of a stream on which this source's reflections can be imaged."""
    found = []
    for line in lines_of(geometry, unnamed=True) if source_m[2] <= BURIED_M else ():
        own = geometry.axes[line.channels], wells[line.well].reference[line.channels]
        sensors = Sensors(line.sensor, line.channels, line.positions_m, *own).under(source_m[2])
        line, vsp = (
            line.select(np.isin(line.channels, sensors.channels)),
            OffsetVsp(source_m, sensors, model),
        )
        if vsp.picked.level_count >= MIN_LEVELS and (line.well or _is_one_well(line)):
            found.append(Pair(line, vsp))
    return found


def _is_one_well(line: ReceiverLine) -> bool:
    path_m = np.linalg.norm(np.diff(line.positions_m, axis=0), axis=1).sum()
    depths_m = line.positions_m[:, 2]
    return bool(depths_m[-1] > BURIED_M and path_m <= _MOST_WANDER * np.ptp(depths_m))


def job(stacks: SourceStacks, pair: Pair, well: Well, bottom_m: float) -> JobResult:
    from sweepwatch.monitor.figures.migration import draw_section

    if not stacks.monitor:
        raise InputError("there is no shot yet to compare with the baseline")
    section = image_section(pair.vsp, stacks.baseline, stacks.monitor, well, bottom_m)
    facts, arrays = packed(section)
    return JobResult(facts, [], arrays, as_png(partial(draw_section, section)))


def write_segy(section: MigratedSection, folder: Path, prefix: str = "") -> list[Path]:
    """A file for each image. The monitor's is the matched baseline's plus the change."""
    images = {"baseline": section.baseline, "monitor": section.baseline + section.change}
    images |= {name: getattr(section, name) for name in ("change", "noise", "illumination")}
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{prefix}{name}.sgy" for name in images]
    for path, (name, image) in zip(paths, images.items(), strict=True):
        title = f"SWEEPWATCH MIGRATED SECTION: {name.upper()}"
        write_depth_section(path, image, section.z_m, *section.plan_m(), title)
    return paths
