"""The top layer in its weather: how it delays a wave, and how it rings.

What a force on the surface sends into the rock is found for plane waves, with Thomson and Haskell's
propagator matrices. That holds every multiple and every conversion between P and S in the soil.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.drivers.emulator.rays import Mode, dispersion
from sweepwatch.drivers.emulator.scenario import Layer, Scenario
from sweepwatch.drivers.emulator.weather import frost_speed_up, water_rise_m, wet_slowing

_THICKEST_M = 40.0
_WET_SHEAR = 1.5  # rain slows S by this much more than P
_FROZEN_GAIN = 2 / 3  # the share of its slowness that soil loses as it freezes
_SATURATED_VP_M_S, _SATURATED_DENSITY_GAIN = 1600.0, 1.12
_LEAST_SLOWNESS = 0.2  # of the dry soil's, where frost and water overlap
_ANGLES = np.radians(np.linspace(0.5, 89.5, 24))  # in the rock; rays lie between these
_MOST_GROWTH = 16.0  # of an evanescent wave's exponent, beyond which precision is lost


def has_soil(scenario: Scenario) -> bool:
    """A top layer that is thick, or no slower than the next, is rock. It can only delay."""
    top, rock, *_ = *scenario.layers, None
    if rock is None:
        return False
    return rock.top_m <= _THICKEST_M and top.vp_m_s <= rock.vp_m_s and top.vs_m_s <= rock.vs_m_s


@dataclass(frozen=True)
class Weathered:
    """The state of the soil. `wet` and `frozen` are shares of its dry P time, gained and lost."""

    dry: Layer
    rock: Layer | None
    wet_depth_m: float
    wet: float
    frozen: float
    water_m: float

    @classmethod
    def on(cls, scenario: Scenario, day: float) -> Self:
        dry, rock, *_ = *scenario.layers, None
        wet, frozen = wet_slowing(scenario, day), frost_speed_up(scenario, day)
        water_m = min(water_rise_m(scenario, day), rock.top_m) if rock else 0
        return cls(dry, rock, scenario.soil.wet_depth_m, wet, frozen, water_m)

    def slowing(self, mode: Mode) -> float:
        """The fraction by which a ray's time in the top layer is longer than when dry."""
        flooded = self.water_m / self.rock.top_m if self.rock and mode == "P" else 0
        return self.wet - self.frozen - flooded * self._saturated_gain

    def cells(self) -> list[tuple[float, Layer]]:
        """Thickness and material from the top down, with the vertical P time of `slowing`."""
        assert self.rock
        dry, base_m = self.dry, self.rock.top_m
        wet_m, table_m = min(self.wet_depth_m, base_m), base_m - self.water_m
        frost_m = min(abs(self.frozen) / _FROZEN_GAIN, 1) * base_m
        edges_m = sorted({0, wet_m if self.wet else 0, frost_m, table_m, base_m})
        cells = []
        for top_m, bottom_m in pairwise(edges_m):
            wet = self.wet * base_m / wet_m if top_m < wet_m else 0
            frozen = self.frozen * base_m / frost_m if top_m < frost_m else 0
            flooded = top_m >= table_m
            p_slowness = max(1 + wet - frozen - flooded * self._saturated_gain, _LEAST_SLOWNESS)
            s_slowness = max(1 + _WET_SHEAR * wet - frozen, p_slowness)
            changed = {
                "vp_m_s": dry.vp_m_s / p_slowness,
                "vs_m_s": dry.vs_m_s / s_slowness,
                "density_kg_m3": dry.density_kg_m3 * _SATURATED_DENSITY_GAIN**flooded,
            }
            cells.append((bottom_m - top_m, dry.model_copy(update=changed)))
        return cells

    def delay_s(self, mode: Mode, parameter_s_m: Floats) -> Floats:
        """Of the first pulse of a ray that goes right through the cells."""
        assert self.rock
        cells = (*self.cells(), (-self.rock.top_m, self.dry))
        squares = ((h, _speed(each, mode) ** -2 - parameter_s_m**2) for h, each in cells)
        return np.asarray(sum(h * np.sqrt(np.maximum(square, 0)) for h, square in squares))

    @property
    def _saturated_gain(self) -> float:
        return max(1 - self.dry.vp_m_s / _SATURATED_VP_M_S, 0)


