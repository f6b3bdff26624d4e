"""Density-scaled stiffness in km²/s². Axis 1 points east, 2 south and 3 down."""

import numpy as np

from sweepwatch.arrays import Floats

UPPER = np.triu_indices(6)
NAMES = tuple(f"a{row + 1}{column + 1}" for row, column in zip(*UPPER, strict=True))
VERTICAL_WAVES = ("vs2", "vs1", "vp")  # slowest first, as `vertical_waves` gives them
_VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
_KELVIN = np.sqrt(np.outer([1, 1, 1, 2, 2, 2], [1, 1, 1, 2, 2, 2]))


def terms_to_voigt(terms: Floats) -> Floats:
    """The symmetric 6 × 6 matrix of 21 terms, along the last axis."""
    matrix = np.zeros((*terms.shape[:-1], 6, 6))
    matrix[..., UPPER[0], UPPER[1]] = matrix[..., UPPER[1], UPPER[0]] = terms
    return matrix


def voigt_to_tensor(voigt: Floats) -> Floats:
    """The 3 × 3 × 3 × 3 tensor of a 6 × 6 Voigt matrix."""
    return voigt[..., _VOIGT[:, :, None, None], _VOIGT]


def isotropic(p_modulus: float, shear_modulus: float) -> Floats:
    """The Voigt matrix of an isotropic rock, from Vp² and Vs²."""
    voigt = np.diag([2.0, 2, 2, 1, 1, 1]) * shear_modulus
    voigt[:3, :3] += p_modulus - 2 * shear_modulus
    return voigt


def plane_waves(voigt: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Phase velocities, slowest first, and their polarisations as columns, for unit directions n.

    The squared velocities are the eigenvalues of the Christoffel matrix, Γᵢₖ = aᵢⱼₖₗ nⱼ nₗ.
    """
    christoffel = np.einsum(
        "...ijkl,...j,...l->...ik", voigt_to_tensor(voigt), directions, directions
    )
    squares, polarisations = np.linalg.eigh(christoffel)
    return np.sqrt(np.maximum(squares, 0)), polarisations


def vertical_waves(voigt: Floats) -> tuple[Floats, Floats]:
    """Vs2, Vs1 and Vp in km/s, and the fast shear wave's azimuth east of north, under 180°."""
    speeds, polarisations = plane_waves(voigt, np.broadcast_to([0.0, 0, 1], (*voigt.shape[:-2], 3)))
    east, south = polarisations[..., 0, 1], polarisations[..., 1, 1]
    return speeds, np.degrees(np.arctan2(east, -south)) % 180


def compliance_change(baseline: Floats, monitor: Floats) -> Floats:
    """The monitor's compliance less the baseline's, in s²/km² and Kelvin notation.

    It is equation 4 of Shaiban, Bona, Pevzner and Urosevic, whose figures are in that notation.
    """
    change: Floats = np.linalg.inv(monitor * _KELVIN) - np.linalg.inv(baseline * _KELVIN)
    return change
