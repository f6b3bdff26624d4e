"""Flat layers under a soil, with bodies in them: all that goes from one source to one array."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.drivers.emulator import bodies, ground_roll, scattering
from sweepwatch.drivers.emulator.arrivals import RayArrivals
from sweepwatch.drivers.emulator.bodies import Disc
from sweepwatch.drivers.emulator.rays import Mode, Rays, Strata, propagated, trace
from sweepwatch.drivers.emulator.rig import Array
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.emulator.soil import Reverberation, Weathered, has_soil

_SHALLOWEST_M = 1.0  # sensors are planted, and a ray needs some depth to travel in
_GRAZING_M = 1e-3  # a ray that turns this far into the rock runs along its top
_SHEAR_SHARE = 0.25  # of a point force's S wave
_SWEPT_HZ = 250.0  # the fastest that a vibrator is likely to turn
_CODA_S = 0.3
_BLOCK = 128  # channels whose echoes are held at once
_COUNTS_PER_M_S = 3e9
_NANOSTRAIN = 1e9


@dataclass(frozen=True)
class State:
    """All that changes from day to day."""

    soil: Weathered
    bodies: tuple[Disc, ...]


@dataclass(frozen=True)
class _Path:
    """One kind of ray, to the channels that it reaches."""

    mode: Mode
    channels: Integers
    rays: Rays
    strength: Floats | float = 1.0
    rings: bool = False  # it leaves through a soil that reverberates


class Earth:
    """A source with `spark_hz`, its highest frequency, sends P alike in all directions."""

    def __init__(
        self,
        scenario: Scenario,
        source: str,
        source_m: tuple[float, float, float],
        array: Array,
        spark_hz: float | None = None,
    ) -> None:
        self._scenario, self._array, self._spark_hz = scenario, array, spark_hz
        self._source_m = np.maximum(source_m, (-np.inf, -np.inf, 0))
        self._sensors_m = np.maximum(array.positions_m, (-np.inf, -np.inf, _SHALLOWEST_M))
        azimuth = np.radians(scenario.azimuths_deg.get(source, 90))
        self._force_way = np.array([np.sin(azimuth), np.cos(azimuth)]).round(12)
        layers, changing = scenario.layers, (*scenario.plumes, *scenario.pressure_fronts)
        cuts_m = [depth_m for each in changing for depth_m in bodies.depths_m(scenario, each)]
        self._strata = Strata.of(layers, cuts_m)
        self._base_m = layers[1].top_m if layers[1:] else np.inf
        self._rings = scenario.soil.reverberates and has_soil(scenario) and not spark_hz
        self._ground_roll = 0 if spark_hz else scenario.soil.ground_roll
        impedance = np.array([layer.vp_m_s * layer.density_kg_m3 for layer in layers])
        steps = np.diff(impedance) / (impedance[1:] + impedance[:-1])
        self.reflectors = list(zip((layer.top_m for layer in layers[1:]), steps, strict=True))

    def state(self, day: float) -> State:
        return State(Weathered.on(self._scenario, day), bodies.discs(self._scenario, day))

    def travel_s(self, day: float, mode: Mode = "P") -> Floats:
        """The truth: when the direct ray reaches each channel."""
        state, times_s = self.state(day), np.empty(len(self._sensors_m))
        for path in self._direct(mode):
            pulses = self._arrivals(path, state)
            times_s[path.channels] = pulses.time_s + (
                state.soil.delay_s(mode, pulses.parameter_s_m)
                if path.rings
                else state.soil.slowing(mode) * pulses.soil_s
            )
        return times_s

    @cached_property
    def duration_s(self) -> float:
        """By when all that a blow sends has passed."""
        times_s = [path.rays.time_s.max() for path in self._paths]
        faces_m = [self._strata.tops_m[-1], *scattering.fine_beds(self._scenario)[0][-1:]]
        for path in filter(None, map(self._reflected, faces_m)):
            times_s.append(path.rays.time_s.max())
        shallow_m = self._sensors_m[self._sensors_m[:, 2] < ground_roll.DEEPEST_M]
        if self._ground_roll and len(shallow_m):
            farthest_m = np.linalg.norm(shallow_m - self._source_m, axis=1).max()
            times_s.append(farthest_m / (ground_roll.SLOWEST * self._strata.vs_m_s[0]))
        return float(max(times_s)) + _CODA_S

    def response(self, frequencies_hz: Floats, state: State) -> Complexes:
        """Force (down, horizontal) × channel × frequency, in the instrument's unit per newton.

        The frequencies are even steps from 0.
        """
        array = self._array
        total = np.zeros((2, len(self._sensors_m), len(frequencies_hz)), np.complex64)
        ringing = cache(partial(Reverberation, state.soil, frequencies_hz=frequencies_hz))

        def add(pulses: RayArrivals, spectra: Complexes, mode: Mode, rings: bool) -> None:
            if rings:
                spectra *= self._rung(pulses, ringing(mode))
            elif slowing := state.soil.slowing(mode):
                spectra *= propagated(slowing * pulses.soil_s, 0 * pulses.soil_s, frequencies_hz)
            total[:, pulses.channel] += spectra

        for path in self._paths:
            pulses = self._arrivals(path, state)
            if len(felt := np.flatnonzero(pulses.gain.any(axis=0))):
                pulses = pulses.select(felt)
                add(pulses, pulses.spectra(frequencies_hz, array.is_fibre), path.mode, path.rings)
        for first in range(0, len(self._sensors_m), _BLOCK):
            for echoes in self._echoes(np.arange(total.shape[1])[first:][:_BLOCK], state):
                for bundle in echoes.bundles(frequencies_hz, array.is_fibre):
                    add(*bundle, "P", self._rings)
        if self._ground_roll:
            place = self._source_m, self._force_way, self._scenario.gauge_length_m
            rolling = ground_roll.ground_roll(state.soil, array, *place, frequencies_hz)
            total += self._ground_roll * rolling
        unit = _NANOSTRAIN if array.is_fibre else _COUNTS_PER_M_S
        total *= (2j * np.pi * unit * frequencies_hz).astype(np.complex64)
        return total

    @cached_property
    def _paths(self) -> list[_Path]:
        shear = self._direct("SV")
        paths = [*self._direct("P"), *shear, *(replace(each, mode="SH") for each in shear)]
        for depth_m, coefficient in self.reflectors[1:]:
            if path := self._reflected(depth_m):
                paths.append(replace(path, strength=coefficient))
        if self._rings and (path := self._reflected(self._base_m + _GRAZING_M)):
            # The head wave: it grows from the critical distance, and then falls as 1 / distance².
            in_rock = self._strata.tops_m >= self._base_m
            along = path.rays.run_m[..., in_rock].sum(axis=(0, 2)) / self._base_m
            paths.append(replace(path, strength=along / (1 + along**2), rings=False))
        return paths

    def _direct(self, mode: Mode) -> list[_Path]:
        rings = self._rings & (self._sensors_m[:, 2] > self._base_m)
        groups = ((np.flatnonzero(rings == each), each) for each in (True, False))
        return [
            _Path(mode, channels, self._trace(mode, channels), rings=each)
            for channels, each in groups
            if len(channels)
        ]

    def _reflected(self, depth_m: float, among: Integers | None = None) -> _Path | None:
        among = np.arange(len(self._sensors_m)) if among is None else among
        channels = among[self._sensors_m[among, 2] < depth_m - _GRAZING_M]
        if not len(channels) or not self._source_m[2] + 2 * _GRAZING_M < depth_m < np.inf:
            return None
        return _Path("P", channels, self._trace("P", channels, depth_m), rings=self._rings)

    def _trace(self, mode: Mode, channels: Integers, turn_m: Floats | float | None = None) -> Rays:
        sensors_m = self._sensors_m[channels]
        return trace(self._strata, self._speeds_m_s(mode), self._source_m, sensors_m, turn_m)

    def _speeds_m_s(self, mode: Mode) -> Floats:
        return self._strata.vp_m_s if mode == "P" else self._strata.vs_m_s

    def _echoes(self, block: Integers, state: State) -> Iterator[RayArrivals]:
        """From the thin beds, and then each body: apart, so that one cannot colour another."""
        depths_m, steps = scattering.fine_beds(self._scenario)
        above_m = np.maximum(self._sensors_m[block, 2:], self._source_m[2]) + 2 * _GRAZING_M
        row, bed = np.nonzero(depths_m > above_m)
        if len(row):
            rays = self._trace("P", block[row], depths_m[bed])
            yield self._arrivals(_Path("P", block[row], rays, steps[bed]), state)
        for disc in (each for each in state.bodies if each.reflects):
            top, bottom = (self._off_face(disc, block, state, is_top) for is_top in (True, False))
            if parts := [*top, *bottom]:
                yield RayArrivals.joined(parts)

    def _off_face(
        self, disc: Disc, block: Integers, state: State, is_top: bool
    ) -> Iterator[RayArrivals]:
        face_m = disc.top_m if is_top else disc.bottom_m
        if not (path := self._reflected(face_m, block)):
            return
        step = scattering.reflectivity(disc, self._strata, path.rays.parameter_s_m)
        path = replace(path, strength=step if is_top else -step)
        strata, rays, mirror = self._strata, path.rays, self._arrivals(path, state)
        layer = strata.beside(face_m, below=False)
        spacing_m = float(strata.vp_m_s[layer]) / (2 * (self._spark_hz or _SWEPT_HZ))
        sensors_m = self._sensors_m[path.channels]
        share, rim = scattering.diffract(disc, face_m, strata, rays, sensors_m, spacing_m)
        yield replace(mirror, gain=mirror.gain * share)
        if rim is None:
            return
        source_m_s = strata.vp_m_s[strata.beside(self._source_m[2], below=True)]
        sine = np.minimum(rim.parameter_s_m * source_m_s, 1)
        slowness = rim.direction / strata.vp_m_s[rays.last_layer][:, None, None]
        felt, gauge_s = self._felt(path.channels[:, None], rim.direction, slowness)
        size = rim.share * felt * self._spread(path)[:, None]
        later_s = rim.time_s - rays.time_s[:, None]
        columns = np.broadcast_arrays(
            path.channels[:, None],
            mirror.time_s[:, None] + later_s,
            gauge_s,
            mirror.loss_s[:, None] + later_s / strata.q[layer],
            rim.parameter_s_m,
            mirror.soil_s[:, None],
        )
        gain = self._sent("P", sine, np.sqrt(1 - sine**2), rim.heading) * size
        channel, *rest = (each.ravel() for each in columns)
        yield RayArrivals(channel, gain.reshape(2, -1), *rest)

    def _arrivals(self, path: _Path, state: State) -> RayArrivals:
        rays, strata, mode = path.rays, self._strata, path.mode
        sine, cosine = rays.arriving.T
        motion = direction = np.column_stack([rays.heading * sine[:, None], cosine])
        if mode == "SV":
            motion = np.column_stack([rays.heading * cosine[:, None], -sine])
        elif mode == "SH":
            motion = np.column_stack([-rays.heading[:, 1], rays.heading[:, 0], 0 * sine])
        slowness = direction / self._speeds_m_s(mode)[rays.last_layer][:, None]
        felt, gauge_s = self._felt(path.channels, motion, slowness)
        layer_s = rays.layer_s.sum(axis=0)
        return RayArrivals(
            path.channels,
            self._sent(mode, rays.leaving[:, 0], rays.leaving[:, 1], rays.heading)
            * (felt * self._spread(path)),
            layer_s.sum(axis=1) + bodies.delay_s(rays, strata, state.bodies, mode),
            gauge_s,
            layer_s @ (1 / strata.q),
            rays.parameter_s_m,
            layer_s @ (strata.tops_m < self._base_m),
        )

    def _spread(self, path: _Path) -> Floats:
        layer = path.rays.last_layer
        stiffness_pa = self._strata.density_kg_m3[layer] * self._speeds_m_s(path.mode)[layer] ** 2
        return np.asarray(path.strength / (4 * np.pi * stiffness_pa * path.rays.length_m))

    def _sent(self, mode: Mode, sine: Floats, cosine: Floats, heading: Floats) -> Floats:
        """Force × ray: a force drives each wave by its part along that wave's motion."""
        forward = heading @ self._force_way
        if mode == "P":
            return np.stack([sine**0, 0 * sine] if self._spark_hz else [cosine, sine * forward])
        if mode == "SV":
            return _SHEAR_SHARE * np.stack([-sine, cosine * forward])
        return _SHEAR_SHARE * np.stack([0 * sine, heading @ (self._force_way[::-1] * (1, -1))])

    def _felt(self, channels: Integers, motion: Floats, slowness: Floats) -> tuple[Floats, Floats]:
        """What each sensor takes of a plane wave, and the wave's time along a fibre's gauge."""
        array, axes = self._array, self._array.axes[channels]
        along = np.einsum("...k,...k", motion, axes)
        if not array.is_fibre:
            return along, 0 * along
        across = np.einsum("...k,...k", slowness, axes)
        stretch = along * across  # for P this is the cos² response
        if array.helical:  # wound at 35°, it feels all directions alike
            swelling = np.einsum("...k,...k", motion, slowness)
            stretch = np.where(np.isin(channels, array.helical), swelling / 3, stretch)
        return stretch, across * self._scenario.gauge_length_m

    def _rung(self, pulses: RayArrivals, soil: Callable[[Floats], Complexes]) -> Complexes:
        """By reciprocity, a sensor in the soil hears as a force along its axis would send."""
        filters = soil(pulses.parameter_s_m)
        rows = np.flatnonzero(self._sensors_m[pulses.channel, 2] <= self._base_m)
        channels = pulses.channel[rows]
        level = (np.abs(self._array.axes[channels, 2]) < 0.5) & ~np.isin(
            channels, self._array.helical
        )
        filters[:, rows] *= filters[level.astype(int), rows]
        return filters


def tapered(frequencies_hz: Floats, top_hz: float, delay_s: float = 0) -> Complexes:
    """A recorder's filter: it falls to nothing over the last quarter of the band."""
    size = np.sin(np.pi / 2 * np.minimum(4 * (1 - frequencies_hz / top_hz), 1)) ** 2
    return np.asarray(size * np.exp(-2j * np.pi * frequencies_hz * delay_s), np.complex64)
