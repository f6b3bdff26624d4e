"""The one well of a set of shot files, for those who migrate them without a site file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.drivers.tables.layers import read_layers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.differential import Well
from sweepwatch.monitor.geophysics.imaging.levels import MIN_LEVELS
from sweepwatch.monitor.geophysics.migration.spread import Sensors
from sweepwatch.monitor.geophysics.migration.travel_times import VelocityModel
from sweepwatch.monitor.settings.geometry import Geometry


def placed_at(positions_m: Floats, sensor: str) -> Geometry:
    """Fibre measures along the well, and geophones vertically. A row of NaN is no sensor."""
    placed, axes = np.isfinite(positions_m).all(axis=1), np.tile((0.0, 0, 1), (len(positions_m), 1))
    if sensor != "geophone" and placed.sum() > 1:
        steps_m = np.gradient(positions_m[placed], axis=0)
        axes[placed] = steps_m / np.maximum(np.linalg.norm(steps_m, axis=1, keepdims=True), 1e-9)
    return Geometry(positions_m, axes, np.where(placed, sensor, ""), np.full(len(axes), ""))


def one_well(
    geometry: Geometry,
    chosen: Mask,
    source_m: tuple[float, float, float],
    reference_m: tuple[float, float],
) -> tuple[Sensors, Well]:
    """Those of the `chosen` channels that hear reflections. They must be of one kind and well."""
    if not np.isfinite([*source_m, *reference_m]).all():
        raise InputError("the source's place and the reference depths must be numbers of metres")
    kinds = np.where(np.isin(geometry.sensors, ("fibre", "helical")), geometry.sensors, "geophone")
    reference = geometry.between(*reference_m)
    channels = np.flatnonzero(chosen & geometry.axial)
    channels = channels[geometry.depths_m[channels].argsort(kind="stable")]
    lines = sorted({f"{kinds[n]} in {geometry.wells[n] or 'no named well'}" for n in channels})
    if len(lines) > 1:
        raise InputError(f"the channels are of {' and '.join(lines)}: choose those of one")
    places, kind = (geometry.positions_m[channels], geometry.axes[channels]), kinds[channels[:1]]
    sensors = Sensors("".join(kind), channels, *places, reference[channels]).under(source_m[2])
    if sensors.level_count < MIN_LEVELS:
        raise InputError(
            f"only {sensors.level_count} levels lie below the source in a steep part of the well; "
            f"an image needs {MIN_LEVELS}. z is depth, and not elevation"
        )
    if not sensors.reference.any():
        raise InputError("no channel lies between the top and the bottom of the reference depths")
    used = np.isin(np.arange(len(chosen)), sensors.channels)
    return sensors, Well(used, used & reference, used)


def velocity_model(table: Path, columns: Sequence[str] = ()) -> VelocityModel:
    layers = read_layers(table, columns)
    return VelocityModel.of(layers.tops_m, layers.vp_m_s)
