"""Where a change lies in plan view, from the strips that feel it and those that do not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.field.arrivals import TrackedStrip
from sweepwatch.monitor.geophysics.field.outlines import Outline, contour_of, direction_of
from sweepwatch.monitor.geophysics.migration.images import CHANGED_SIGMAS

# Tuned on other emulated plumes than those of docs/validation.md.
_FOOTPRINT = 0.6  # its σ, in half-widths of the Fresnel zone
_FULL = 0.45  # of the strongest change: angle and tuning leave some pairs with so little of it
_MISFIT = 0.2  # of a footprint's share, however low the noise
_DAMPING = 0.02  # of the best-known cell's weight, so that ground which is hardly felt stays empty
_SMOOTHING_CELLS, _ROUNDS = 0.7, 20

_NOISE_SIGMAS = 2.0  # about what a point reads where nothing has changed
_LEAST_GROWTH = 1.1  # of an area: less is within the fit's wander
_MARGIN = 3.0  # of the grid, in a footprint's σ
_CELLS_A_FOOTPRINT, _MOST_CELLS = 5, 160  # the latter along a side, to bound time


class Front(NamedTuple):
    time_s: float
    outline: Outline  # of the ground that had changed by then


class _Points(NamedTuple):
    places_m: Floats  # point × (east, north)
    footprints_m: Floats
    changed: Mask
    sizes: Floats
    noise: Floats
    illumination: Floats
    shares: Floats  # of one independent value


def plume_of(tracked: Sequence[TrackedStrip]) -> Outline:
    """The ground whose change best explains all the strips together.

    A point feels a change anywhere in its Fresnel zone, so the changed points cover far more than
    the plume. Each point's size gives the share d of its footprint that has changed. With Gaussian
    footprints K, the share m of each cell is fitted to K m = d by damped least squares, within
    0 ≤ m ≤ 1. So a strip that is quiet clears its ground. The outline is where m is half of its
    largest.
    """
    return next((front.outline for front in fronts_of([(0, tracked)])), Outline())


def fronts_of(surveys: Sequence[tuple[float, Sequence[TrackedStrip]]]) -> list[Front]:
    """`plume_of` at those of some times when it had grown, earliest first, one inside another."""
    found = [(time_s, _joined(each)) for time_s, each in surveys if each]
    if not (found and found[-1][1].changed.any()):
        return []
    (axes_m, cell_m), fronts = _grid(found[-1][1]), list[Front]()
    inside = np.ones([len(each) for each in axes_m[::-1]])
    for time_s, points in reversed(found):
        if not points.changed.any():
            break
        filled = _filled(points, axes_m, cell_m)
        inside = np.minimum(inside, filled - filled.max() / 2)
        if not (outline := contour_of(axes_m[0], axes_m[1], inside)).polygons:
            break
        if fronts and fronts[0].outline.area_m2 < _LEAST_GROWTH * outline.area_m2:
            outline = fronts.pop(0).outline
        fronts.insert(0, Front(time_s, outline))
    return fronts


def _filled(points: _Points, axes_m: list[Floats], cell_m: float) -> Floats:
    """The share of each cell that has changed, north × east."""
    full = _FULL * (points.sizes * points.illumination)[points.changed].max()
    wanted = np.minimum(points.sizes / full, 1)
    weights = points.shares * points.illumination / (_MISFIT**2 + (points.noise / full) ** 2)
    sigmas = np.maximum(points.footprints_m / cell_m, 1)[:, None]
    east, north = (
        np.exp(-(((axis_m - own_m[:, None]) / cell_m / sigmas) ** 2).clip(max=50) / 2)
        / (np.sqrt(2 * np.pi) * sigmas)
        for axis_m, own_m in zip(axes_m, points.places_m.T, strict=True)
    )

    def spread_back(values: Floats) -> Floats:
        return np.asarray((north.T * weights * values) @ east)

    observed = spread_back(wanted)
    filled = np.full(observed.shape, 0.5)
    for _ in range(_ROUNDS):  # the multiplicative step keeps m positive
        predicted = spread_back(((north @ filled) * east).sum(axis=1))
        filled = np.minimum(filled * observed / (predicted + _DAMPING * observed.max()), 1)
        filled = ndimage.gaussian_filter(filled, _SMOOTHING_CELLS, mode="constant")
    return filled


def _joined(tracked: Sequence[TrackedStrip]) -> _Points:
    return _Points(*map(np.concatenate, zip(*map(_points, tracked), strict=True)))


def _points(tracked: TrackedStrip) -> _Points:
    """A change that was found, and is now hidden, counts as it did."""
    strip = tracked.strip
    unexplained = np.sqrt(np.maximum(strip.change**2 - (_NOISE_SIGMAS * strip.noise) ** 2, 0))
    own = _Points(
        np.column_stack([strip.x_m, strip.y_m]) + np.outer(strip.bounce_m, direction_of(strip)),
        _FOOTPRINT * strip.half_width_m,
        tracked.changed,
        np.where(tracked.changed, tracked.amplitude, unexplained),
        np.fmin(strip.noise, tracked.amplitude / CHANGED_SIGMAS),
        np.nan_to_num(strip.illumination, nan=1),
        strip.step_m / strip.half_width_m,
    )
    return _Points._make(each[strip.seen | tracked.changed] for each in own)


def _grid(points: _Points) -> tuple[list[Floats], float]:
    """The x and y of square cells that hold the changed points' footprints, and their size."""
    places_m, footprints_m = points.places_m[points.changed], points.footprints_m[points.changed]
    span_m = np.ptp(places_m, axis=0).max()
    cell_m = float(max(np.median(footprints_m) / _CELLS_A_FOOTPRINT, span_m / _MOST_CELLS))
    margin_m = _MARGIN * max(footprints_m.max(), cell_m)
    return [np.arange(e.min() - margin_m, e.max() + margin_m, cell_m) for e in places_m.T], cell_m
