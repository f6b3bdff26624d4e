"""What thin beds and the faces of a body send back up."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.drivers.emulator.bodies import Disc
from sweepwatch.drivers.emulator.noise import seeded
from sweepwatch.drivers.emulator.rays import Rays, Strata, level_direction
from sweepwatch.drivers.emulator.scenario import Scenario

_MOST_RINGS = 16  # an edge that needs more is several wavelengths wide, and hardly diffracts
_FAN = np.sinh(np.linspace(0, 12, 600))  # tangents in the fastest layer, for a table of times
_NEAR_S = 2e-5  # a point of the rim that is this little later than the mirror point lies on it
_LEAST_COSINE = 0.5  # beyond 60°, a linearised reflection coefficient grows without limit


@dataclass(frozen=True)
class Diffractions:
    """Each is ray × point of the rim. Directions are unit vectors, and level ones have (x, y)."""

    share: Floats  # of the mirror reflection that an endless face would give
    time_s: Floats
    parameter_s_m: Floats  # from the source
    heading: Floats  # from the source
    direction: Floats  # at the sensor


def fine_beds(scenario: Scenario) -> tuple[Floats, Floats]:
    """The truth: the depth and reflection coefficient of each top, from the soil's base down."""
    fine, layers = scenario.fine_layers, scenario.layers
    count = round(2 * fine.bottom_m / fine.thickness_m) if fine.contrast else 0
    top_m = layers[1].top_m if layers[1:] else 0
    depths_m = top_m + seeded(scenario, "beds").exponential(fine.thickness_m, count).cumsum()
    steps = np.diff(seeded(scenario, "bed impedances").normal(0, fine.contrast, count), prepend=0)
    return depths_m[depths_m < fine.bottom_m], steps[depths_m < fine.bottom_m] / 2


def reflectivity(disc: Disc, strata: Strata, parameter_s_m: Floats) -> Floats:
    """What the body adds to the P reflection from its top, by Aki and Richards's linear form."""
    layer = strata.beside(disc.top_m, below=True)
    shear = 4 * (strata.vs_m_s[layer] * parameter_s_m) ** 2
    squared_cosine = np.maximum(1 - (strata.vp_m_s[layer] * parameter_s_m) ** 2, _LEAST_COSINE**2)
    compression = disc.vp_drop / squared_cosine + (1 - shear) * disc.density_drop
    return np.asarray(shear * disc.vs_drop - compression / 2)


