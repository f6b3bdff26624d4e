"""One source and one well's sensors, as migration needs them. A baseline fixes all of it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from uuid import uuid4

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.first_breaks import FirstBreaks, direct_amplitudes
from sweepwatch.monitor.geophysics.imaging.levels import VspRecord, level_count
from sweepwatch.monitor.geophysics.migration.travel_times import LayeredTimes, VelocityModel

# Of the direct wave's frequency, for the image's: the soil repeats best at low ones (tuned).
_CENTRE = 0.92
_LEVELS_A_WAVELENGTH = 6  # stacking their channels loses 4% at most, and S waves are not aliased
_SAMPLES_A_PERIOD = 10  # within a factor √2
_LEAST_WAVELET_LEVELS = 3
_MOST_MISFIT_PERIODS = 2  # RMS, of a model to the first breaks: more is another well's model
_STEEPEST_COSINE = 0.5  # a fibre flatter than 60° from vertical hears little that comes from below
_POWER_OF_COSINE = {"helical": 0, "geophone": 1, "fibre": 2}


@dataclass(frozen=True)
class Sensors:
    """Of one kind, in one well, from the top down."""

    kind: str  # fibre, helical or geophone
    channels: Integers  # in their stream
    positions_m: Floats  # channel × (east, north, depth)
    axes: Floats  # likewise
    reference: Mask  # those above anything that may change

    @property
    def level_count(self) -> int:
        return level_count(self.positions_m[:, 2])

    def select(self, kept: Mask) -> "Sensors":
        places = self.positions_m[kept], self.axes[kept]
        return Sensors(self.kind, self.channels[kept], *places, self.reference[kept])

    def under(self, source_z_m: float) -> "Sensors":
        """Those that can hear a reflection of that source."""
        steep = np.abs(self.axes[:, 2]) >= _STEEPEST_COSINE
        return self.select(steep & (self.positions_m[:, 2] > source_z_m))


@dataclass(frozen=True, eq=False)
class WellSpread:
    """Levels from the top down, each in the vertical plane that it shares with the source.

    In flat layers a reflection stays in that plane, so a deviated well needs no third dimension.
    """

    source_m: tuple[float, float, float]
    model: VelocityModel
    sensor: str
    channels: Integers
    levels: Integers  # each channel's
    offsets_m: Floats  # from here on, one for each level
    azimuths_rad: Floats
    depths_m: Floats
    axes: Floats  # level × (away from the source, down)
    polarities: Floats
    direct_s: Floats
    upgoing_s: Floats  # of a reflection from just under the well
    wavelet_levels: Mask  # whose direct wave is the wavelet
    period_s: float
    rate_hz: float  # of the traces that are migrated
    key: str = field(default_factory=lambda: uuid4().hex)  # its copies on workers share operators

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WellSpread) and other.key == self.key

    def wavelength_m(self, depths_m: Floats | float) -> Floats:
        return _wavelength_m(self.model, depths_m, self.period_s)

    @cached_property
    def usual_wavelength_m(self) -> float:
        return float(self.wavelength_m(float(np.median(self.depths_m))))

    @cached_property
    def along_m(self) -> Floats:
        """Each level's distance down the well from the first."""
        return np.append(0, np.hypot(np.diff(self.offsets_m), np.diff(self.depths_m)).cumsum())

    def response(self, along_axis: Floats) -> Floats:
        """To a P wave, from the cosine of its angle to the sensor's axis."""
        return along_axis ** _POWER_OF_COSINE[self.sensor]

    @cached_property
    def azimuth_rad(self) -> float:
        """From the source toward the well, clockwise from north."""
        return float(np.angle(np.exp(1j * self.azimuths_rad) @ self.offsets_m))

    @cached_property
    def direct_amplitude(self) -> float:
        """Of the wavelet: a vertical force's cos θ, the sensor's response and 1 / r."""
        rays_m = np.column_stack([self.offsets_m, self.depths_m - self.source_m[2]])
        rays_m, axes = rays_m[self.wavelet_levels], self.axes[self.wavelet_levels]
        lengths_m = np.hypot(*rays_m.T)
        heard = self.response((rays_m * axes).sum(axis=1) / lengths_m)
        return float(np.mean(heard * rays_m[:, 1] / lengths_m**2))


