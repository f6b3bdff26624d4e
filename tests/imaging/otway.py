"""The tensors that Shaiban, Bona, Pevzner and Urosevic print for Otway, and waves in them."""

import numpy as np

from sweepwatch.monitor.geophysics.imaging.anisotropy import PlaneWaves

# As printed, the 2007 matrix is not symmetric in its sixth row. This is its upper triangle.
A_2007 = np.array([
    [11.9, 3.0, 4.3, -0.5, -0.2, -0.4],
    [3.0, 9.6, 3.8, 0.2, 0.5, -0.3],
    [4.3, 3.8, 10.0, 0.1, -0.1, -0.2],
    [-0.5, 0.2, 0.1, 3.2, 0.2, -0.2],
    [-0.2, 0.5, -0.1, 0.2, 3.0, 0.2],
    [-0.4, -0.3, -0.2, -0.2, 0.2, 3.5],
])  # fmt: skip
A_2010 = np.array([
    [11.8, 5.0, 4.2, -0.4, -0.3, -0.3],
    [5.0, 9.2, 4.0, 0.2, 0.3, 0.0],
    [4.2, 4.0, 10.3, 0.1, -0.1, -0.2],
    [-0.4, 0.2, 0.1, 3.3, 0.1, 0.0],
    [-0.3, 0.3, -0.1, 0.1, 3.1, 0.2],
    [-0.3, 0.0, -0.2, 0.0, 0.2, 2.4],
])  # fmt: skip
PRINTED_CHANGE = np.array([
    [0.0153, -0.0351, 0.0102, 0.0001, 0.0048],
    [-0.0351, 0.0279, 0.0018, -0.0047, 0.0025],
    [0.0102, 0.0018, -0.0082, 0.0021, -0.0029],
    [0.0001, -0.0047, 0.0021, -0.0060, 0.0066],
    [0.0048, 0.0025, -0.0029, 0.0066, -0.0065],
])  # fmt: skip


def christoffel(voigt, directions):
    """Speeds and polarisations (columns), by Auld's 3 × 6 matrix and not the product's tensor."""
    a, b, c = directions.T
    o = 0 * a
    rows = np.array([[a, o, o, o, c, b], [o, b, o, c, o, a], [o, o, c, b, a, o]]).transpose(2, 0, 1)
    squares, polarisations = np.linalg.eigh(rows @ voigt @ rows.mT)
    return np.sqrt(squares), polarisations


def observe(
    voigt, seed, count=1500, noise=(0.004, 0.03), cone_deg=65, azimuths=None, modes=(0, 1, 2)
):
    rng = np.random.default_rng(seed)
    tilt = np.arccos(rng.uniform(np.cos(np.radians(cone_deg)), 1, count))
    turn = np.radians(
        rng.uniform(0, 360, count) if azimuths is None else rng.choice(azimuths, count)
    )
    normals = np.column_stack(
        [np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)]
    )
    speeds, polarisations = christoffel(voigt, normals)
    rows, mode = np.arange(count), np.resize(modes, count)
    return PlaneWaves(
        normals / speeds[rows, mode, None] + rng.normal(size=(count, 3)) * noise[0],
        polarisations[rows, :, mode] * rng.choice((-1, 1), (count, 1))
        + rng.normal(size=(count, 3)) * noise[1],
    )
