"""What a source at some offset would see of CO₂ in one layer, and what a shift says of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.imaging.layered import RayPath, shoot, thickness_above
from sweepwatch.monitor.geophysics.imaging.rock_physics import (
    MIXINGS,
    Mixing,
    PoreProperties,
    gassmann_substitute,
    zoeppritz_pp,
)

SATURATIONS = np.linspace(0, 1, 1001)  # steps of 0.1%
# Standard deviations, by convention: for a shift to be detected, and for a saturation to fit one.
_DETECTION_SIGMAS, FIT_SIGMAS = 3.0, 2
_DEFAULT_OFFSETS = 5  # from the well out to the deepest receiver's depth


@dataclass(frozen=True)
class ReservoirModel:
    """Flat layers, of which the one numbered `reservoir` takes CO₂, and a well in them."""

    tops_m: Floats
    rocks: Floats  # layer × (Vp, Vs, density), with brine
    reservoir: int
    pores: PoreProperties
    receivers_m: tuple[float, float]  # the shallowest and the deepest, in a vertical well

    def with_co2(self, saturation: Floats, mixing: Mixing) -> Floats:
        """The reservoir's Vp, Vs and density at each saturation."""
        return gassmann_substitute(self.rocks[self.reservoir], self.pores, saturation, mixing)

    @property
    def default_offsets_m(self) -> list[float]:
        last = _DEFAULT_OFFSETS - 1
        return [self.receivers_m[1] * step / last for step in range(_DEFAULT_OFFSETS)]

    @property
    def top_receiver_m(self) -> float:
        """The shallowest receiver, or the reservoir's top if all lie deeper."""
        return float(min(self.receivers_m[0], self.tops_m[self.reservoir]))

    @property
    def reservoir_two_way_s(self) -> Floats:
        """The vertical times to its top and base, with brine."""
        above_m = thickness_above(self.tops_m, self.tops_m[self.reservoir :][:2])
        return np.asarray(2 * above_m @ (1 / self.rocks[:, 0]))

    def direct(self, offsets_m: Floats, speeds_m_s: Floats | None = None) -> RayPath:
        """The direct P rays to the deepest receiver."""
        thickness_m = thickness_above(self.tops_m, np.array(self.receivers_m[1]))
        return shoot(thickness_m, self.rocks[:, 0] if speeds_m_s is None else speeds_m_s, offsets_m)


def as_one_layer(
    tops_m: Floats, rocks: Floats, top_m: float, base_m: float
) -> tuple[Floats, Floats]:
    """The layers with all between two depths made one, which keeps their times and their mass."""
    shares = np.diff(thickness_above(tops_m, np.array([top_m, base_m])), axis=0)[0] / (
        base_m - top_m
    )
    merged = np.append(1 / (shares @ (1 / rocks[:, :2])), shares @ rocks[:, 2])
    above, below = tops_m < top_m, slice(np.searchsorted(tops_m, base_m, "right") - 1, None)
    return (
        np.r_[tops_m[above], top_m, np.maximum(tops_m[below], base_m)],
        np.vstack([rocks[above], merged, rocks[below]]),
    )


def predict(
    model: ReservoirModel,
    offsets_m: Floats,
    saturation: float,
    mixing: Mixing,
    scatter_s: float,
    is_fibre: bool,
) -> dict[str, Any]:
    """Predict what sources at some offsets would see of CO₂ in the reservoir.

    Gassmann's equation gives the reservoir's new velocity, and rays through the flat layers give
    the direct wave's delay. At zero offset that is Δt = h (1 / v − 1 / v₀), for a thickness h. The
    CO₂ is taken to fill the layer wherever a ray crosses it, so a small plume gives less.

    Parameters
    ----------
    model
        The layers, the reservoir's pores and the receivers.
    offsets_m
        From the well to each source, typically up to the reservoir's depth.
    saturation, mixing
        The share of the pores that hold CO₂, such as 0.3, and how it mixes with the brine.
    scatter_s, is_fibre
        See `sweeps_to_detect`. With a NaN scatter, the number of sweeps is NaN.

    Returns
    -------
    columns
        A value for each offset, under the keys that `sweepwatch plan` prints.

    References
    ----------
    Spackman (2019), chapter 3: ray tracing, the response of fibre (§3.2.1), fluid substitution
    (§3.3) and amplitude against offset (§3.3.1).
    """
    saturations, rays = np.array([saturation]), illumination(model, offsets_m)
    shifts_s = np.hstack([shift_s(model, each, saturations, mixing) for each in offsets_m])
    return {
        "offset_m": offsets_m,
        "mixing": [mixing] * len(offsets_m),
        "vp_m_s": np.full(len(offsets_m), model.with_co2(saturations, mixing)[0, 0]),
        "dt_s": shifts_s,
        "sweeps": sweeps_to_detect(model, offsets_m, shifts_s, scatter_s, is_fibre),
        "reflectivity_brine": top_reflectivity(model, rays["incidence_deg"], 0, mixing),
        "reflectivity_co2": top_reflectivity(model, rays["incidence_deg"], saturation, mixing),
        "critical_offset_m": np.full(len(offsets_m), critical_offset_m(model)),
    } | rays