def spread_of(
    source_m: tuple[float, float, float],
    sensors: Sensors,
    baseline: VspRecord,
    picks: FirstBreaks,
    model: VelocityModel,
) -> WellSpread:
    """Stack the channels into levels, and tie the model to the `picks` of the `baseline`."""
    from_source_m, axes = sensors.positions_m - source_m, sensors.axes
    if sensors.kind != "geophone":  # a fibre's two legs point opposite ways, and hear alike
        axes = axes * np.where(axes[:, 2:] < 0, -1, 1)
    period_s = picks.period_s / _CENTRE
    middle_m = source_m[2] + float(np.median(from_source_m[:, 2]))
    wavelength_m = float(_wavelength_m(model, middle_m, period_s))
    levels = _levels(from_source_m, wavelength_m / _LEVELS_A_WAVELENGTH)
    east, north, down, *axis, reference = (
        np.bincount(levels, each) / np.bincount(levels)
        for each in (*from_source_m.T, *axes.T, sensors.reference)
    )
    offsets_m, azimuths, depths_m = (
        np.hypot(east, north),
        np.arctan2(east, north),
        down + source_m[2],
    )
    outward = axis[0] * np.sin(azimuths) + axis[1] * np.cos(azimuths)

    bed_m = depths_m.max() + wavelength_m
    times = LayeredTimes(model, source_m[2], bed_m, offsets_m.max() + wavelength_m)
    picked = np.isfinite(picks.times_s)
    picked_m = picks.depths_m[picked]
    traced = times.from_source(picks.offsets_m[picked], picked_m + source_m[2])
    late_s = picks.times_s[picked] - traced.time_s
    if late_s.std() > _MOST_MISFIT_PERIODS * picks.period_s:
        raise InputError(
            f"the velocity model misses the first breaks by {1e3 * late_s.std():.0f} ms RMS: "
            "check its depths and units, and the sensors' and the source's places"
        )
    wavelet_levels = (down >= picked_m.min()) & (down <= picked_m.max())
    if (wavelet_levels & (reference > 0)).sum() >= _LEAST_WAVELET_LEVELS:
        wavelet_levels &= reference > 0
    late_s = np.interp(down, picked_m, late_s)
    # What the wavelet's levels share is a static, which deconvolution takes out of every trace.
    late_s -= np.median(late_s[wavelet_levels])
    polarities = np.ones(len(down))
    if sensors.kind == "geophone":
        reversed_m = picks.depths_m[direct_amplitudes(baseline, picks.times_s) < 0]
        polarities[np.abs(reversed_m[:, None] - down).argmin(axis=1)] = -1

    rate_hz = baseline.grid.rate_hz
    return WellSpread(
        *(source_m, model, sensors.kind, sensors.channels, levels),
        *(offsets_m, azimuths, depths_m, np.column_stack([outward, axis[2]]), polarities),
        direct_s=times.from_source(offsets_m, depths_m).time_s + late_s,
        upgoing_s=times.reflection_s(offsets_m, depths_m, bed_m),
        wavelet_levels=wavelet_levels,
        period_s=period_s,
        rate_hz=rate_hz * 2.0 ** round(np.log2(_SAMPLES_A_PERIOD / period_s / rate_hz)),
    )


def _wavelength_m(model: VelocityModel, depths_m: Floats | float, period_s: float) -> Floats:
    """In the rock around each depth, over about two of them."""
    return model.mean_m_s(depths_m, 2 * period_s * float(np.median(model.vp_m_s))) * period_s


def _levels(from_source_m: Floats, length_m: float) -> Integers:
    """Each channel's. Levels are at most `length_m` apart, unless the channels are further."""
    step_m = np.linalg.norm(np.ptp(from_source_m, axis=0)) / len(from_source_m)
    length_m = max(length_m - step_m, length_m / 2)
    levels, first_m, count = np.empty(len(from_source_m), int), np.full(3, np.inf), -1
    for channel in np.argsort(from_source_m[:, 2], kind="stable"):
        if math.dist(from_source_m[channel], first_m) >= length_m:
            first_m, count = from_source_m[channel], count + 1
        levels[channel] = count
    return levels
