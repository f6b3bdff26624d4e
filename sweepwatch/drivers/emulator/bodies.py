"""Plumes and pressure fronts as they are on one day, and how they delay the rays in them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.emulator.rays import Mode, Rays, Strata
from sweepwatch.drivers.emulator.scenario import Body, Scenario
from sweepwatch.drivers.emulator.weather import injected_kg, pressure_pa

_SHARES = (np.arange(8) + 0.5) / 8  # where a ray samples a body, on its way through each layer


@dataclass(frozen=True)
class Disc:
    """The drops are fractions. They are whole to within `edge_m` of the rim, and none at it."""

    top_m: float
    bottom_m: float
    centre_m: tuple[float, float]
    radius_m: float
    edge_m: float
    reflects: bool
    vp_drop: float
    vs_drop: float
    density_drop: float

    def fill(self, places_m: Floats) -> Floats:
        apart_m = places_m - self.centre_m
        inside_m = self.radius_m - np.hypot(apart_m[..., 0], apart_m[..., 1])
        return np.asarray(np.clip(inside_m / self.edge_m, 0, 1))


def depths_m(scenario: Scenario, body: Body) -> tuple[float, float]:
    """Its top and bottom."""
    if body.thickness_m:
        return max(body.depth_m - body.thickness_m / 2, 0), body.depth_m + body.thickness_m / 2
    tops_m = [layer.top_m for layer in scenario.layers]
    deeper_m = (top_m for top_m in tops_m if top_m > body.depth_m)
    return max(top_m for top_m in tops_m if top_m <= body.depth_m), min(deeper_m, default=math.inf)


def discs(scenario: Scenario, day: float) -> tuple[Disc, ...]:
    """The truth. A body's area grows in step with time, or with the mass injected."""
    return tuple(
        Disc(
            *depths_m(scenario, body),
            (body.x_m, body.y_m),
            body.radius_m * math.sqrt(grown),
            body.edge_m or body.radius_m,
            body.reflects,
            *drops,
        )
        for body, grown, drops in _growth(scenario, day)
        if grown > 0 and any(drops)
    )


def _growth(
    scenario: Scenario, day: float
) -> Iterator[tuple[Body, float, tuple[float, float, float]]]:
    for plume in scenario.plumes:
        grown = plume.progress(day)
        if plume.mass_kg:
            since_kg = injected_kg(scenario, day) - injected_kg(scenario, plume.day)
            grown = min(since_kg / plume.mass_kg, 1)
        vs_drop = 1 - (1 - plume.density_drop) ** -0.5  # a fluid leaves the shear modulus alone
        yield plume, grown, (plume.velocity_drop, vs_drop, plume.density_drop)
    for front in scenario.pressure_fronts:
        rise_pa = pressure_pa(scenario, day) - scenario.injection.points[0][1]
        drops = front.vp_drop_per_pa * rise_pa, front.vs_drop_per_pa * rise_pa, 0
        yield front, front.progress(day), drops


def delay_s(rays: Rays, strata: Strata, bodies: Sequence[Disc], mode: Mode) -> Floats:
    """The rays keep their paths, which by Fermat's principle is right to first order."""
    total_s = np.zeros(len(rays.length_m))
    for disc in bodies:
        drop = disc.vp_drop if mode == "P" else disc.vs_drop
        inside = (strata.tops_m >= disc.top_m) & (strata.tops_m < disc.bottom_m)
        for leg, layer in np.argwhere(inside & rays.layer_s.any(axis=1) & bool(drop)).tolist():
            slowing = 1 / (1 - drop * disc.fill(rays.places_m(leg, layer, _SHARES))) - 1
            total_s += rays.layer_s[leg, :, layer] * slowing.mean(axis=1)
    return total_s
