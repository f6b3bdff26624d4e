"""What the reflections would look like at each offset, with brine and with CO₂."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.imaging.layered import shoot, thickness_above
from sweepwatch.monitor.geophysics.imaging.planning import ReservoirModel
from sweepwatch.monitor.geophysics.imaging.rock_physics import Mixing, zoeppritz_pp

SATURATIONS = 0.1, 0.3, 1.0  # Spackman (2019) §3.3
_SAMPLES_A_PERIOD, _PERIODS_SHOWN = 16, 4  # chosen; the second on each side of the reservoir


@dataclass(frozen=True)
class OffsetSynthetics:
    """Offset × vertical two-way time, about the reservoir. An amplitude is a reflectivity."""

    times_s: Floats
    brine: Floats
    co2: Floats

    @property
    def difference(self) -> Floats:
        return self.co2 - self.brine


def offset_synthetics(
    model: ReservoirModel, offsets_m: Floats, saturation: float, mixing: Mixing, peak_hz: float
) -> OffsetSynthetics:
    """The P reflections at the shallowest receiver, after moveout: s(t) = Σₖ Rₖ(θₖ) w(t − tₖ).

    Each interface k has its vertical two-way time tₖ, and Zoeppritz's coefficient Rₖ at the angle
    θₖ of its own ray. w is a Ricker wavelet that peaks at `peak_hz`. CO₂ changes the reservoir's
    two coefficients and delays all below it. There is no spreading, loss or multiple.

    References
    ----------
    Spackman (2019) §3.3.1, figures 3-6 and 3-7.
    """
    changed = model.rocks.copy()
    changed[model.reservoir] = model.with_co2(np.array(saturation), mixing)
    top_s, base_s = model.reservoir_two_way_s
    margin_s, step_s = _PERIODS_SHOWN / peak_hz, 1 / (_SAMPLES_A_PERIOD * peak_hz)
    times_s = np.arange(max(top_s - margin_s, 0), base_s + margin_s, step_s)
    gathers = [_gather(model, each, offsets_m, times_s, peak_hz) for each in (model.rocks, changed)]
    return OffsetSynthetics(times_s, *gathers)


def _gather(
    model: ReservoirModel, rocks: Floats, offsets_m: Floats, times_s: Floats, peak_hz: float
) -> Floats:
    receiver_m, gather = model.top_receiver_m, np.zeros((len(offsets_m), len(times_s)))
    for layer in np.flatnonzero((model.tops_m >= receiver_m) & (model.tops_m > 0)):
        down_m = thickness_above(model.tops_m, model.tops_m[layer])
        both_m = 2 * down_m - thickness_above(model.tops_m, np.array(receiver_m))
        sines = shoot(both_m, rocks[:, 0], offsets_m).sines[:, layer - 1]
        squared = (np.pi * peak_hz * (times_s - 2 * down_m @ (1 / rocks[:, 0]))) ** 2
        wavelet = (1 - 2 * squared) * np.exp(-squared)
        gather += np.outer(zoeppritz_pp(rocks[layer - 1], rocks[layer], sines), wavelet)
    return gather
