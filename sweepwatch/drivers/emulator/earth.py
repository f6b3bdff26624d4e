"""Rays through flat layers: direct P and S, and a P reflection from each deeper interface."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.drivers.emulator.rig import Array, EmulatedVibrator
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.emulator.weather import top_layer_slowing

_SHALLOWEST_M = 1.0  # sensors are planted, and a ray needs some depth to travel in
_REFERENCE_HZ = 80.0
_COUNTS_PER_M_S = 3e9
_NANOSTRAIN = 1e9


@dataclass(frozen=True)
class Ray:
    """One kind of arrival at every channel."""

    layer_s: Floats  # channel × layer: the time spent in each
    crossing_m: Floats  # channel × layer × (x, y): where it goes down through each
    amplitude: Floats  # force (vertical, east) × channel: displacement per newton
    motion: Floats  # channel × 3
    slowness: Floats  # channel × 3


class Earth:
    """The path from one vibrator to one array."""

    def __init__(self, scenario: Scenario, vibrator: EmulatedVibrator, array: Array) -> None:
        self._scenario, self._array = scenario, array
        layers = scenario.layers
        self._tops = np.array([layer.top_m for layer in layers])
        self._q = np.array([layer.q for layer in layers])
        self._density = np.array([layer.density_kg_m3 for layer in layers])
        self._origin = np.array([vibrator.x_m, vibrator.y_m])
        self._depth = np.maximum(array.positions_m[:, 2], _SHALLOWEST_M)
        vp, vs = np.array([(layer.vp_m_s, layer.vs_m_s) for layer in layers]).T
        impedance = vp * self._density
        self.rays = [self._trace(vp), self._trace(vs, shear=True)]
        self.reflectors = list(
            zip(self._tops[1:], np.diff(impedance) / (impedance[1:] + impedance[:-1]), strict=True)
        )
        self.rays += [self._trace(vp, reflector=each) for each in self.reflectors[1:]]
        self._compressional = [True, False] + [True] * (len(self.rays) - 2)

    def travel_s(self, day: float, ray: int = 0) -> Floats:
        """The truth, per channel. Ray 0 is direct P, 1 direct S, and the rest are reflections."""
        path = self.rays[ray]
        slowing = np.zeros_like(path.layer_s)
        slowing[:, 0] = top_layer_slowing(self._scenario, day)
        for plume in self._scenario.plumes if self._compressional[ray] else ():
            layer = int(np.searchsorted(self._tops, plume.depth_m, "right")) - 1
            distance = np.linalg.norm(path.crossing_m[:, layer] - (plume.x_m, plume.y_m), axis=1)
            radius = plume.radius_m * np.sqrt(plume.progress(day))
            filled = np.clip((radius - distance) / plume.radius_m, 0, 1)
            slowing[:, layer] += 1 / (1 - plume.velocity_drop * filled) - 1
        times: Floats = (path.layer_s * (1 + slowing)).sum(axis=1)
        return times

    def response(self, frequencies_hz: Floats, day: float) -> Complexes:
        """Force (vertical, east) × channel × frequency, in the instrument's unit per newton."""
        array, omega = self._array, 2 * np.pi * frequencies_hz
        # Constant Q: loss grows with frequency, and so does speed, which keeps the pulse causal.
        loss = -omega / 2 + 1j * omega / np.pi * np.log(
            np.maximum(frequencies_hz, 0.1) / _REFERENCE_HZ
        )
        total = np.zeros((2, len(self._depth), len(omega)), np.complex128)
        for index, ray in enumerate(self.rays):
            exponent = np.outer(ray.layer_s @ (1 / self._q), loss)
            wave = np.exp(exponent - 1j * np.outer(self.travel_s(day, index), omega)) * 1j * omega
            along = (ray.motion * array.axes).sum(axis=1)
            if array.is_fibre:
                # Strain rate averaged over the gauge; for P this is the cos² response.
                across = (ray.slowness * array.axes).sum(axis=1)
                stretch = along * across
                helical = list(array.helical)  # wound at 35°, it feels all directions alike
                stretch[helical] = (ray.motion * ray.slowness).sum(axis=1)[helical] / 3
                gauge = np.sinc(np.outer(across, frequencies_hz) * self._scenario.gauge_length_m)
                wave *= -1j * np.outer(stretch, omega) * gauge * _NANOSTRAIN
            else:
                wave *= along[:, None] * _COUNTS_PER_M_S
            total += ray.amplitude[:, :, None] * wave
        return total

    def _thickness_above(self, depth_m: Floats) -> Floats:
        bottoms = np.append(self._tops[1:], np.inf)
        return np.asarray(np.clip(depth_m[:, None], self._tops, bottoms) - self._tops)

    def _trace(
        self, speed: Floats, shear: bool = False, reflector: tuple[float, float] | None = None
    ) -> Ray:
        depth = self._depth
        down = path = self._thickness_above(depth)
        strength = np.ones(len(depth))
        if reflector:
            strength = np.where(depth < reflector[0], reflector[1], 0.0)
            down = self._thickness_above(np.maximum(depth, reflector[0]))
            path = 2 * down - path
        apart = self._array.positions_m[:, :2] - self._origin
        offset = np.linalg.norm(apart, axis=1)
        heading = (
            np.where(offset[:, None] > 0, apart, (1.0, 0.0))
            / np.where(offset > 0, offset, 1)[:, None]
        )

        crossed = np.where(path > 0, speed, 0)
        low, high = np.zeros(len(depth)), 1 / crossed.max(axis=1)
        for _ in range(48):  # Snell's law, by bisection on the ray parameter
            parameter = (low + high) / 2
            sine = parameter[:, None] * crossed
            cosine = np.sqrt(1 - sine**2)
            short = (path * sine / cosine).sum(axis=1) < offset
            low, high = np.where(short, parameter, low), np.where(short, high, parameter)
        length = path / cosine
        run = down * sine / cosine
        crossing = self._origin + (run.cumsum(axis=1) - run / 2)[..., None] * heading[:, None]

        rows, layer = np.arange(len(depth)), np.searchsorted(self._tops, depth, "left") - 1
        end_sine, end_cosine = sine[rows, layer], cosine[rows, layer] * (-1 if reflector else 1)
        direction = np.column_stack([heading * end_sine[:, None], end_cosine])
        motion, radiation = direction, np.stack([cosine[:, 0], sine[:, 0] * heading[:, 0]])
        if shear:
            motion = np.column_stack([heading * end_cosine[:, None], -end_sine])
            radiation = 0.25 * np.stack([-sine[:, 0], cosine[:, 0] * heading[:, 0]])
        stiffness = 4 * np.pi * self._density[layer] * speed[layer] ** 2
        amplitude = radiation * strength / (stiffness * length.sum(axis=1))
        return Ray(length / speed, crossing, amplitude, motion, direction / speed[layer][:, None])
