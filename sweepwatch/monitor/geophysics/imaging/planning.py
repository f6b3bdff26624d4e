"""What a source at some offset would see of CO₂ in one layer, and what a shift says of it."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.imaging.layered import RayPath, shoot, thickness_above
from sweepwatch.monitor.geophysics.imaging.rock_physics import (
    Mixing,
    PoreProperties,
    gassmann_substitute,
    zoeppritz_pp,
)

SATURATIONS = np.linspace(0, 1, 1001)
_DETECTION = 3.0  # standard deviations


@dataclass(frozen=True)
class ReservoirModel:
    tops_m: Floats
    rocks: Floats  # layer × (Vp, Vs, density), with brine
    reservoir: int
    pores: PoreProperties
    receivers_m: tuple[float, float]  # the shallowest and the deepest, in a vertical well

    def filled(self, saturation: Floats, mixing: Mixing) -> Floats:
        return gassmann_substitute(self.rocks[self.reservoir], self.pores, saturation, mixing)

    def direct(self, offsets_m: Floats, speeds_m_s: Floats | None = None) -> RayPath:
        """To the deepest receiver."""
        thickness_m = thickness_above(self.tops_m, np.array(self.receivers_m[1]))
        return shoot(thickness_m, self.rocks[:, 0] if speeds_m_s is None else speeds_m_s, offsets_m)


def shift_s(model: ReservoirModel, offset_m: float, saturations: Floats, mixing: Mixing) -> Floats:
    """The direct wave's delay at the deepest receiver, if the CO₂ is all along its path."""
    speeds = np.tile(model.rocks[:, 0], (len(saturations), 1))
    speeds[:, model.reservoir] = model.filled(saturations, mixing)[:, 0]
    offset = np.array(offset_m)
    return model.direct(offset, speeds).times_s - model.direct(offset).times_s


def saturation_ranges(
    model: ReservoirModel, offset_m: float, measured_s: float, sigma_s: float, mixing: Mixing
) -> list[tuple[float, float]]:
    """Every stretch of saturation whose shift is within two standard deviations of `measured_s`."""
    misfit_s = shift_s(model, offset_m, SATURATIONS, mixing) - measured_s
    lower, upper = np.sort([misfit_s[:-1], misfit_s[1:]], axis=0)
    fits = (lower <= 2 * sigma_s) & (upper >= -2 * sigma_s)
    ends = SATURATIONS[np.flatnonzero(np.diff(np.r_[False, fits, False]))]
    return [(float(low), float(high)) for low, high in ends.reshape(-1, 2)]


def illumination(model: ReservoirModel, offsets_m: Floats) -> dict[str, Floats]:
    """Distances are from the well. Responses are relative to a wave along a straight fibre."""
    direct, top_m = model.direct(offsets_m), model.tops_m[model.reservoir]
    runs_m = direct.lengths_m * direct.sines
    last = np.searchsorted(model.tops_m, model.receivers_m[1]) - 1
    above_m = thickness_above(model.tops_m, np.array(top_m))
    up_m = above_m - thickness_above(model.tops_m, np.array(min(model.receivers_m[0], top_m)))
    echo = shoot(above_m + up_m, model.rocks[:, 0], offsets_m)
    reach_m = (up_m * echo.sines / np.sqrt(1 - echo.sines**2)).sum(axis=1)
    return {
        "direct_s": direct.times_s,
        "path_m": direct.lengths_m.sum(axis=1),
        "fibre_response": 1 - direct.sines[:, last] ** 2,
        "crossing_m": runs_m[:, model.reservoir + 1 :].sum(axis=1) + runs_m[:, model.reservoir] / 2,
        "reflection_reach_m": reach_m,
        "incidence_deg": np.degrees(np.arcsin(echo.sines[:, model.reservoir - 1])),
    }


def top_reflectivity(
    model: ReservoirModel, angles_deg: Floats, saturation: float, mixing: Mixing
) -> Floats:
    lower = model.filled(np.array(saturation), mixing)
    return zoeppritz_pp(model.rocks[model.reservoir - 1], lower, np.sin(np.radians(angles_deg)))


def sweeps_to_detect(
    model: ReservoirModel, offsets_m: Floats, shifts_s: Floats, scatter_s: float, is_fibre: bool
) -> Floats:
    """In each of the baseline and the monitor. `scatter_s` is one sweep's, beside the well.

    Further out the wave has spread more, and meets the sensor at an angle: a geophone feels the
    cosine of it and a fibre the square of that.
    """
    seen = illumination(model, offsets_m)
    response = seen["fibre_response"] ** (1 if is_fibre else 0.5)
    sigma_s = scatter_s * seen["path_m"] / model.receivers_m[1] / response
    needed = 2 * (_DETECTION * sigma_s / np.where(shifts_s != 0, shifts_s, np.nan)) ** 2
    return np.asarray(np.maximum(np.ceil(needed), 1))
