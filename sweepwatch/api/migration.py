"""Time-lapse images of the reflections under a source and a well."""

import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from sweepwatch.api import datasets
from sweepwatch.arrays import Integers, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.migration import offset_vsp
from sweepwatch.monitor.settings.geometry import Geometry, table_geometry
from sweepwatch.monitor.settings.one_well import one_well, placed_at, velocity_model

_MEANINGS = {
    "baseline": "Reflections of the matched baseline",
    "change": "The monitor's reflections less the baseline's",
    "noise": "Standard deviation of the change",
    "illumination": "Signal-to-noise power over the best at this depth",
}


def migrate(
    baseline: xr.Dataset,
    monitor: xr.Dataset,
    *,
    geometry: Any,
    reference_depths_m: tuple[float, float],
    source_m: tuple[float, float, float] = (0, 0, 0),
    sensor: Literal["fibre", "helical", "geophone"] | None = None,
    layers: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Image the reflections between a source and a well, and how they have changed.

    The baseline is matched to the monitor, and their upgoing P waves are migrated by a Kirchhoff
    sum (Dillon 1988), as `sweepwatch migrate` does. The equation is in
    `sweepwatch.monitor.geophysics.migration.kirchhoff.Kirchhoff`.

    Parameters
    ----------
    baseline, monitor
        Stacks of one well's sensors, as for `time_shifts`. The pilot's channel is left out.
    geometry
        A geometry table, by channel number. Or an array with a row of x, y and depth in metres for
        each channel, which is NaN for one that is not in the well.
    reference_depths_m
        Top and bottom of a range above anything that may change, such as (170, 250).
    source_m
        Its x, y and depth.
    sensor
        With an array: fibre measures along the well, and a geophone vertically.
    layers
        A table of flat layers, or a LAS log. By default velocities come from the first breaks.

    Returns
    -------
    xarray.Dataset
        On `z_m` × `x_m`, from the source toward the well: `baseline` and `change`, which are
        about reflection coefficients where `illumination` is 1 and are damped elsewhere, and the
        change's standard deviation `noise`. A cell that is not seen is NaN.

    Examples
    --------
    A bed at 800 m begins to reflect a tenth of the wave from a blow, 500 m from a well:

    >>> import numpy as np, sweepwatch as sw
    >>> z, t, rng = np.arange(10, 780, 10), np.arange(400) / 500, np.random.default_rng(1)
    >>> def wave(down_m):
    ...     path_m = np.hypot(500, down_m)[:, None]
    ...     u = (np.pi * 70 * (t - path_m / 2300)) ** 2
    ...     return (1 - 2 * u) * np.exp(-u) * down_m[:, None] ** 2 / path_m**3
    >>> def blow(coefficient):
    ...     data = wave(z) - coefficient * wave(1600 - z) + rng.normal(0, 2e-6, (len(z), len(t)))
    ...     return sw.deconvolve(sw.record(data, rate_hz=500))
    >>> well = [(500, 0, depth_m) for depth_m in z]
    >>> image = sw.migrate(
    ...     blow(0), blow(0.1), geometry=well, sensor="geophone", reference_depths_m=(400, 600)
    ... )
    >>> round(float(abs(image.change).max("x_m").idxmax()), -1)
    800.0
    """
    datasets.check_alike(baseline, monitor)
    if datasets.senses_of(baseline) != datasets.senses_of(monitor):
        raise InputError("each sense of rotation has its own force: stack the same in both")
    if (np.shape(source_m), np.shape(reference_depths_m)) != ((3,), (2,)):
        raise InputError("source_m is (x, y, depth), and reference_depths_m is (top, bottom)")
    numbers, (x_m, y_m, z_m) = baseline.channel.values, map(float, source_m)
    used = numbers != baseline.attrs.get("pilot_channel")
    placed = _placed(geometry, sensor, numbers, used)
    sensors, well = one_well(placed, used, (x_m, y_m, z_m), reference_depths_m)
    vsp = offset_vsp.OffsetVsp(
        (x_m, y_m, z_m), sensors, velocity_model(Path(layers)) if layers else None
    )
    first, later = ({0: [datasets.gather_of(each)]} for each in (baseline, monitor))
    section = offset_vsp.image_section(
        vsp, first, later, well, rows_a_wavelength=offset_vsp.FINE_ROWS_A_WAVELENGTH
    )
    images = {
        name: (("z_m", "x_m"), getattr(section, name), {"units": "1", "long_name": meaning})
        for name, meaning in _MEANINGS.items()
    }
    axes = {name: (name, getattr(section, name), {"units": "m"}) for name in ("z_m", "x_m")}
    about = {"source_m": list(section.source_m), "azimuth_deg": section.azimuth_deg}
    return xr.Dataset(images, axes, about)


def _placed(given: Any, sensor: str | None, numbers: Integers, used: Mask) -> Geometry:
    if isinstance(given, str | os.PathLike):
        if sensor:
            raise InputError("a geometry table names its own sensors: leave sensor out")
        listed = table_geometry(Path(given), (), numbers.max() + 1)
        return Geometry(*(each[numbers] for each in vars(listed).values()))
    if sensor not in ("fibre", "helical", "geophone"):
        raise InputError('with an array of places, sensor is "fibre", "helical" or "geophone"')
    if np.shape(given) != (len(numbers), 3):
        raise InputError(f"geometry needs x, y and depth for each of {len(numbers)} channels")
    return placed_at(np.where(used[:, None], np.asarray(given, float), np.nan), sensor)
