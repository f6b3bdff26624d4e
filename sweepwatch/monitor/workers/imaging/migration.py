"""One source's stacks on one line of sensors, as a migrated section."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import structlog

from sweepwatch.drivers.formats.depth_section import write_depth_section
from sweepwatch.drivers.tables.layers import Layers, read_layers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.compare import ShiftParameters
from sweepwatch.monitor.geophysics.active.differential import Well, match_well
from sweepwatch.monitor.geophysics.imaging.first_breaks import pick_first_breaks
from sweepwatch.monitor.geophysics.imaging.layer_fit import fit_layers
from sweepwatch.monitor.geophysics.imaging.levels import MIN_LEVELS, MIN_RAY_SLOPE
from sweepwatch.monitor.geophysics.migration import time_lapse
from sweepwatch.monitor.geophysics.migration.images import MigratedSection
from sweepwatch.monitor.geophysics.migration.spread import Sensors, WellSpread, spread_of
from sweepwatch.monitor.geophysics.migration.travel_times import VelocityModel
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.measurements import Tags
from sweepwatch.monitor.store.reflections import packed
from sweepwatch.monitor.workers import comparing
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.imaging import vsp
from sweepwatch.monitor.workers.imaging.results import JobResult, as_png
from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks, lines_of

log = structlog.get_logger()

# Chosen.
BURIED_M = 10.0  # a source or a sensor below this is in a well
_STEEPEST_COSINE = 0.5  # a fibre flatter than 60° from vertical hears little that comes from below
_MOST_WANDER = 3  # times its depth: sensors that name no well and lie further apart are several
_DEPTH_OVER_WELL = 1.5  # how deep a section goes


@dataclass(frozen=True)
class Pair:
    """A source and a line of sensors, with all that is known of them before any shot."""

    source_m: tuple[float, float, float]
    line: ReceiverLine
    sensors: Sensors
    layers: Layers | None
    interval_m: float = 20.0  # of the velocities, where there are no `layers`

    def tags(self, source: str, stream: str) -> Tags:
        well = {"well": self.line.well} if self.line.well else {}
        return {"source": source, "stream": stream, "sensor": self.line.sensor, **well}

    @property
    def picked(self) -> ReceiverLine:
        """Where first breaks are picked. Flat rays would spoil a fit, but not a given model."""
        steep = vsp.steep_part(self.line, self.source_m)
        return self.line if self.layers and vsp.level_count(steep) < MIN_LEVELS else steep


def layers_of(site: Site) -> Layers | None:
    """Read again only if the file has changed. One that cannot be read is done without."""
    try:
        changed_ns = site.layers.stat().st_mtime_ns if site.layers else 0
    except OSError:
        changed_ns = 0
    return _layers(site.layers, site.layers_columns, changed_ns) if site.layers else None


@lru_cache(maxsize=1)
def _layers(path: Path, columns: tuple[str, ...], _changed_ns: int) -> Layers | None:
    try:
        return read_layers(path, columns)
    except InputError as error:
        log.error("velocities will come from the first breaks", reason=str(error))
        return None


def pairs_of(
    geometry: Geometry,
    source_m: tuple[float, float, float],
    wells: Mapping[str, Well],
    layers: Layers | None,
) -> list[Pair]:
    """The lines of a stream on which this source's reflections can be imaged."""
    found = []
    for line in lines_of(geometry, unnamed=True) if source_m[2] <= BURIED_M else ():
        steep = np.abs(geometry.axes[line.channels, 2]) >= _STEEPEST_COSINE
        line = line.select(steep & (line.positions_m[:, 2] > source_m[2]))
        if len(line.channels) >= MIN_LEVELS and (line.well or _is_one_well(line)):
            own = geometry.axes[line.channels], wells[line.well].reference[line.channels]
            sensors = Sensors(line.sensor, line.channels, line.positions_m, *own)
            found.append(Pair(source_m, line, sensors, layers))
    return [pair for pair in found if vsp.level_count(pair.picked) >= MIN_LEVELS]


def _is_one_well(line: ReceiverLine) -> bool:
    path_m = np.linalg.norm(np.diff(line.positions_m, axis=0), axis=1).sum()
    depths_m = line.positions_m[:, 2]
    return bool(depths_m[-1] > BURIED_M and path_m <= _MOST_WANDER * np.ptp(depths_m))


def prepare(pair: Pair, baseline: comparing.Stack) -> WellSpread:
    """Pick the baseline's first breaks, and fit velocities to them unless layers are given."""
    if (count := vsp.level_count(pair.picked)) < MIN_LEVELS:
        raise InputError(
            f"only {count} levels are {MIN_RAY_SLOPE:g} times as deep as the source is far; "
            f"velocities need {MIN_LEVELS}, or a table of layers"
        )
    [record] = vsp.level_records(SourceStacks(pair.source_m, baseline, {}), pair.picked)
    picks = pick_first_breaks(record)
    if pair.layers:
        tops_m, vp_m_s = pair.layers.tops_m, pair.layers.vp_m_s
    else:
        fitted = fit_layers(picks, pair.interval_m)
        tops_m, vp_m_s = fitted.edges_m[:-1] + pair.source_m[2], fitted.velocity_m_s
    model = VelocityModel(tuple(tops_m.tolist()), tuple(vp_m_s.tolist()))
    return spread_of(pair.source_m, pair.sensors, record, picks, model)


def image_section(
    stacks: SourceStacks,
    pair: Pair,
    well: Well,
    bottom_m: float = 0.0,
    rows_a_wavelength: float = time_lapse.ROWS_A_WAVELENGTH,
) -> MigratedSection:
    """Down to `bottom_m`, or half as deep again as the well if that is more."""
    if not stacks.monitor:
        raise InputError("there is no shot yet to compare with the baseline")
    spread = prepare(pair, stacks.baseline)
    top_m, deepest_m = pair.source_m[2], float(spread.depths_m.max())
    bottom_m = max(bottom_m, top_m + _DEPTH_OVER_WELL * (deepest_m - top_m))
    operator = time_lapse.operator_for(spread, top_m, bottom_m, rows_a_wavelength)
    own = np.flatnonzero(well.channels | well.reference)
    first, later = (comparing.of_channels(each, own) for each in (stacks.baseline, stacks.monitor))
    raw = comparing.compare_channels(
        InlineExecutor(), (stacks.baseline, own), (stacks.monitor, own), ShiftParameters()
    )
    well = Well(well.channels[own], well.reference[own], well.axial[own])
    if matched := match_well(first, later, raw, well, operator.length_s):
        rows, sections = matched
        if found := time_lapse.migrate(operator, own[rows], sections):
            if not found.image.seen.any():
                raise InputError("the records are too short to hold any reflection")
            return found.section()
    raise InputError(
        "the shots cannot be matched: too few channels at the reference depths have a time shift, "
        "or the records hold no noise ahead of their arrivals"
    )


def job(stacks: SourceStacks, pair: Pair, well: Well, bottom_m: float) -> JobResult:
    from sweepwatch.monitor.figures.migration import draw_section

    section = image_section(stacks, pair, well, bottom_m)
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
