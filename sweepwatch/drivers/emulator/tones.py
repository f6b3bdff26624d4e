"""Steady lines: the comb on clamped geophones, and the machines that look like it."""

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.emulator.noise import seeded
from sweepwatch.drivers.emulator.rig import Array
from sweepwatch.drivers.emulator.scenario import Comb, Scenario
from sweepwatch.drivers.emulator.weather import pressure_integral_pa_s, pressure_pa

_RECORDED = 0.47  # of the sample rate


class Tones:
    def __init__(self, scenario: Scenario, array: Array, rate_hz: int) -> None:
        self._scenario, self._rate_hz = scenario, rate_hz
        levels = np.unique(array.positions_m, axis=0)
        clamped = not array.is_fibre and not array.accelerometers and len(levels) > 2
        self.spacing_m = (
            float(np.median(np.linalg.norm(np.diff(levels, axis=0), axis=1))) if clamped else None
        )
        rng, shape = seeded(scenario, f"{array.name} tones"), (len(array.positions_m), 512)
        self._phases = np.exp(2j * np.pi * rng.random(shape))
        self._spread = rng.random(shape)

    def f0_hz(self, comb: Comb, time_s: float) -> float:
        """The truth."""
        assert self.spacing_m
        rise_pa = pressure_pa(self._scenario, time_s / 86400) - self._rest_pa
        return comb.steel_m_s / self.spacing_m + comb.hz_per_pa * rise_pa

    def render(self, times_s: Floats) -> Floats | float:
        """In units of the noise's RMS."""
        total: Floats | float = 0.0
        for comb in self._scenario.combs:
            if self.spacing_m and (on := comb.during(times_s)).any():
                resting_hz = comb.steel_m_s / self.spacing_m
                rise = pressure_integral_pa_s(self._scenario, times_s) - self._rest_pa * times_s
                cycles = (resting_hz * times_s + comb.hz_per_pa * rise) / 4
                orders = np.arange(4, 24, 0.5 if comb.half_teeth else 1.0)
                orders = orders[orders * resting_hz / 4 < _RECORDED * self._rate_hz]
                low, high = comb.amplitude
                amplitudes = low + (high - low) * self._spread[:, : len(orders)]
                total = total + on * self._lines(cycles, orders, amplitudes)
        for hum in self._scenario.hums:
            if (on := hum.during(times_s)).any():
                orders = np.arange(1.0, hum.harmonics + 1)
                orders = orders[orders * hum.hz < _RECORDED * self._rate_hz]
                amplitudes = hum.amplitude * (0.5 + self._spread[:, : len(orders)])
                total = total + on * self._lines(hum.hz * times_s, orders, amplitudes)
        return total

    @property
    def _rest_pa(self) -> float:
        return self._scenario.injection.points[0][1]

    def _lines(self, cycles: Floats, orders: Floats, amplitudes: Floats) -> Floats:
        angles = (2 * np.pi * (np.outer(orders, cycles % 2) % 1)).astype(np.float32)
        gains = (amplitudes * self._phases[:, : len(orders)]).astype(np.complex64)
        lines: Floats = gains.real @ np.cos(angles) + gains.imag @ np.sin(angles)
        return lines