def diffract(
    disc: Disc, face_m: float, strata: Strata, mirror: Rays, sensors_m: Floats, spacing_m: float
) -> tuple[Floats, Diffractions | None]:
    """The Kirchhoff integral over a face, as a share of each mirror ray and a sum round the rim.

    In polar coordinates about the mirror point x₀, the integral of iω g exp(−iωt) over a disc is,
    to leading order, the mirror reflection if x₀ is in the disc, less the mean over the angle of

        g(x) / g(x₀) · (d·H d) / (d·∇t) · exp(−iωt(x)),  with x on the rim and d = x − x₀.

    H is the Hessian of t at x₀, and the angle is taken where H is the identity. The two terms jump
    together as x₀ crosses the rim, so their sum is smooth. A soft edge is a nest of sharp discs.
    """
    layers = len(strata.tops_m)
    mirror_m = mirror.places_m(0, layers - 1, np.ones(1))
    rim = _rim(disc, spacing_m)
    if rim is None:
        return disc.fill(mirror_m[:, 0]), None
    points_m, half_sides_m, weight = rim

    # d and the half sides, along and across each ray, in units that make H the identity.
    cross = mirror.layer_s * strata.vp_m_s**2
    squared_cosine = (1 - np.outer(mirror.parameter_s_m, strata.vp_m_s) ** 2).clip(1e-12)
    curvature = [(1 / each.sum(axis=2)).sum(axis=0) for each in (cross / squared_cosine, cross)]
    axes = np.stack([mirror.heading, mirror.heading[:, ::-1] * (-1, 1)], axis=2)
    axes *= np.sqrt(curvature).T[:, None]
    apart_m = points_m - mirror_m
    d, side = apart_m @ axes, half_sides_m @ axes
    squared_s = _dot(d, d)
    turning = 2 * (d[..., 0] * side[..., 1] - d[..., 1] * side[..., 0])
    angle = weight / (2 * np.pi) * np.arctan2(turning, squared_s - _dot(side, side))

    source_m, height_m = mirror.source_m, face_m - sensors_m[:, 2:]
    out_m, heading = level_direction(points_m - source_m[:2])
    back_m, homing = level_direction(sensors_m[:, None, :2] - points_m)
    out_s, out_s_m = _times(strata, source_m[2:], face_m, out_m[None])
    back_s, back_s_m = _times(strata, sensors_m[:, 2], face_m, back_m)
    slope_s = out_s_m * _dot(apart_m, heading) - back_s_m * _dot(apart_m, homing)

    def strength(out_m: Floats, back_m: Floats) -> Floats:
        drop_m = face_m - source_m[2]
        first_m, second_m = np.hypot(out_m, drop_m), np.hypot(back_m, height_m)
        return np.asarray((drop_m / first_m + height_m / second_m) / (first_m * second_m))

    share = -angle * strength(out_m, back_m) / strength(*mirror.run_m.sum(axis=2, keepdims=True))
    share *= (squared_s + _NEAR_S) / (np.abs(slope_s) + _NEAR_S)
    sine = np.minimum(back_s_m * strata.vp_m_s[mirror.last_layer][:, None], 1)[..., None]
    direction = np.concatenate([homing * sine, -np.sqrt(1 - sine**2)], axis=2)
    return angle.sum(axis=1), Diffractions(share, out_s + back_s, out_s_m, heading[None], direction)


def _rim(disc: Disc, spacing_m: float) -> tuple[Floats, Floats, float] | None:
    """The middles and half sides of polygons that stand for the edge, and each one's weight."""
    if disc.edge_m > _MOST_RINGS * spacing_m:
        return None
    width_m = min(disc.edge_m, disc.radius_m)
    rings = int(np.ceil(width_m / spacing_m))
    middles: list[Complexes] = []
    halves = []
    for radius_m in disc.radius_m - width_m * (np.arange(rings) + 0.5) / rings:
        sides = max(int(np.ceil(2 * np.pi * radius_m / spacing_m)), 12)
        # Golden turns keep one ring's corners from lining up with the next one's.
        turns = np.arange(sides) / sides + 0.618 * len(middles)
        tangent = np.tan(np.pi / sides)
        apothem_m = radius_m * np.sqrt(np.pi / sides / tangent)  # for the circle's own area
        middles.append(apothem_m * np.exp(2j * np.pi * turns))
        halves.append(1j * tangent * middles[-1])
    middle_m, half_m = (
        np.concatenate(each).view(float).reshape(-1, 2) for each in (middles, halves)
    )
    return middle_m + disc.centre_m, half_m, width_m / disc.edge_m / rings


def _times(
    strata: Strata, depths_m: Floats, face_m: float, distances_m: Floats
) -> tuple[Floats, Floats]:
    """P's time and ray parameter from each depth down to the face, at its row of distances."""
    levels_m, level = np.unique(depths_m, return_inverse=True)
    times_s, parameters_s_m = np.empty((2, *distances_m.shape))
    for number, path_m in enumerate(strata.between(levels_m, face_m)):
        speed_m_s, path_m = strata.vp_m_s[path_m > 0], path_m[path_m > 0]
        parameter = _FAN / np.hypot(1, _FAN) / speed_m_s.max()
        secant = 1 / np.sqrt(1 - np.outer(parameter, speed_m_s) ** 2)
        reach_m, rows = parameter * (secant @ (path_m * speed_m_s)), level == number
        times_s[rows] = np.interp(distances_m[rows], reach_m, secant @ (path_m / speed_m_s))
        parameters_s_m[rows] = np.interp(distances_m[rows], reach_m, parameter)
        times_s[rows] += parameter[-1] * (distances_m[rows] - reach_m[-1]).clip(0)
    return times_s, parameters_s_m


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1])
