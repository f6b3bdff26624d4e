"""Flat layers, the weathered layer on them, and the bodies in them."""

import math
from dataclasses import astuple, dataclass, replace
from itertools import pairwise

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.errors import InputError


@dataclass(frozen=True)
class Beds:
    """The first top is 0, and the last layer has no base. A Q of inf is no loss."""

    tops_m: Floats
    vp_m_s: Floats
    vs_m_s: Floats
    density_kg_m3: Floats
    qp: Floats
    qs: Floats

    @classmethod
    def completed(
        cls, tops_m: Floats, vp: Floats, vs: Floats, density: Floats, qp: Floats, qs: Floats
    ) -> "Beds":
        """With the usual value wherever one is NaN, and nothing above the surface.

        Vs is half of Vp, as in young sediments, and the density is Gardner's 310 Vp^¼. One Q stands
        for the other, and a layer with neither has no loss.
        """
        vs = np.where(np.isnan(vs), vp / 2, vs)
        density = np.where(np.isnan(density), 310 * vp**0.25, density)
        either = np.fmin(np.fmin(qp, qs), np.inf)
        qp, qs = (np.where(np.isnan(q), either, q) for q in (qp, qs))
        first = max(int(np.searchsorted(tops_m, 0, "right")) - 1, 0)
        rows = (each[first:] for each in (vp, vs, density, qp, qs))
        return cls(np.append(0.0, tops_m[first + 1 :]), *rows)

    def index(self, depths_m: Floats | float) -> Integers:
        """The layer that each depth is in."""
        return np.asarray(np.searchsorted(self.tops_m, depths_m, "right") - 1)

    def cut(self, *depths_m: float) -> "Beds":
        """The same rock, with boundaries at these depths too."""
        tops = np.union1d(self.tops_m, depths_m)
        at = self.index(tops)
        return Beds(tops, *(values[at] for values in astuple(self)[1:]))

    def scaled(self, top_m: float, base_m: float, **factors: float) -> "Beds":
        """With the named properties multiplied between two depths."""
        cut = self.cut(top_m, base_m)
        inside = (cut.tops_m >= top_m) & (cut.tops_m < base_m)
        return replace(
            cut, **{key: getattr(cut, key) * np.where(inside, by, 1) for key, by in factors.items()}
        )

    def filled(self, top_m: float, base_m: float, **values: float) -> "Beds":
        """With the named properties replaced between two depths."""
        cut = self.cut(top_m, base_m)
        inside = (cut.tops_m >= top_m) & (cut.tops_m < base_m)
        return replace(
            cut, **{key: np.where(inside, to, getattr(cut, key)) for key, to in values.items()}
        )

    def mean(self, values: Floats, bounds_m: Floats) -> Floats:
        """The mean of one value a layer, between each bound and the next."""
        knots = np.append(self.tops_m, max(self.tops_m[-1], bounds_m[-1]) + 1)
        integral = np.append(0, np.cumsum(values * np.diff(knots)))
        means: Floats = np.diff(np.interp(bounds_m, knots, integral)) / np.diff(bounds_m)
        return means


@dataclass(frozen=True)
class Anomaly:
    """A rectangle in the section, endless across it. Its changes are fractions: -0.1 is 10% less.

    A pore fluid leaves the shear modulus alone, so Vs follows from the density.
    """

    top_m: float
    base_m: float
    vp_change: float
    from_m: float = -math.inf
    to_m: float = math.inf
    density_change: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.top_m < self.base_m < math.inf:
            raise InputError("a plume's top must be a depth of 0 or more, and above its base")
        if not self.from_m < self.to_m:
            raise InputError("a plume must begin before it ends along the section")
        if not (-1 < self.vp_change <= 1 and -1 < self.density_change <= 1):
            raise InputError("a plume's change must be between -100% and 100%")

    def within(self, layers: Beds) -> Beds:
        heavier = 1 + self.density_change
        return layers.scaled(
            self.top_m,
            self.base_m,
            vp_m_s=1 + self.vp_change,
            vs_m_s=heavier**-0.5,
            density_kg_m3=heavier,
        )


@dataclass(frozen=True)
class CrossSection:
    """A section: x runs along it and z down. An acoustic earth has no shear strength."""

    layers: Beds
    plumes: tuple[Anomaly, ...] = ()
    acoustic: bool = False

    def lossless(self) -> "CrossSection":
        never = np.full(len(self.layers.tops_m), np.inf)
        return replace(self, layers=replace(self.layers, qp=never, qs=never))

    def columns(self) -> list[tuple[float, float, Beds]]:
        """From, to, and the layers between, over the whole of x."""
        sides = {side for plume in self.plumes for side in (plume.from_m, plume.to_m)}
        columns = []
        for left, right in pairwise(sorted(sides | {-math.inf, math.inf})):
            layers = self.layers
            for plume in self.plumes:
                if plume.from_m <= left and right <= plume.to_m:
                    layers = plume.within(layers)
            if self.acoustic:
                layers = replace(layers, vs_m_s=np.zeros_like(layers.vp_m_s))
            _check_solid(layers)
            columns.append((left, right, layers))
        return columns


def _check_solid(layers: Beds) -> None:
    if (soft := 3 * layers.vp_m_s**2 <= 4 * layers.vs_m_s**2).any():
        at = soft.argmax()
        raise InputError(
            f"at {layers.tops_m[at]:g} m, Vp of {layers.vp_m_s[at]:.0f} m/s is too low for Vs of "
            f"{layers.vs_m_s[at]:.0f} m/s: the bulk modulus would be negative"
        )
    if (gaining := layers.vp_m_s**2 / layers.qp < layers.vs_m_s**2 / layers.qs).any():
        at = gaining.argmax()
        raise InputError(
            f"at {layers.tops_m[at]:g} m, Qp of {layers.qp[at]:g} is too high for Qs of "
            f"{layers.qs[at]:g}: a wave would gain energy. It can be at most Qs × (Vp / Vs)²"
        )
