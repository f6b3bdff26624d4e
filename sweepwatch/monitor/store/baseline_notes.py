"""What is kept beside a baseline's stacks: where its channels lay, and how sure its tie is.

A baseline of release 0.1.0 has neither, and is given its places at its next shot.
"""

from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.settings.geometry import Geometry
from sweepwatch.monitor.store.files import replacing

# The second is what the site file said before its last edit, which a move may yet bear out.
PLACES, FORMER_PLACES = "places.npz", "former-places.npz"
_TIE = "tie-sigma.npy"


def places(folder: Path, name: str = PLACES) -> Geometry | None:
    if not (folder / name).exists():
        return None
    with np.load(folder / name) as arrays:
        return Geometry(**arrays)


def save_places(folder: Path, geometry: Geometry, name: str = PLACES) -> None:
    with replacing(folder / name) as file:
        np.savez(file, **vars(geometry))


def same_places(first: Geometry, second: Geometry) -> bool:
    return (
        np.array_equal(first.positions_m, second.positions_m, equal_nan=True)
        and np.array_equal(first.wells, second.wells)
        and np.array_equal(first.sensors, second.sensors)
    )


def tie_sigma_s(folder: Path) -> Floats | None:
    """For each channel, the uncertainty of the time shift that was carried over."""
    return np.load(folder / _TIE) if (folder / _TIE).exists() else None


def save_tie_sigma(folder: Path, sigma_s: Floats) -> None:
    with replacing(folder / _TIE) as file:
        np.save(file, sigma_s)
