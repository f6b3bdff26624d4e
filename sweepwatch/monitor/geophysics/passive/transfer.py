"""Sound along a casing with geophones clamped in it, by acoustic transfer matrices."""

import numpy as np

from sweepwatch.arrays import Floats

# St-Onge's model (2013, §3.3.5): 11 solid plugs in a pipe of radii 0.100 and 0.117 m.
CLAMPS = 11
_AREA_RATIO = 3.7
# A design choice. His table 3.1 has 0.001 m.
_CLAMP_M = 0.02


def transmission(
    hertz: Floats,
    spacing_m: float,
    steel_m_s: float,
    clamps: int = CLAMPS,
    clamp_m: float = _CLAMP_M,
    area_ratio: float = _AREA_RATIO,
) -> Floats:
    """The share of power that passes along a pipe with evenly spaced clamps.

    A section of length l and relative area s has the matrix

        [[cos kl, i·sin(kl) / s], [i·s·sin kl, cos kl]],  k = 2πf / V.

    With M the product over all sections, the share is 4 / |M₁₁ + M₁₂ + M₂₁ + M₂₂|². It has narrow
    stop bands at multiples of V / 2L, and not the comb's teeth, so it is only a diagnostic.

    Parameters
    ----------
    hertz
        The frequencies.
    spacing_m, steel_m_s
        L and V, such as 12.37 m and 5,780 m/s.
    clamps, clamp_m, area_ratio
        How many clamps there are, and each one's length and section over the pipe's.

    References
    ----------
    St-Onge (2013), §3.3.2, equation 3.2, and appendix 5.
    """

    def section(length_m: float, area: float) -> Floats:
        angle = 2 * np.pi * hertz * length_m / steel_m_s
        cosine, sine = np.cos(angle), 1j * np.sin(angle)
        return np.moveaxis(np.array([[cosine, sine / area], [sine * area, cosine]]), -1, 0)

    cell = section(spacing_m - clamp_m, 1.0) @ section(clamp_m, area_ratio)
    whole = np.linalg.matrix_power(cell, clamps)
    return np.asarray(4 / np.abs(whole.sum(axis=(1, 2))) ** 2)
