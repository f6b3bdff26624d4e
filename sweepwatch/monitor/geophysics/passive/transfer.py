"""Sound along a casing with geophones clamped in it, by acoustic transfer matrices."""

import numpy as np

from sweepwatch.arrays import Floats


def transmission(
    hertz: Floats,
    spacing_m: float,
    steel_m_s: float,
    clamps: int = 11,
    clamp_m: float = 0.02,
    area_ratio: float = 3.7,
) -> Floats:
    """The share of power that passes. A clamp is a plug `area_ratio` times the pipe's section."""

    def section(length_m: float, area: float) -> Floats:
        angle = 2 * np.pi * hertz * length_m / steel_m_s
        cosine, sine = np.cos(angle), 1j * np.sin(angle)
        return np.moveaxis(np.array([[cosine, sine / area], [sine * area, cosine]]), -1, 0)

    cell = section(spacing_m - clamp_m, 1.0) @ section(clamp_m, area_ratio)
    whole = np.linalg.matrix_power(cell, clamps)
    return np.asarray(4 / np.abs(whole.sum(axis=(1, 2))) ** 2)
