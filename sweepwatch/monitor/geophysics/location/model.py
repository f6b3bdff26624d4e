"""Flat layers, and the travel times and amplitudes of P and S through them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.imaging.layered import shoot, thickness_above

P, S = 0, 1
DIRECT, FIRST = 0, 1  # the ray through the layers between its ends, or the earliest wave
REACH_M = 30_000.0  # a design choice: beyond it flat layers from a well say little

# Prior standard deviations of the velocities, as shares. Design choices: a sonic log's drift
# against seismic times is a few percent, and sedimentary Vp/Vs runs from 1.5 to 2.2.
LOGGED_ERROR, GUESSED_ERROR = 0.03, 0.15
_POISSON_VP_VS = 3**0.5
_GARDNER = 310.0  # ρ = 310 Vp^¼ in SI: Gardner, Gardner and Gregory (1974)

# The tables' nodes. They keep the interpolation within 0.1% of the time.
_OFFSETS, _NEAR_M, _DEPTH_STEPS, _BESIDE_M = 72, 20.0, 120, 300.0
_OFFSET_STEP = float(np.arcsinh(2 * REACH_M / _NEAR_M)) / (_OFFSETS - 1)
_OFFSETS_M = _NEAR_M * np.sinh(_OFFSET_STEP * np.arange(_OFFSETS))
_HAIR_M = 1e-3
_THINNEST_M = 0.02  # of a layer that a ray crosses, or a grazing one's sine would round to 1
# Ray theory gives a grazing ray no amplitude, and a wave of finite length keeps some.
_MOST_DEFOCUSING = 1.5


class LayerValues(Protocol):
    """A layers table: NaN where it gives nothing."""

    @property
    def tops_m(self) -> Floats: ...
    @property
    def vp_m_s(self) -> Floats: ...
    @property
    def vs_m_s(self) -> Floats: ...
    @property
    def density_kg_m3(self) -> Floats: ...
    @property
    def qp(self) -> Floats: ...
    @property
    def qs(self) -> Floats: ...


@dataclass(frozen=True)
class SourceRays:
    """Direct rays from one source, each as phase × sensor."""

    in_layers_s: Floats  # × layer
    directions: Floats  # × (east, north, down): of travel, at the sensor
    gains: Floats  # the displacement spectrum's plateau, in m·s, for 1 N·m and a radiation of 1
    shadows: Floats  # ray theory's own amplitude over `gains`: small for a grazing ray
    t_star_s: Floats  # NaN where the model has no Q


@dataclass(frozen=True)
class LayeredEarth:
    """The first layer goes on upward, and the last downward."""

    tops_m: Floats
    speeds_m_s: Floats  # phase × layer
    density_kg_m3: Floats
    q: Floats  # phase × layer, or NaN
    vp_error: float = LOGGED_ERROR  # of both velocities together, as a share
    ratio_error: float = LOGGED_ERROR  # of Vp/Vs

    @classmethod
    def of(cls, layers: LayerValues) -> "LayeredEarth":
        """A missing Vs is from the other layers' Vp/Vs, or √3, and a density by Gardner's rule."""
        vp, known = layers.vp_m_s, np.isfinite(layers.vs_m_s)
        ratio = np.median((vp / layers.vs_m_s)[known]) if known.any() else _POISSON_VP_VS
        density = np.where(np.isnan(layers.density_kg_m3), _GARDNER * vp**0.25, 0)
        q = np.stack([layers.qp, layers.qs])
        return cls(
            layers.tops_m,
            np.stack([vp, np.where(known, layers.vs_m_s, vp / ratio)]),
            density + np.nan_to_num(layers.density_kg_m3),
            np.where(np.isnan(q), q[::-1], q),
            ratio_error=LOGGED_ERROR if known.all() else GUESSED_ERROR,
        )

    @classmethod
    def uniform(cls, vp_m_s: float, vs_m_s: float) -> "LayeredEarth":
        speeds, errors = np.array([[vp_m_s], [vs_m_s]], float), (GUESSED_ERROR, GUESSED_ERROR / 2)
        return cls(np.zeros(1), speeds, _GARDNER * speeds[P] ** 0.25, speeds * np.nan, *errors)

    def layer_at(self, depths_m: Floats) -> Integers:
        return np.maximum(np.searchsorted(self.tops_m, depths_m, "right") - 1, 0)

    def converting(self, layer: int, from_below: bool) -> "LayeredEarth":
        """An earth whose P times are those of S that turns into P at the top of `layer`."""
        as_shear = (np.arange(len(self.tops_m)) >= layer) == from_below
        return replace(self, speeds_m_s=np.where(as_shear, self.speeds_m_s[S], self.speeds_m_s))

    def rays(self, source_m: Floats, sensors_m: Floats) -> SourceRays:
        """Far-field amplitudes by ray theory, without the losses in transmission.

            Ω₀ / (M₀ R) = 1 / (4π √(ρₛ ρᵣ vₛ⁵ vᵣ) L),   L² = (X / p) (dX/dp) cos iₛ cos iᵣ / vₛ²

        s is the source and r the sensor, X the offset and p the ray parameter. In uniform rock L
        is the distance.
        """
        apart_m = sensors_m - source_m
        offsets_m, rows = np.hypot(*apart_m[:, :2].T) + _HAIR_M, np.arange(len(sensors_m))
        start, ends = self.layer_at(source_m[2:])[0], self.layer_at(sensors_m[:, 2])
        crossed_m = crossed(self.tops_m, source_m[2:], sensors_m[:, 2])
        speeds = self.speeds_m_s[:, None]
        path = shoot(np.stack([crossed_m] * 2), speeds, offsets_m)
        cosines = np.sqrt(1 - path.sines**2)
        at_start, at_end = cosines[..., start], cosines[:, rows, ends]
        v_start, v_end = self.speeds_m_s[:, [start]], self.speeds_m_s[:, ends]
        runs = path.lengths_m * speeds
        spread_m = np.sqrt(runs.sum(-1) * (runs / cosines**2).sum(-1) * at_start * at_end) / v_start
        length_m = np.linalg.norm(apart_m, axis=1) + 1
        bounded_m = np.clip(spread_m, length_m / _MOST_DEFOCUSING, length_m * _MOST_DEFOCUSING)
        density = self.density_kg_m3[start] * self.density_kg_m3[ends]
        level = path.sines[:, rows, ends, None] * apart_m[:, :2] / offsets_m[:, None]
        return SourceRays(
            path.lengths_m / speeds,
            np.concatenate([level, (at_end * np.sign(apart_m[:, 2]))[..., None]], axis=-1),
            1 / (4 * np.pi * np.sqrt(density * v_start**5 * v_end) * bounded_m),
            bounded_m / spread_m,
            (path.lengths_m / speeds / self.q[:, None]).sum(axis=-1),
        )


def crossed(tops_m: Floats, from_m: Floats, to_m: Floats) -> Floats:
    """The thickness of each layer between two depths. That of each end is never quite nothing."""
    tops_m = np.append(-2 * REACH_M, tops_m[1:])
    upper_m, lower_m = np.minimum(from_m, to_m), np.maximum(from_m, to_m) + _HAIR_M / 10
    crossed_m = thickness_above(tops_m, lower_m) - thickness_above(tops_m, upper_m)
    return np.where(crossed_m > 0, np.maximum(crossed_m, _THINNEST_M), 0)


@dataclass(frozen=True)
class TravelTimes:
    """Times from anywhere to some sensors, interpolated in tables of time over distance."""

    earth: LayeredEarth
    sensors_m: Floats

    @cached_property
    def shallowest_m(self) -> float:
        """Of a source: the surface, or the highest sensor if that is above z = 0."""
        return float(min(self.sensors_m[:, 2].min(), self.earth.tops_m[0], 0))

    @cached_property
    def _depths_m(self) -> Floats:
        """Even steps beside the sensors, growing ones below, and both sides of each interface."""
        top_m, bottom_m = _BESIDE_M * np.array(
            [self.shallowest_m // _BESIDE_M, self.sensors_m[:, 2].max() // _BESIDE_M + 2]
        )  # rounded, so that the tables serve again when a sensor drops out
        beside = np.linspace(top_m, bottom_m, _DEPTH_STEPS)
        below = bottom_m + np.geomspace(beside[1] - beside[0], REACH_M, _DEPTH_STEPS // 3)
        sides = self.earth.tops_m[1:, None] + np.array([-_HAIR_M, 0, 1])
        return np.unique(np.concatenate([beside, below, sides.ravel()]))

    @cached_property
    def _tables(self) -> Floats:
        """Wave × (sensor, depth, offset) × phase."""
        shared = tuple(self.earth.tops_m), tuple(self.earth.speeds_m_s.flat), tuple(self._depths_m)
        tables = [_mean_slowness(*shared, depth_m) for depth_m in self.sensors_m[:, 2].tolist()]
        return np.stack(tables, axis=1).reshape(2, -1, 2)

    def times_s(self, sources_m: Floats, wave: int = DIRECT) -> Floats:
        """Source × sensor × phase."""
        nodes_m, table = self._depths_m, self._tables[wave]
        east, north, down = (sources_m[:, [axis]] - self.sensors_m[:, axis] for axis in range(3))
        squared = east**2 + north**2
        across = np.arcsinh(np.sqrt(squared).astype(np.float32) / _NEAR_M) / _OFFSET_STEP
        column = np.minimum(across.astype(np.intp), _OFFSETS - 2)
        along = np.interp(sources_m[:, [2]], nodes_m, np.arange(len(nodes_m)))
        row = np.minimum(along.astype(np.intp), len(nodes_m) - 2)
        at = (np.arange(len(self.sensors_m)) * len(nodes_m) + row) * _OFFSETS + column
        # The two phases are one complex number, which halves the look-ups.
        pairs, right = table.view(np.complex64)[:, 0], np.minimum(across - column, 1, dtype="f4")
        upper, lower = (
            (near := pairs[each]) + right * (pairs[each + 1] - near) for each in (at, at + _OFFSETS)
        )
        times = (upper + (along - row) * (lower - upper)) * np.sqrt(squared + down**2)
        return np.asarray(times.view(np.float64).reshape(*times.shape, 2))

    def with_gradient(self, sources_m: Floats, wave: int, step_m: float) -> tuple[Floats, Floats]:
        """The times, and their change for a metre on each axis as source × sensor × phase × 3."""
        moved_m = sources_m[:, None] + step_m * np.eye(4, 3, -1)
        times_s = self.times_s(moved_m.reshape(-1, 3), wave).reshape(len(sources_m), 4, -1, 2)
        return times_s[:, 0], np.moveaxis(times_s[:, 1:] - times_s[:, :1], 1, -1) / step_m


@lru_cache(maxsize=512)  # of about 0.2 MB each
def _mean_slowness(
    tops: tuple[float, ...], speeds: tuple[float, ...], depths: tuple[float, ...], sensor_m: float
) -> Floats:
    """Wave × depth × offset × phase."""
    tops_m, depths_m, sensor = np.array(tops), np.array(depths), np.array([sensor_m])
    crossed_m, offsets_m = crossed(tops_m, depths_m, sensor)[:, None], _OFFSETS_M + _HAIR_M
    tables = []
    for speeds_m_s in np.reshape(speeds, (2, -1)):
        path = shoot(crossed_m, speeds_m_s, offsets_m)
        # A grazing ray may fall short of its offset, and the rest is run at its own slowness.
        short_m = offsets_m - (path.lengths_m * path.sines).sum(axis=-1)
        direct_s = path.times_s + short_m * (path.sines / speeds_m_s).max(axis=-1)
        head_s = _head_waves_s(tops_m, speeds_m_s, depths_m, sensor)
        tables.append([direct_s, np.minimum(direct_s, head_s)])
    distances_m = np.hypot(offsets_m, crossed_m.sum(axis=-1))
    return np.ascontiguousarray(np.moveaxis(np.array(tables) / distances_m, 0, -1), np.float32)


def _head_waves_s(tops_m: Floats, speeds_m_s: Floats, depths_m: Floats, sensor_m: Floats) -> Floats:
    """The earliest along either side of any interface: X / v + Σ h √(1/vᵢ² − 1/v²)."""
    earliest_s = np.full((len(depths_m), _OFFSETS), np.inf)
    for below, top_m in enumerate(tops_m[1:], 1):
        for layer, at_m in ((below, top_m - _HAIR_M / 2), (below - 1, top_m)):
            legs_m = sum(crossed(tops_m, ends, np.array([at_m])) for ends in (depths_m, sensor_m))
            sines = speeds_m_s / speeds_m_s[layer]
            cosines = np.sqrt(np.maximum(1 - sines**2, 1e-12))
            possible = (np.dot(legs_m, sines >= 1) == 0)[:, None]
            possible = possible & (np.dot(legs_m, sines / cosines)[:, None] <= _OFFSETS_M)
            times_s = np.dot(legs_m, cosines / speeds_m_s)[:, None] + _OFFSETS_M / speeds_m_s[layer]
            earliest_s = np.where(possible, np.minimum(earliest_s, times_s), earliest_s)
    return earliest_s
