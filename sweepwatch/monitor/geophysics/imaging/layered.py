"""Rays through flat layers."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats

_NEWTON_STEPS = 12  # chosen; the steps approach the ray from one side, and never overshoot


@dataclass(frozen=True)
class RayPath:
    """Each ray's length and the sine of its angle from vertical in each layer, and its time."""

    lengths_m: Floats
    sines: Floats
    times_s: Floats


def thickness_above(tops_m: Floats, depths_m: Floats) -> Floats:
    """How much of each layer lies above each depth."""
    bottoms_m = np.append(tops_m[1:], np.inf)
    return np.asarray(np.clip(np.asarray(depths_m)[..., None], tops_m, bottoms_m) - tops_m)


def shoot(thickness_m: Floats, speeds_m_s: Floats, offsets_m: Floats) -> RayPath:
    """Trace rays through flat layers to a given offset, by Snell's law.

    It finds the ray parameter p = sin θᵢ / vᵢ for which Σ hᵢ tan θᵢ is the offset. The travel time
    is then Σ hᵢ / (vᵢ cos θᵢ). Head waves are not followed.

    Parameters
    ----------
    thickness_m
        ... × layer: the thickness hᵢ that the ray crosses, down and up together.
    speeds_m_s
        Each layer's velocity vᵢ.
    offsets_m
        The horizontal distance between the ray's ends.
    """
    speeds = np.where(thickness_m > 0, speeds_m_s, 0)
    ratios = speeds / speeds.max(axis=-1, keepdims=True)
    # Newton's method on the tangent in the fastest layer, in which the offset is concave.
    tangent = np.zeros(np.broadcast_shapes(speeds.shape[:-1], np.shape(offsets_m)))
    for _ in range(_NEWTON_STEPS):
        root = np.sqrt(1 + tangent[..., None] ** 2 * (1 - ratios**2))
        run_per_tangent = thickness_m * ratios / root
        tangent += (offsets_m - tangent * run_per_tangent.sum(axis=-1)) / (
            run_per_tangent / root**2
        ).sum(axis=-1)
    sines = ratios * (tangent / np.hypot(1, tangent))[..., None]
    lengths_m = thickness_m / np.sqrt(1 - sines**2)
    return RayPath(lengths_m, sines, (lengths_m / speeds_m_s).sum(axis=-1))
