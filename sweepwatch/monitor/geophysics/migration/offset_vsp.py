"""From the stacks of one source and one well to their migrated section."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.compare import Comparison, ShiftParameters
from sweepwatch.monitor.geophysics.active.differential import Well, match_well
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.active.pipeline import Shots
from sweepwatch.monitor.geophysics.active.ties import of_channels
from sweepwatch.monitor.geophysics.imaging import levels
from sweepwatch.monitor.geophysics.imaging.first_breaks import pick_first_breaks
from sweepwatch.monitor.geophysics.imaging.layer_fit import fit_layers
from sweepwatch.monitor.geophysics.imaging.levels import MIN_LEVELS, MIN_RAY_SLOPE
from sweepwatch.monitor.geophysics.imaging.whitening import whiten
from sweepwatch.monitor.geophysics.migration import time_lapse
from sweepwatch.monitor.geophysics.migration.images import MigratedSection
from sweepwatch.monitor.geophysics.migration.spread import Sensors, WellSpread, spread_of
from sweepwatch.monitor.geophysics.migration.travel_times import VelocityModel
from sweepwatch.quality import Quality

# A cell's value then misses its cycle's crest by under 3%, so the strongest cell is the right one.
FINE_ROWS_A_WAVELENGTH = 28
_DEPTH_OVER_WELL = 1.5  # how deep a section goes


@dataclass(frozen=True)
class OffsetVsp:
    """A source and a well's sensors, with all that is known of them before any shot."""

    source_m: tuple[float, float, float]
    sensors: Sensors
    model: VelocityModel | None = None
    interval_m: float = 20.0  # of the velocities, where there is no `model`

    @property
    def picked(self) -> Sensors:
        """Where first breaks are picked. Flat rays would spoil a fit, but not a given model."""
        steep = self.sensors.select(levels.is_steep(self.sensors.positions_m - self.source_m))
        return self.sensors if self.model and steep.level_count < MIN_LEVELS else steep


def prepare(vsp: OffsetVsp, baseline: Shots) -> WellSpread:
    """Pick the baseline's first breaks, and fit velocities to them unless a model is given."""
    picked = vsp.picked
    if picked.level_count < MIN_LEVELS:
        raise InputError(
            f"only {picked.level_count} levels are {MIN_RAY_SLOPE:g} times as deep as the source "
            f"is far; velocities need {MIN_LEVELS}, or a table of layers"
        )
    sample = _sample(baseline)
    bins = levels.LevelBins(picked.positions_m - vsp.source_m, 1, sample.grid)
    for block in pipeline.gather_blocks(len(picked.channels), sample.grid, sample.swept):
        stack = pipeline.stack_senses(baseline, picked.channels[block])
        traces = whiten([stack]) if stack.swept else [stack.traces]
        rows = np.arange(block.start, block.stop)
        bins.add(rows, np.nan_to_num(traces), stack.flags[None] == Quality.OK)
    [record] = bins.records(picked.kind != "geophone", sample.swept)
    picks, model = pick_first_breaks(record), vsp.model
    if not model:
        fitted = fit_layers(picks, vsp.interval_m)
        model = VelocityModel.of(fitted.edges_m[:-1] + vsp.source_m[2], fitted.velocity_m_s)
    return spread_of(vsp.source_m, vsp.sensors, record, picks, model)


def image_section(
    vsp: OffsetVsp,
    baseline: Shots,
    monitor: Shots,
    well: Well,
    bottom_m: float = 0.0,
    rows_a_wavelength: float = time_lapse.ROWS_A_WAVELENGTH,
) -> MigratedSection:
    """Match the stacks on the `well`'s reference, and migrate them: see `time_lapse.migrate`.

    The section goes down to `bottom_m`, or half as deep again as the well if that is more.
    """
    if not baseline.keys() & monitor.keys():
        raise InputError("no later shot turned the way that one of the baseline's did")
    spread = prepare(vsp, baseline)
    top_m, deepest_m = vsp.source_m[2], float(spread.depths_m.max())
    bottom_m = max(bottom_m, top_m + _DEPTH_OVER_WELL * (deepest_m - top_m))
    operator = time_lapse.operator_for(spread, top_m, bottom_m, rows_a_wavelength)
    own, sample = np.flatnonzero(well.channels | well.reference), _sample(baseline)
    first, later = of_channels(baseline, own), of_channels(monitor, own)
    raw = Comparison.join(
        [
            pipeline.compare_block(first, [later], ShiftParameters(), block)[0]
            for block in pipeline.gather_blocks(len(own), sample.grid, sample.swept)
        ]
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


def _sample(shots: Shots) -> Gather:
    return next(iter(shots.values()))[0].read(slice(1))