def interpret(
    model: ReservoirModel, offset_m: float, measured_s: float, sigma_s: float
) -> list[dict[str, Any]]:
    """Turn a measured shift into ranges of saturation, for each way of mixing.

    A range holds every saturation S with |Δt(S) − `measured_s`| ≤ 2 `sigma_s`, for the Δt of
    `predict`. Δt falls again as the rock gets lighter, so there may be two. Where none fits, the
    range is NaN, and `largest_dt_s` is the most that CO₂ alone can do.
    """
    return [
        {
            "mixing": mixing,
            "saturation_low": low,
            "saturation_high": high,
            "largest_dt_s": shift_s(model, offset_m, SATURATIONS, mixing).max(),
        }
        for mixing in MIXINGS
        for low, high in saturation_ranges(model, offset_m, measured_s, sigma_s, mixing)
        or [(np.nan, np.nan)]
    ]


def sensor_response(squared_cosines: Floats, is_fibre: bool) -> Floats:
    """To P at an angle θ from the well: cos² θ on straight fibre, and cos θ on a geophone."""
    return squared_cosines ** (1 if is_fibre else 0.5)


def shift_s(model: ReservoirModel, offset_m: float, saturations: Floats, mixing: Mixing) -> Floats:
    """The direct wave's delay at the deepest receiver, if the CO₂ is all along its path."""
    speeds = np.tile(model.rocks[:, 0], (len(saturations), 1))
    speeds[:, model.reservoir] = model.with_co2(saturations, mixing)[:, 0]
    offset = np.array(offset_m)
    return model.direct(offset, speeds).times_s - model.direct(offset).times_s


def saturation_ranges(
    model: ReservoirModel, offset_m: float, measured_s: float, sigma_s: float, mixing: Mixing
) -> list[tuple[float, float]]:
    """Every stretch of saturation whose shift is within two standard deviations of `measured_s`."""
    misfit_s = shift_s(model, offset_m, SATURATIONS, mixing) - measured_s
    lower, upper = np.sort([misfit_s[:-1], misfit_s[1:]], axis=0)
    fits = (lower <= FIT_SIGMAS * sigma_s) & (upper >= -FIT_SIGMAS * sigma_s)
    ends = SATURATIONS[np.flatnonzero(np.diff(np.r_[False, fits, False]))]
    return [(float(low), float(high)) for low, high in ends.reshape(-1, 2)]


def illumination(model: ReservoirModel, offsets_m: Floats) -> dict[str, Floats]:
    """Where each offset's direct and reflected rays meet the reservoir, from the well."""
    direct, top_m = model.direct(offsets_m), model.tops_m[model.reservoir]
    runs_m = direct.lengths_m * direct.sines
    last = np.searchsorted(model.tops_m, model.receivers_m[1]) - 1
    above_m = thickness_above(model.tops_m, np.array(top_m))
    up_m = above_m - thickness_above(model.tops_m, np.array(model.top_receiver_m))
    reflected = shoot(above_m + up_m, model.rocks[:, 0], offsets_m)
    reach_m = (up_m * reflected.sines / np.sqrt(1 - reflected.sines**2)).sum(axis=1)
    return {
        "direct_s": direct.times_s,
        "path_m": direct.lengths_m.sum(axis=1),
        "fibre_response": 1 - direct.sines[:, last] ** 2,
        "crossing_m": runs_m[:, model.reservoir + 1 :].sum(axis=1) + runs_m[:, model.reservoir] / 2,
        "reflection_reach_m": reach_m,
        "incidence_deg": np.degrees(np.arcsin(reflected.sines[:, model.reservoir - 1])),
    }


def critical_offset_m(model: ReservoirModel) -> float:
    """The least offset at which the reservoir's top or base refracts critically, or NaN.

    An interface over rock of velocity V, faster than all above it, turns the ray with
    sin θᵢ = vᵢ / V into a head wave. That ray reaches the shallowest receiver from Σ hᵢ tan θᵢ,
    over its legs down and up. Further out, the reflection changes in phase and is of little use.

    References
    ----------
    Spackman (2019) §3.2, equation 3.2.
    """
    offsets_m, speeds_m_s = [], model.rocks[:, 0]
    skipped_m = thickness_above(model.tops_m, np.array(model.top_receiver_m))
    for layer in (model.reservoir, model.reservoir + 1):
        if (sines := speeds_m_s[:layer] / speeds_m_s[layer]).max() < 1:
            both_m = 2 * thickness_above(model.tops_m, model.tops_m[layer]) - skipped_m
            offsets_m.append(float(both_m[:layer] @ (sines / np.sqrt(1 - sines**2))))
    return min(offsets_m, default=np.nan)


def top_reflectivity(
    model: ReservoirModel, angles_deg: Floats, saturation: float, mixing: Mixing
) -> Floats:
    """The reflection coefficient of the reservoir's top at each angle of incidence."""
    lower = model.with_co2(np.array(saturation), mixing)
    return zoeppritz_pp(model.rocks[model.reservoir - 1], lower, np.sin(np.radians(angles_deg)))


def sweeps_to_detect(
    model: ReservoirModel, offsets_m: Floats, shifts_s: Floats, scatter_s: float, is_fibre: bool
) -> Floats:
    """How many sweeps, in each of baseline and monitor, make a shift three standard deviations.

    The difference of two stacks of N has the variance 2 σ² / N, so N = 2 (3 σ / Δt)². One sweep's σ
    is `scatter_s` beside the well, typically 10 to 200 µs. Further out it grows with the ray's
    length and falls with `sensor_response`. Attenuation, weather and clocks are not counted.
    """
    rays = illumination(model, offsets_m)
    response = sensor_response(rays["fibre_response"], is_fibre)
    sigma_s = scatter_s * rays["path_m"] / model.receivers_m[1] / response
    needed = 2 * (_DETECTION_SIGMAS * sigma_s / np.where(shifts_s != 0, shifts_s, np.nan)) ** 2
    return np.asarray(np.maximum(np.ceil(needed), 1))
