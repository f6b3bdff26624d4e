"""The line along which a three-component sensor moved."""

import numpy as np

from sweepwatch.arrays import Floats


def main_axis(motion: Floats) -> tuple[Floats, Floats]:
    """The main axis of particle motion: the leading eigenvector of C = Σₜ u(t)·u(t)ᵀ.

    Parameters
    ----------
    motion
        u, as ... × component × time, over a cycle or two of one arrival. Its mean is not removed.

    Returns
    -------
    The axis as a unit vector of either sign, and each eigenvalue's share of the energy. The shares
    rise, so the main axis has the last.

    References
    ----------
    Flinn (1965), Signal analysis using rectilinearity and direction of particle motion, Proceedings
    of the IEEE 53, 1874–1876.
    """
    exact = motion.astype(np.float64)
    energies, axes = np.linalg.eigh(exact @ exact.mT)
    return axes[..., -1], energies / (energies.sum(axis=-1, keepdims=True) + 1e-300)
