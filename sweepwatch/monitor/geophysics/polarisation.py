"""The line along which a three-component sensor moved."""

import numpy as np

from sweepwatch.arrays import Floats


def main_axis(motion: Floats) -> tuple[Floats, Floats]:
    """Of ... × component × time: the axis, of either sign, and each axis's share of the energy.

    The shares rise, so the main axis has the last.
    """
    exact = motion.astype(np.float64)
    energies, axes = np.linalg.eigh(exact @ exact.mT)
    return axes[..., -1], energies / (energies.sum(axis=-1, keepdims=True) + 1e-300)
