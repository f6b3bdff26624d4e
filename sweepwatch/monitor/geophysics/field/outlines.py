"""The ground that points of several strips cover together, as polygons."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from contourpy import contour_generator
from scipy import ndimage, spatial

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.migration.images import Strip

# A closed ring of x and y, anticlockwise, and then its holes, clockwise.
Polygon = list[Floats]

# Design choices.
_CELLS_PER_STEP = 4  # a lone point's area is then right to 2%
_MOST_CELLS = 500  # along a side of the grid
_STRAIGHT_RAD = np.radians(1)  # a ring keeps a corner each time that it has turned so far


@dataclass(frozen=True)
class Outline:
    polygons: Sequence[Polygon] = ()

    @property
    def area_m2(self) -> float:
        return sum((ring_area_m2(ring) for polygon in self.polygons for ring in polygon), 0.0)


def ring_area_m2(ring_m: Floats) -> float:
    """By the shoelace formula. Negative if the ring runs clockwise."""
    x_m, y_m = (ring_m - ring_m[0]).T
    return float(x_m[:-1] @ y_m[1:] - x_m[1:] @ y_m[:-1]) / 2


def hull_of(points_m: Floats) -> Outline:
    """The convex hull. It is empty for points on one line."""
    if len(points_m) < 3:
        return Outline()
    try:
        corners = spatial.ConvexHull(points_m - points_m[0]).vertices
    except spatial.QhullError:
        return Outline()
    return Outline([[points_m[[*corners, corners[0]]]]])


def outline_of(chosen: Sequence[tuple[Strip, Mask]]) -> Outline:
    """The union of the chosen points' rectangles. Nothing is interpolated between strips.

    It is the zero contour of the distance inside the nearest edge, which puts straight edges
    where they belong whatever the grid. Where the grid has to be coarser than the strips' step,
    each run of points is lengthened, by less than a cell at each end, so that none is lost.
    """
    chosen = [(strip, points) for strip, points in chosen if points.any()]
    if not chosen:
        return Outline()
    corners_m = [np.vstack(ribbons_of(*each)) for each in chosen]
    low_m, high_m = np.vstack(corners_m).min(axis=0), np.vstack(corners_m).max(axis=0)
    step_m = min(strip.step_m for strip, _ in chosen)
    cell_m = max(step_m / _CELLS_PER_STEP, float((high_m - low_m).max()) / _MOST_CELLS)
    margin_m = 3 * cell_m
    x_m, y_m = (
        np.arange(low - margin_m, high + margin_m, cell_m)
        for low, high in zip(low_m, high_m, strict=True)
    )
    inside_m = np.full((len(y_m), len(x_m)), -cell_m * 2)
    for (strip, points), own_m in zip(chosen, corners_m, strict=True):
        columns, rows = (
            slice(*np.searchsorted(axis_m, (edge_m.min() - margin_m, edge_m.max() + margin_m)))
            for axis_m, edge_m in zip((x_m, y_m), own_m.T, strict=True)
        )
        part_m = _inside_m(strip, points, x_m[columns], y_m[rows, None], cell_m)
        np.maximum(inside_m[rows, columns], part_m, out=inside_m[rows, columns])
    return contour_of(x_m, y_m, inside_m)


def contour_of(x_m: Floats, y_m: Floats, heights: Floats) -> Outline:
    """Where `heights`, y × x on square cells, are above zero."""
    cell_m = float(x_m[1] - x_m[0])
    filled: Any = contour_generator(x_m, y_m, heights, fill_type="OuterOffset").filled(0, np.inf)
    polygons = [
        [_without_straights(ring) for ring in np.split(rings_m, starts[1:-1])]
        for rings_m, starts in zip(*filled, strict=True)
    ]
    # Edges that meet on a line of the grid leave slivers with no area.
    sound = [[r for r in rings if abs(ring_area_m2(r)) > (cell_m / 10) ** 2] for rings in polygons]
    return Outline([rings for rings in sound if rings])


def ribbons_of(strip: Strip, points: Mask) -> list[Floats]:
    """A closed ring about each run of chosen points."""
    along, rings = direction_of(strip), []
    across = np.array([-along[1], along[0]])
    for (run,) in ndimage.find_objects(ndimage.label(points)[0]):
        rows = np.r_[run.start, run, run.stop - 1]
        middle_m = np.column_stack([strip.x_m[rows], strip.y_m[rows]])
        middle_m[[0, -1]] += np.outer([-0.5, 0.5], strip.step_m * along)
        side_m = np.outer(strip.half_width_m[rows], across)
        ring_m = np.vstack([middle_m - side_m, (middle_m + side_m)[::-1], (middle_m - side_m)[:1]])
        rings.append(_without_straights(ring_m))
    return rings


def direction_of(strip: Strip) -> Floats:
    """East and north, from its first point to its last."""
    span_m = np.array([strip.x_m[-1] - strip.x_m[0], strip.y_m[-1] - strip.y_m[0]])
    return span_m / np.hypot(*span_m) if span_m.any() else np.array([1.0, 0])


def _inside_m(strip: Strip, points: Mask, x_m: Floats, y_m: Floats, cell_m: float) -> Floats:
    """How far each cell lies inside the chosen points. Negative outside.

    The strip of a deviated well is bent, so each point has its own offset from the chord.
    """
    east, north = direction_of(strip)

    def turned(x_m: Floats, y_m: Floats) -> tuple[Floats, Floats]:
        x_m, y_m = x_m - strip.x_m[0], y_m - strip.y_m[0]
        return x_m * east + y_m * north, y_m * east - x_m * north

    (along_m, across_m), (own_m, offsets_m) = turned(x_m, y_m), turned(strip.x_m, strip.y_m)
    own_m, spare = np.maximum.accumulate(own_m), int(4 * cell_m / strip.step_m) + 2
    padded, beyond_m = np.pad(points, spare), strip.step_m * np.arange(1, spare + 1)
    steps = ndimage.distance_transform_edt(padded) - ndimage.distance_transform_edt(~padded)
    places_m = np.r_[-beyond_m[::-1], own_m, own_m[-1] + beyond_m]
    from_end_m = strip.step_m * np.interp(along_m, places_m, steps - np.sign(steps) / 2)
    from_end_m += max(0.75 * cell_m - strip.step_m / 2, 0)
    half_width_m = np.interp(along_m, own_m[points], np.maximum(strip.half_width_m[points], cell_m))
    from_side_m = half_width_m - np.abs(across_m - np.interp(along_m, own_m, offsets_m))
    return np.asarray(np.minimum(from_end_m, from_side_m))


def _without_straights(ring_m: Floats) -> Floats:
    moved: Mask = np.append(True, np.abs(np.diff(ring_m, axis=0)).max(axis=1) > 1e-6)
    ring_m = np.compress(moved, ring_m, axis=0)
    if len(ring_m) < 4:
        return ring_m
    headings = np.unwrap(np.arctan2(*np.diff(ring_m, axis=0).T))
    turned = np.cumsum(np.abs(np.diff(headings))) // _STRAIGHT_RAD
    corners = np.flatnonzero(np.diff(turned, prepend=0)) + 1
    return np.take(ring_m, [0, *corners, 0], axis=0)
