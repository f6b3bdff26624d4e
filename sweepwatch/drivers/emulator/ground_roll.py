"""A Rayleigh wave that runs at the rock's speed when it is long, and at the soil's when short.

Its strength is Lamb's, for a half-space. The shape of its dispersion is made up, and is no mode of
the layers.
"""

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.drivers.emulator.rays import dispersion, level_direction
from sweepwatch.drivers.emulator.rig import Array
from sweepwatch.drivers.emulator.soil import Weathered

DEEPEST_M = 80.0
SLOWEST = 0.7  # no energy travels slower than this share of the dry soil's S speed
_OF_SHEAR_SPEED = 0.92
_LAMB = 0.073  # displacement is this × force / rigidity × √(wavenumber / distance)
_ELLIPTICITY = 0.65
_DECAY = 0.6  # with depth, in wavenumbers
_NEAR_M = 5.0  # it has not formed within this of the source, and is whole at three times that


def ground_roll(
    soil: Weathered,
    array: Array,
    source_m: Floats,
    force_way: Floats,
    gauge_length_m: float,
    frequencies_hz: Floats,
) -> Complexes:
    """Force × channel × frequency: displacement along the sensor, or strain, for each newton."""
    dry, omega = soil.dry, 2 * np.pi * frequencies_hz
    speed_m_s = np.full(len(omega), dry.vs_m_s / (1 + soil.slowing("SV")))
    if soil.rock and soil.rock.vs_m_s > dry.vs_m_s:
        in_rock = 1 / (1 + (2 * soil.rock.top_m * frequencies_hz / speed_m_s) ** 2)
        speed_m_s += in_rock * (soil.rock.vs_m_s - speed_m_s)
    k = omega / (_OF_SHEAR_SPEED * speed_m_s)
    distance_m, heading = level_direction(array.positions_m[:, :2] - source_m[:2])
    depth_m = np.maximum(array.positions_m[:, 2], 0)

    formed = np.clip((distance_m / _NEAR_M - 1) / 2, 0, 1) * np.clip(1 - depth_m / DEEPEST_M, 0, 1)
    travel = -1j * k * (1 - (dispersion(frequencies_hz) + 0.5j) / dry.q)
    wave = np.exp(np.outer(distance_m, travel) - np.outer(depth_m, _DECAY * k) - 0.25j * np.pi)
    wave *= np.outer(
        formed / np.sqrt(np.maximum(distance_m, _NEAR_M)),
        _LAMB * np.sqrt(k) / (dry.density_kg_m3 * speed_m_s**2),
    )
    outward, down = (heading * array.axes[:, :2]).sum(axis=1), array.axes[:, 2]
    felt = down - 1j * _ELLIPTICITY * outward  # the ground turns backwards
    if array.is_fibre:
        felt *= -1j * outward - _DECAY * down
        felt[list(array.helical)] = -_ELLIPTICITY / 3
        wave *= k * np.sinc(np.outer(outward, k) * gauge_length_m / (2 * np.pi))
    sent = np.stack([np.ones(len(felt)), 1j * _ELLIPTICITY * (heading @ force_way)])
    return np.asarray((sent * felt)[..., None] * wave, np.complex64)
