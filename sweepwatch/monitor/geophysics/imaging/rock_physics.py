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
    """The porosity, and the bulk moduli and densities of the grains and the two fluids."""

    porosity: float
    mineral_pa: float = 37e9  # the usual value for quartz
    brine_pa: float = 2.232e9  # Spackman (2019) §3.3
    co2_pa: float = 0.102e9  # the same; it varies greatly with pressure and temperature
    brine_kg_m3: float = 1000  # fresh water
    co2_kg_m3: float = 650  # chosen: dense, supercritical CO₂
    brie_exponent: float = 3  # the usual choice; 1 is wholly patchy


def gardner_density_kg_m3(vp_m_s: Floats) -> Floats:
    """Gardner, Gardner and Gregory (1974), Geophysics 39."""
    return 310 * vp_m_s**0.25


def completed(vp_m_s: Floats, vs_m_s: Floats, density_kg_m3: Floats) -> Floats:
    """Layer × (Vp, Vs, density). Where NaN, Vs is half of Vp and the density is Gardner's."""
    given = np.column_stack([vp_m_s, vs_m_s, density_kg_m3])
    usual = np.column_stack([vp_m_s, vp_m_s / 2, gardner_density_kg_m3(vp_m_s)])
    return np.where(np.isnan(given), usual, given)


def fluid_modulus_pa(pores: PoreProperties, saturation: Floats, mixing: Mixing) -> Floats:
    """The bulk modulus of brine (w) with a share S of CO₂ (g).

    Reuss, for fluids mixed within every pore: 1 / K = S / Kg + (1 − S) / Kw.
    Brie, for patches: K = (Kw − Kg) (1 − S)ᵉ + Kg.

    References
    ----------
    Brie, Pampuri, Marsala and Meazza (1995), Shear sonic interpretation in gas-bearing sands,
    SPE 30595.
    """
    if mixing == "reuss":
        return 1 / (saturation / pores.co2_pa + (1 - saturation) / pores.brine_pa)
    return (pores.brine_pa - pores.co2_pa) * (1 - saturation) ** pores.brie_exponent + pores.co2_pa


def gassmann_substitute(
    rock: Floats, pores: PoreProperties, saturation: Floats, mixing: Mixing
) -> Floats:
    """Replace some of a rock's brine by CO₂, by Gassmann's equation.

    For the bulk moduli of the saturated rock K, its dry frame Kd, grains K₀ and fluid Kf,

        K / (K₀ − K) = Kd / (K₀ − Kd) + Kf / (φ (K₀ − Kf)).

    The shear modulus stays, and the density falls by φ S (ρw − ρg). Pore pressure is not modelled.

    Parameters
    ----------
    rock
        Vp and Vs in m/s and density in kg/m³, full of brine.
    pores
        The porosity φ, typically 0.1 to 0.3, and the grains and fluids.
    saturation
        The shares S of the pores that hold CO₂, from 0 to 1.
    mixing
        See `fluid_modulus_pa`.

    Returns
    -------
    rocks
        Saturation × (Vp, Vs, density).

    References
    ----------
    Gassmann (1951), in the form of Mavko, Mukerji and Dvorkin, The Rock Physics Handbook.
    Spackman (2019) §3.3 applies it to CO₂.
    """
    vp, vs, density = rock
    shear, mineral = density * vs**2, pores.mineral_pa
    bulk = density * vp**2 - 4 / 3 * shear

    def fluid_term(fluid_pa: Floats | float) -> Floats:
        return np.asarray(fluid_pa / (pores.porosity * (mineral - fluid_pa)))

    if (
        not 0 < bulk < mineral
        or (dry_term := bulk / (mineral - bulk) - fluid_term(pores.brine_pa)) <= 0
    ):
        raise InputError(
            f"no rock of porosity {pores.porosity:g} and grains of {mineral / 1e9:g} GPa has a "
            f"bulk modulus of {bulk / 1e9:.3g} GPa with brine; check the porosity and velocities"
        )
    ratio = dry_term + fluid_term(fluid_modulus_pa(pores, saturation, mixing))
    new_density = density - pores.porosity * saturation * (pores.brine_kg_m3 - pores.co2_kg_m3)
    p_modulus = mineral * ratio / (1 + ratio) + 4 / 3 * shear
    return np.stack(
        [np.sqrt(p_modulus / new_density), np.sqrt(shear / new_density), new_density], axis=-1
    )


def zoeppritz_pp(upper: Floats, lower: Floats, sines: Floats) -> Floats:
    """The exact P-to-P reflection coefficient of a flat interface; its real part past critical.

    Parameters
    ----------
    upper, lower
        Vp, Vs and density on each side.
    sines
        Of the angles of incidence.

    References
    ----------
    Aki and Richards, Quantitative Seismology, chapter 5, whose letters these are.
    """
    (vp1, vs1, density1), (vp2, vs2, density2) = upper, lower
    p = sines / vp1
    qp1, qs1, qp2, qs2 = (np.sqrt(speed**-2.0 - p**2 + 0j) for speed in (vp1, vs1, vp2, vs2))
    d = 2 * (density2 * vs2**2 - density1 * vs1**2)
    a, b, c = density2 - density1 - d * p**2, density2 - d * p**2, density1 + d * p**2
    f, h = b * qs1 + c * qs2, a - d * qp2 * qs1
    top = (b * qp1 - c * qp2) * f - (a + d * qp1 * qs2) * h * p**2
    return np.asarray((top / ((b * qp1 + c * qp2) * f + (a - d * qp1 * qs2) * h * p**2)).real)
