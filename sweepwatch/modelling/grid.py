"""The staggered grid: even along x, and stretched in depth to follow the shortest wavelength.

Normal stresses lie at (node, centre), vx at (half, centre), vz at (node, edge) and shear stress at
(half, edge). The first edge is the free surface.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Integers
from sweepwatch.errors import InputError
from sweepwatch.modelling.earth import Beds, CrossSection

# Taylor weights of the sixth-order staggered derivative, for points -5/2 ... 5/2 cells away.
STENCIL = np.array([-3 / 640, 25 / 384, -75 / 64, 75 / 64, -25 / 384, 3 / 640])
REACH = len(STENCIL) // 2
ABSORBING = 16  # cells, at both sides and the bottom
VECTOR = 16  # floats in the widest register: whole and aligned columns step faster
POINTS_PER_WAVELENGTH = 5  # at which the stencil's phase velocity is 0.27% low
_MARGIN = 12  # cells between the outermost source or receiver and the absorbing ones
_GROWTH = 0.05  # from one cell's height to the next
_PROFILE_SAMPLES = 20_000
_MOST_CELLS = 10_000_000  # about 2 GB
CHEAPER = "Lower --top, widen --spacing, model less ground, or use --acoustic"


@dataclass(frozen=True)
class Mesh:
    spacing_m: float
    nodes_m: Floats
    edges_m: Floats
    centres_m: Floats
    top_hz: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.nodes_m), len(self.edges_m)

    @property
    def halves_m(self) -> Floats:
        return self.nodes_m + self.spacing_m / 2

    @cached_property
    def edge_heights_m(self) -> Floats:
        """The depth that each edge stands for. Half of the first is in the air."""
        return _heights(np.concatenate([-self.centres_m[REACH - 1 :: -1], self.centres_m]), 1)

    @cached_property
    def centre_heights_m(self) -> Floats:
        return _heights(np.concatenate([-self.edges_m[REACH - 1 : 0 : -1], self.edges_m]), 0)

    def depth_weights(self, onto_edges: bool, stress: bool) -> Floats:
        """The weights of d/dz, point × row. Row k begins at k - REACH for an edge, one on if not.

        Above the surface, stress is the negative of its mirror image and velocity is equal to it.
        That makes the surface free and keeps energy. The images are folded into the weights.
        """
        weights = np.tile(STENCIL[:, None], self.shape[1])
        for row in range(REACH):
            first = row - REACH + (not onto_edges)
            for above in range(first, 0):
                image = -above - onto_edges
                weights[image - first, row] += (-1 if stress else 1) * STENCIL[above - first]
                weights[above - first, row] = 0
        return np.asarray(weights / (self.edge_heights_m if onto_edges else self.centre_heights_m))


def _heights(mirrored_m: Floats, spare: int) -> Floats:
    """By the stencil itself, so that it differentiates a straight line exactly."""
    heights = np.correlate(mirrored_m, STENCIL, "valid")
    return np.pad(heights, (0, REACH - spare), "edge")


def slowest_m_s(earths: Sequence[CrossSection], depth_m: float) -> tuple[float, float]:
    """The speeds of the slowest P wave and the slowest wave of any kind, down to a depth."""
    columns = [layers for earth in earths for _, _, layers in earth.columns()]
    return (
        min(float(each.vp_m_s[each.tops_m <= depth_m].min()) for each in columns),
        min(float(_slower(each)[each.tops_m <= depth_m].min()) for each in columns),
    )


def _slower(layers: Beds) -> Floats:
    return np.where(layers.vs_m_s > 0, layers.vs_m_s, layers.vp_m_s)


def design(
    earths: Sequence[CrossSection],
    span_m: tuple[float, float],
    depth_m: float,
    top_hz: float,
    spacing_m: float,
    surface_share: float = 0.25,
) -> Mesh:
    """One grid for all of `earths`, so that their differences hold none of its errors.

    At the surface, where the scheme is only of second order, a cell's height is `surface_share` of
    `spacing_m`. Below, cells grow as far as the wavelength allows.
    """
    wanted_m = slowest_m_s(earths, depth_m)[1] / (top_hz * POINTS_PER_WAVELENGTH)
    depths = np.linspace(0, depth_m, _PROFILE_SAMPLES)
    columns = [layers for earth in earths for _, _, layers in earth.columns()]
    slowest = np.min([_slower(each)[each.index(depths)] for each in columns], axis=0)
    heights = slowest / (top_hz * POINTS_PER_WAVELENGTH) * min(spacing_m / wanted_m, 1)
    heights = np.maximum(heights, spacing_m / 2)
    heights[0] = surface_share * spacing_m
    slope = _GROWTH * depths
    heights = np.minimum(
        np.minimum.accumulate(heights - slope) + slope,
        np.minimum.accumulate((heights + slope)[::-1])[::-1] - slope,
    )
    cells = np.cumsum(depths[1] / heights)
    rows = math.ceil((int(cells[-1]) + _MARGIN + ABSORBING) / VECTOR) * VECTOR
    first = math.floor(span_m[0] / spacing_m) - _MARGIN - ABSORBING
    last = math.ceil(span_m[1] / spacing_m) + _MARGIN + ABSORBING
    if rows * (last - first) > _MOST_CELLS:
        raise InputError(
            f"a grid of {last - first:,} × {rows:,} cells, {spacing_m:.2g} m apart, is too large: "
            f"the most is {_MOST_CELLS:,} cells. {CHEAPER}"
        )
    # Half a cell at a time. An abrupt change of height would reflect.
    steps = ndimage.gaussian_filter1d(np.interp(np.arange(2 * rows) / 2, cells, heights) / 2, 4)
    levels = np.append(0, np.cumsum(steps))[:-1]
    return Mesh(
        spacing_m, np.arange(first, last + 1.0) * spacing_m, levels[::2], levels[1::2], top_hz
    )


def interpolation(points_m: Floats, at_m: Floats) -> tuple[Integers, Floats]:
    """Indices and Lagrange weights, place × point. Near the surface, fewer points have weight."""
    after = np.searchsorted(points_m, at_m)[:, None]
    indices = np.maximum(after - REACH, 0) + np.arange(2 * REACH)
    used = indices < np.maximum(2 * after, 2)
    away = points_m[indices] - at_m[:, None]
    apart = away[:, None, :] - away[:, :, None]
    others = used[:, None, :] & (apart != 0)
    factors = np.divide(away[:, None, :], apart, np.ones_like(apart), where=others)
    return indices, factors.prod(axis=2) * used
