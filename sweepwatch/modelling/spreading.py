"""From a line source, which is all that two dimensions have, to a point source.

Far from the source, a point's wave is the line's times √(iω / 2πσ), where σ = ∫ v ds along the ray.
Here σ = v̄² t, with v̄ the RMS velocity between the source and the receiver. That is right for P
waves. An S wave comes out too weak by Vs / Vp.
"""

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.modelling.earth import Beds

_THINNEST_M = 0.01  # stands for the path of a level ray


def straight_mean(layers: Beds, values: Floats, from_m: float, to_m: Floats) -> Floats:
    """The mean of one value a layer along straight rays, from one depth to others."""
    bounds = np.sort(np.column_stack([np.full(len(to_m), from_m), to_m])) + np.array(
        [0, _THINNEST_M]
    )
    return np.array([layers.mean(values, each)[0] for each in bounds])


def point_gain(
    layers: Beds, source_z_m: float, depths_m: Floats, distances_m: Floats, times_s: Floats
) -> Floats:
    """1 / √(2πσ), receiver × time. It is held until halfway to the direct wave."""
    speed = straight_mean(layers, layers.vp_m_s, source_z_m, depths_m)
    slowness = straight_mean(layers, 1 / layers.vp_m_s, source_z_m, depths_m)
    earliest_s = np.maximum(distances_m * slowness / 2, times_s[1] - times_s[0])
    sigma = (speed / slowness)[:, None] * np.maximum(times_s, earliest_s[:, None])
    return np.asarray((2 * np.pi * sigma) ** -0.5)


def point_filter(hz: Floats) -> Complexes:
    return np.asarray(np.sqrt(2j * np.pi * hz))
