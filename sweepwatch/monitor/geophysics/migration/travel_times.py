"""P travel times in flat layers, from the eikonal equation."""

from dataclasses import dataclass
from typing import NamedTuple

import eikonalfm
import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.imaging.layered import thickness_above

# Bending changes a time by a few percent and smoothly, so a coarse grid holds it to 0.3%.
_ROWS, _COLUMNS, _STARTS = 160, 32, 9
_SMOOTHING_ROWS = 1.0  # so that a thin fast bed carries no head wave
_BOUNCES = 64  # points at which a flat bed's reflection is sought
_LEVEL_M = 1e-3  # two depths this near are one


@dataclass(frozen=True)
class VelocityModel:
    """Flat layers. The first goes on upward without end, and the last downward."""

    tops_m: tuple[float, ...]
    vp_m_s: tuple[float, ...]

    @classmethod
    def of(cls, tops_m: Floats, vp_m_s: Floats) -> "VelocityModel":
        return cls(tuple(tops_m.tolist()), tuple(vp_m_s.tolist()))

    def vertical_s(self, depths_m: Floats) -> Floats:
        """The one-way time down from the first top."""
        tops_m, slowness = np.array(self.tops_m), 1 / np.array(self.vp_m_s)
        above_s = np.minimum(depths_m - tops_m[0], 0) * slowness[0]
        return np.asarray(thickness_above(tops_m, depths_m) @ slowness + above_s)

    def mean_m_s(self, depths_m: Floats | float, over_m: float) -> Floats:
        """The velocity of a vertical ray through `over_m` around each depth."""
        top_s, bottom_s = (self.vertical_s(np.asarray(depths_m) + h / 2) for h in (-over_m, over_m))
        return over_m / (bottom_s - top_s)


class LayeredTimes:
    """From a source, and from receivers at any depth, to the points below them.

    A time is t = b r s̄, for the straight distance r and the mean slowness s̄ between the two depths.
    So a vertical ray is exact. Only the factor b ≤ 1 for the ray's bending is interpolated, from
    solutions of |∇t| = 1 / v by factored fast marching (Treister and Haber 2016, in eikonalfm).
    """

    def __init__(
        self, model: VelocityModel, source_z_m: float, bottom_m: float, reach_m: float
    ) -> None:
        self._model, self._top_m = model, source_z_m
        self._steps_m = float(bottom_m - source_z_m) / (_ROWS - 1), float(reach_m) / (_COLUMNS - 1)
        depths_m = source_z_m + self._steps_m[0] * np.arange(_ROWS)
        slowness = 1 / model.mean_m_s(depths_m, self._steps_m[0])
        slowness = ndimage.gaussian_filter1d(slowness, _SMOOTHING_ROWS, mode="nearest")
        speeds = np.repeat(1 / slowness[:, None], _COLUMNS, axis=1)
        # Closer together near the top, where the rock changes fastest.
        starts = np.unique((np.linspace(0, 1, _STARTS) ** 2 * (_ROWS - 3)).astype(int))
        self._starts_m = depths_m[starts]
        self._bending = np.ones((_ROWS, len(starts), _COLUMNS), np.float32)
        for number, row in enumerate(starts):
            factor = eikonalfm.factored_fast_marching(speeds[row:], (0, 0), self._steps_m, 2)
            self._bending[row:, number] = factor / factor[:, :1]

    def between(self, upper_m: Floats, lower_m: Floats) -> "RayTable":
        """For every pair of an upper and a lower depth, numbered lower × upper."""
        rows = np.clip((lower_m - self._top_m) / self._steps_m[0], 0, _ROWS - 1.001)
        share = (rows % 1).astype(np.float32)[:, None, None]
        above, below = (self._bending[rows.astype(int) + step] for step in (0, 1))
        shares = [np.interp(upper_m, self._starts_m, each) for each in np.eye(len(self._starts_m))]
        bending = np.array(shares, np.float32).T @ (above + share * (below - above))
        down_m = lower_m[:, None] - upper_m
        vertical_s = self._model.vertical_s(lower_m)[:, None] - self._model.vertical_s(upper_m)
        level = np.abs(down_m) < _LEVEL_M
        own = 1 / self._model.mean_m_s(upper_m, _LEVEL_M)
        bending *= np.where(level, own, vertical_s / np.where(level, 1, down_m))[:, :, None]
        return RayTable(down_m.ravel().astype(np.float32), bending.ravel(), self._steps_m[1])

    def from_source(self, across_m: Floats, depths_m: Floats) -> "Ray":
        """`across_m` has a row, or one value, for each depth."""
        pairs = np.arange(len(depths_m)).reshape(-1, *(across_m.ndim - 1) * [1])
        return self.between(np.array([self._top_m]), depths_m).at(pairs, across_m)

    def reflection_s(self, offsets_m: Floats, depths_m: Floats, bed_m: float) -> Floats:
        """From the source to each receiver, by way of a flat bed: the least time over the bed."""
        bounces_m, bed = offsets_m[:, None] * np.linspace(0, 1, _BOUNCES), np.array([bed_m])
        receivers = np.arange(len(depths_m))[:, None]
        rising = self.between(np.minimum(depths_m, bed_m), bed).at(receivers, bounces_m[:, ::-1])
        times_s = rising.time_s + self.from_source(bounces_m[None], bed).time_s[0]
        return np.asarray(times_s.min(axis=1))


class Ray(NamedTuple):
    time_s: Floats
    length_m: Floats  # in a straight line
    parameter_s_m: Floats  # ∂t/∂x, or sin θ / v


@dataclass(frozen=True)
class RayTable:
    down_m: Floats  # for each pair of depths
    slowness: Floats  # b s̄, pair × column, flattened
    step_m: float

    def at(self, pairs: Integers, across_m: Floats) -> Ray:
        columns = np.minimum(np.abs(across_m) / self.step_m, _COLUMNS - 1.001)
        whole = np.floor(columns)
        index = pairs * _COLUMNS + whole.astype(pairs.dtype)
        slowness = self.slowness.take(index)
        rise = self.slowness[1:].take(index) - slowness
        slowness = slowness + rise * (columns - whole)
        length_m = np.sqrt(across_m**2 + self.down_m.take(pairs) ** 2) + _LEVEL_M
        bending = np.sign(across_m) * length_m * rise / self.step_m
        return Ray(length_m * slowness, length_m, slowness * across_m / length_m + bending)
