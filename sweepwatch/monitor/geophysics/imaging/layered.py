"""Rays through flat layers."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats


@dataclass(frozen=True)
class RayPath:
    """The last axis is the layer."""

    lengths_m: Floats
    sines: Floats
    times_s: Floats


def thickness_above(tops_m: Floats, depths_m: Floats) -> Floats:
    """How much of each layer lies above each depth."""
    bottoms_m = np.append(tops_m[1:], np.inf)
    return np.asarray(np.clip(np.asarray(depths_m)[..., None], tops_m, bottoms_m) - tops_m)


def shoot(thickness_m: Floats, speeds_m_s: Floats, offsets_m: Floats) -> RayPath:
    """The ray that crosses so much of each layer, down or up, and comes out at the offset."""
    speeds = np.where(thickness_m > 0, speeds_m_s, 0)
    shares = speeds / speeds.max(axis=-1, keepdims=True)
    # Newton's method on the tangent in the fastest layer, in which the offset is concave.
    tangent = np.zeros(np.broadcast_shapes(speeds.shape[:-1], np.shape(offsets_m)))
    for _ in range(12):
        root = np.sqrt(1 + tangent[..., None] ** 2 * (1 - shares**2))
        reach = thickness_m * shares / root
        tangent += (offsets_m - tangent * reach.sum(axis=-1)) / (reach / root**2).sum(axis=-1)
    sines = shares * (tangent / np.hypot(1, tangent))[..., None]
    lengths_m = thickness_m / np.sqrt(1 - sines**2)
    return RayPath(lengths_m, sines, (lengths_m / speeds_m_s).sum(axis=-1))
