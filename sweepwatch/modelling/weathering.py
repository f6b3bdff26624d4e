"""The weathered layer, and what rain, frost and the water table do to it."""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.errors import InputError
from sweepwatch.modelling.earth import Beds

_STEP_M = 0.25  # of the staircase that stands for a gradient
_WATER_M_S = 1500.0  # saturated soil is at least as fast as its water
_PORE_WATER_KG_M3 = 250.0  # that fills the air in a quarter of the soil's volume


@dataclass(frozen=True)
class WeatheredLayer:
    """Loose ground in place of the top of the layers. Its speeds grow by `gain` to its base."""

    thickness_m: float
    vp_m_s: float = 600.0
    q: float = 20.0
    vp_over_vs: float = 2.0
    gain: float = 0.4
    density_kg_m3: float = 1700.0

    def __post_init__(self) -> None:
        if not 0 < self.thickness_m <= 1000:
            raise InputError("the weathered layer must be more than 0 m thick, and at most 1,000")
        if not 100 <= self.vp_m_s <= 10_000:
            raise InputError(f"{self.vp_m_s:g} is no weathered layer's Vp in m/s")
        if not self.q > 1:
            raise InputError(f"{self.q:g} is no weathered layer's Q")

    def on(self, rock: Beds) -> Beds:
        layers = rock.cut(*np.arange(0, self.thickness_m, _STEP_M), self.thickness_m)
        middles = (layers.tops_m + np.append(layers.tops_m[1:], np.inf)) / 2
        inside = layers.tops_m < self.thickness_m
        vp = self.vp_m_s * (1 + self.gain * np.minimum(middles / self.thickness_m, 1))
        layers = replace(
            layers,
            vp_m_s=np.where(inside, vp, layers.vp_m_s),
            vs_m_s=np.where(inside, vp / self.vp_over_vs, layers.vs_m_s),
        )
        return layers.filled(
            0, self.thickness_m, density_kg_m3=self.density_kg_m3, qp=self.q, qs=self.q
        )


def rained_on(layers: Beds, depth_m: float, slowing: float = 0.12) -> Beds:
    """Wet soil is heavier and softer. Vp falls by `slowing`, and Vs by half as much again."""
    return layers.scaled(
        0, depth_m, vp_m_s=1 - slowing, vs_m_s=1 - 1.5 * slowing, density_kg_m3=1 + slowing / 2
    )


def frozen(layers: Beds, depth_m: float, stiffening: float = 2.5) -> Beds:
    """Ice cements the grains, and multiplies both speeds by `stiffening`."""
    return layers.scaled(0, depth_m, vp_m_s=stiffening, vs_m_s=stiffening)


def flooded(layers: Beds, table_m: float, rise_m: float) -> Beds:
    """With the water table `rise_m` above `table_m`. The shear modulus stays as it was."""
    top_m = max(table_m - rise_m, 0)
    cut = layers.cut(top_m, table_m)
    inside = (cut.tops_m >= top_m) & (cut.tops_m < table_m)
    density = cut.density_kg_m3 + _PORE_WATER_KG_M3 * inside
    return replace(
        cut,
        vp_m_s=np.maximum(cut.vp_m_s, _WATER_M_S * inside),
        vs_m_s=cut.vs_m_s * np.sqrt(cut.density_kg_m3 / density),
        density_kg_m3=density,
    )
