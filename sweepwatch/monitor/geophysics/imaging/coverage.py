"""Which parts of a flat reservoir a layout of sources and receivers would see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.imaging.layered import RayPath, shoot, thickness_above
from sweepwatch.monitor.geophysics.imaging.planning import ReservoirModel

# Chosen: beyond this angle at the reservoir, moveout stretches a wavelet by over 40%.
_MAX_INCIDENCE_DEG = 45
_MIN_RESPONSE = 0.1  # chosen: a sensor that hears less of a P wave is taken to be deaf to it
_CELLS_ACROSS = 200  # chosen to bound time


@dataclass(frozen=True)
class PlannedSensors:
    """The channels of one well, or of the surface."""

    positions_m: Floats
    axes: Floats  # unit vectors
    powers: Floats  # of the cosine to the axis: 2 for straight fibre, 1 a geophone, 0 helical fibre


@dataclass(frozen=True)
class Footprint:
    """Where one source's rays to one set of sensors meet the reservoir, as x and y."""

    reflections_m: Floats
    radii_m: Floats  # of each reflection's first Fresnel zone
    crossings_m: Floats  # of the direct rays

    def sees(self, places_m: Floats) -> Integers:
        """1 for each place within a reflection's Fresnel zone."""
        seen = np.zeros(len(places_m), int)
        if len(self.radii_m):
            for inside in KDTree(places_m).query_ball_point(self.reflections_m, self.radii_m):
                seen[inside] = 1
        return seen


@dataclass(frozen=True)
class CoverageMap:
    x_m: Floats
    y_m: Floats
    seen: Integers  # footprint × y × x

    @property
    def pairs(self) -> Integers:
        """How many pairs of source and well see each cell."""
        return np.asarray(self.seen.sum(axis=0))

    @property
    def cell_m2(self) -> float:
        return float((self.x_m[1] - self.x_m[0]) ** 2)


def footprint(
    model: ReservoirModel, source_m: Floats, sensors: PlannedSensors, peak_hz: float
) -> Footprint:
    """Trace rays off the reservoir's top to the sensors above it, and through it to the rest.

    A reflection stands for its first Fresnel zone, of radius √(λ a b / (a + b)) for legs of length
    a and b. It is left out beyond 45° of incidence, and any ray is where its sensor is nearly deaf.
    """
    top_m, base_m = model.tops_m[model.reservoir :][:2]
    depths_m, speeds_m_s = sensors.positions_m[:, 2], model.rocks[:, 0]
    toward_m = sensors.positions_m[:, :2] - source_m[:2]
    offsets_m = np.linalg.norm(toward_m, axis=1)
    headings = toward_m / np.where(offsets_m > 0, offsets_m, 1)[:, None]
    if source_m[2] >= top_m:
        return Footprint(np.zeros((0, 2)), np.zeros(0), np.zeros((0, 2)))

    def between(upper_m: Floats | float, lower_m: Floats | float) -> Floats:
        above = (thickness_above(model.tops_m, np.asarray(each)) for each in (lower_m, upper_m))
        return np.asarray(np.maximum(np.subtract(*above), 0))

    def response(path: RayPath, downward: int) -> Floats:
        layers = np.maximum(np.searchsorted(model.tops_m, depths_m, "right") - 1, 0)
        sines = path.sines[np.arange(len(layers)), layers]
        rays = np.column_stack([headings * sines[:, None], downward * np.sqrt(1 - sines**2)])
        return np.asarray(np.abs((rays * sensors.axes).sum(axis=1)) ** sensors.powers)

    def reached(path: RayPath, thickness_m: Floats) -> Floats:
        runs_m = (thickness_m * path.sines / np.sqrt(1 - path.sines**2)).sum(axis=1)
        return np.asarray(source_m[:2] + headings * runs_m[:, None])

    down_m, up_m = between(source_m[2], top_m), between(depths_m, top_m)
    reflected = shoot(down_m + up_m, speeds_m_s, offsets_m)
    steep = reflected.sines[:, model.reservoir - 1] <= np.sin(np.radians(_MAX_INCIDENCE_DEG))
    above = (depths_m < top_m) & steep & (response(reflected, -1) >= _MIN_RESPONSE)
    legs_m = [(each / np.sqrt(1 - reflected.sines**2)).sum(axis=1) for each in (down_m, up_m)]
    wavelength_m = speeds_m_s[model.reservoir - 1] / peak_hz
    radii_m = np.sqrt(wavelength_m * np.prod(legs_m, axis=0) / np.sum(legs_m, axis=0))

    direct = shoot(between(source_m[2], np.maximum(depths_m, base_m)), speeds_m_s, offsets_m)
    below = (depths_m > base_m) & (response(direct, 1) >= _MIN_RESPONSE)
    crossings_m = reached(direct, between(source_m[2], (top_m + base_m) / 2))
    return Footprint(reached(reflected, down_m)[above], radii_m[above], crossings_m[below])


def coverage_map(footprints: Sequence[Footprint], places_m: Floats) -> CoverageMap:
    """On square cells, which take in the x and y of `places_m` too."""
    margin_m = max(each.radii_m.max(initial=1) for each in footprints)
    low, high = places_m.min(axis=0) - margin_m, places_m.max(axis=0) + margin_m
    step_m = (high - low).max() / _CELLS_ACROSS
    x_m, y_m = (np.arange(start, stop + 2 * step_m, step_m) for start, stop in np.c_[low, high])
    cells_m = np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2)
    seen = [each.sees(cells_m).reshape(len(y_m), len(x_m)) for each in footprints]
    return CoverageMap(x_m, y_m, np.array(seen))
