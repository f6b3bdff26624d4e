"""What CO₂ does to a rock's velocities, and to the reflection from its top."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError

Mixing = Literal["reuss", "brie"]
MIXINGS: tuple[Mixing, ...] = ("reuss", "brie")


@dataclass(frozen=True)
class PoreProperties:
    porosity: float
    mineral_pa: float = 37e9
    brine_pa: float = 2.232e9
    co2_pa: float = 0.102e9
    brine_kg_m3: float = 1000
    co2_kg_m3: float = 650
    brie_exponent: float = 3


def fluid_modulus_pa(pores: PoreProperties, saturation: Floats, mixing: Mixing) -> Floats:
    """Reuss is for fluids mixed within every pore; Brie is for patches."""
    if mixing == "reuss":
        return 1 / (saturation / pores.co2_pa + (1 - saturation) / pores.brine_pa)
    return (pores.brine_pa - pores.co2_pa) * (1 - saturation) ** pores.brie_exponent + pores.co2_pa


def gassmann_substitute(
    rock: Floats, pores: PoreProperties, saturation: Floats, mixing: Mixing
) -> Floats:
    """Gassmann: from Vp, Vs and density with brine, to the same at each CO₂ saturation."""
    vp, vs, density = rock
    shear, mineral = density * vs**2, pores.mineral_pa
    bulk = density * vp**2 - 4 / 3 * shear

    def stiffening(fluid_pa: Floats | float) -> Floats:
        return np.asarray(fluid_pa / (pores.porosity * (mineral - fluid_pa)))

    if (
        not 0 < bulk < mineral
        or (frame := bulk / (mineral - bulk) - stiffening(pores.brine_pa)) <= 0
    ):
        raise InputError(
            f"no rock of porosity {pores.porosity:g} and grains of {mineral / 1e9:g} GPa has a "
            f"bulk modulus of {bulk / 1e9:.3g} GPa with brine; check the porosity and velocities"
        )
    ratio = frame + stiffening(fluid_modulus_pa(pores, saturation, mixing))
    lighter = density - pores.porosity * saturation * (pores.brine_kg_m3 - pores.co2_kg_m3)
    p_modulus = mineral * ratio / (1 + ratio) + 4 / 3 * shear
    return np.stack([np.sqrt(p_modulus / lighter), np.sqrt(shear / lighter), lighter], axis=-1)


def zoeppritz_pp(upper: Floats, lower: Floats, sines: Floats) -> Floats:
    """Zoeppritz's P-to-P coefficient at each sine of incidence; its real part past critical."""
    (vp1, vs1, density1), (vp2, vs2, density2) = upper, lower
    p = sines / vp1
    qp1, qs1, qp2, qs2 = (np.sqrt(speed**-2.0 - p**2 + 0j) for speed in (vp1, vs1, vp2, vs2))
    d = 2 * (density2 * vs2**2 - density1 * vs1**2)
    a, b, c = density2 - density1 - d * p**2, density2 - d * p**2, density1 + d * p**2
    f, h = b * qs1 + c * qs2, a - d * qp2 * qs1
    top = (b * qp1 - c * qp2) * f - (a + d * qp1 * qs2) * h * p**2
    return np.asarray((top / ((b * qp1 + c * qp2) * f + (a - d * qp1 * qs2) * h * p**2)).real)