class Reverberation:
    """What the soil does to one mode, over what a plain ray through dry soil already has."""

    def __init__(self, soil: Weathered, mode: Mode, frequencies_hz: Floats) -> None:
        assert soil.rock
        dry, rock = soil.dry, soil.rock
        slow_m_s, fast_m_s = _speed(dry, mode), _speed(rock, mode)
        self._parameters = p = np.sin(_ANGLES) / fast_m_s
        omega = 2 * np.pi * frequencies_hz * (1 - dispersion(frequencies_hz) / dry.q)

        # Each wave that goes down in the rock is carried up to the traction that it takes.
        waves, rock_slowness = _plane_waves(rock, mode, p)
        count = waves.shape[1] // 2
        motion_stress = np.repeat(waves[:, :, :count, None], len(omega), axis=3)
        cells = soil.cells()
        for thickness_m, cell in reversed(cells):
            waves, slowness = _plane_waves(cell, mode, p)
            rise = _undone(thickness_m * slowness, omega, _MOST_GROWTH / len(cells))
            amplitudes = _applied(np.linalg.inv(waves), motion_stress)
            amplitudes *= np.concatenate([rise, 1 / rise], axis=1)[:, :, None]
            motion_stress = _applied(waves, amplitudes)

        sine = (p * slow_m_s)[:, None]
        cosine = np.sqrt(1 - sine**2)
        if mode == "SH":
            sent = np.stack([1 / motion_stress[:, 1, 0]] * 2)
        else:
            (a, b), (c, d) = motion_stress[:, 2:].transpose(1, 2, 0, 3)
            pair = (-b / cosine, d / sine) if mode == "P" else (a / -sine, -c / cosine)
            sent = np.stack(pair) / (a * d - b * c)
        # A half-space of dry soil would send the plain ray: its first pulse keeps that strength.
        impedance = rock.density_kg_m3 * fast_m_s
        sent *= (dry.density_kg_m3 * slow_m_s + impedance) / 2 * fast_m_s
        plain_s = rock.top_m * _vertical_slowness(slow_m_s, dry.q, p)
        sent *= rock_slowness[:, int(mode == "SV"), None]
        sent *= _undone(plain_s, omega, _MOST_GROWTH)
        self._table = sent.astype(np.complex64)

    def __call__(self, parameter_s_m: Floats) -> Complexes:
        """Force (vertical, horizontal) × ray × frequency."""
        place = np.interp(parameter_s_m, self._parameters, np.arange(len(_ANGLES)))
        lower = np.minimum(place.astype(int), len(_ANGLES) - 2)
        share = (place - lower).astype(np.float32)[:, None]
        return np.asarray(self._table[:, lower] * (1 - share) + self._table[:, lower + 1] * share)


def _speed(layer: Layer, mode: Mode) -> float:
    return layer.vp_m_s if mode == "P" else layer.vs_m_s


def _vertical_slowness(speed_m_s: float, q: float, p: Floats) -> Complexes:
    return np.asarray(np.sqrt(((1 - 0.5j / q) / speed_m_s) ** 2 - p**2))


def _plane_waves(layer: Layer, mode: Mode, p: Floats) -> tuple[Complexes, Complexes]:
    """Parameter × (motions, then tractions over −iω) × (downgoing waves, then upgoing).

    Also the downgoing waves' vertical slownesses. P comes before SV, and level before down.
    """
    for_p, for_s = (_vertical_slowness(v, layer.q, p) for v in (layer.vp_m_s, layer.vs_m_s))
    shear_pa = layer.density_kg_m3 * layer.vs_m_s**2
    if mode == "SH":
        both = np.array([[p**0, p**0], [shear_pa * for_s, -shear_pa * for_s]])
        return both.transpose(2, 0, 1), for_s[:, None]
    lame_pa, columns = layer.density_kg_m3 * layer.vp_m_s**2 - 2 * shear_pa, []
    for sign in (1, -1):
        for down, x, z, speed_m_s in (
            (sign * for_p, p, sign * for_p, layer.vp_m_s),
            (sign * for_s, sign * for_s, -p, layer.vs_m_s),
        ):
            normal = lame_pa * (p * x + down * z) + 2 * shear_pa * down * z
            columns.append(speed_m_s * np.array([x, z, shear_pa * (down * x + p * z), normal]))
    return np.array(columns).transpose(2, 1, 0), np.column_stack([for_p, for_s])


def _undone(delay_s: Complexes, omega: Floats, most_growth: float) -> Complexes:
    """The spectrum that takes back a delay, and the decay that is its imaginary part."""
    exponent = 1j * delay_s[..., None] * omega
    return np.asarray(np.exp(np.minimum(exponent.real, most_growth) + 1j * exponent.imag))


def _applied(matrices: Complexes, vectors: Complexes) -> Complexes:
    return (matrices @ vectors.reshape(*vectors.shape[:2], -1)).reshape(vectors.shape)
