"""An event's region of uncertainty, as it is drawn on a plan or a section."""

import numpy as np
from scipy import special

from sweepwatch.arrays import Floats

_CHI_SQUARE_95 = float(special.chdtri(2, 0.05))
_CORNERS = 32


def section_axes(azimuth_deg: float) -> Floats:
    """Rows that take x, y and z to distance along a section, to depth, and to distance off it."""
    east, north = np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))
    return np.array([[east, north, 0], [0, 0, 1], [-north, east, 0]])


def ellipse_m(mean_m: Floats, covariance_m2: Floats, axes: Floats) -> Floats:
    """The closed ring that holds 95% of a Gaussian, once it is projected on two `axes`.

    With C the projected covariance, it is (p − mean)ᵀ C⁻¹ (p − mean) = 5.99.
    """
    variances_m2, directions = np.linalg.eigh(axes @ covariance_m2 @ axes.T)
    turn = np.linspace(0, 2 * np.pi, _CORNERS + 1)
    radii_m = np.sqrt(_CHI_SQUARE_95 * np.maximum(variances_m2, 0))
    circle = np.column_stack([np.cos(turn), np.sin(turn)])
    return np.asarray(axes @ mean_m + (circle * radii_m) @ directions.T)
