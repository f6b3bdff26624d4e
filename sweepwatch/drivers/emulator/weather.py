"""What the surface and the well are doing on a given day."""

import math

import numpy as np

from sweepwatch.drivers.emulator.scenario import Scenario

_DRYING_DAYS = 1.5
_SLOWING_PER_MM = 0.002
_THAW_DAYS = 1.0


def rain_mm_h(scenario: Scenario, day: float) -> float:
    return sum(rain.mm / (24 * rain.days) for rain in scenario.rain if rain.covers(day))


def top_layer_slowing(scenario: Scenario, day: float) -> float:
    """The fraction by which the top layer's travel time is longer than when dry and thawed."""
    slowing = 0.0
    for rain in scenario.rain:
        if day > rain.day:
            raining = min(day - rain.day, rain.days)
            soaked = rain.mm / rain.days * _DRYING_DAYS * -math.expm1(-raining / _DRYING_DAYS)
            slowing += (
                _SLOWING_PER_MM * soaked * math.exp((rain.day + raining - day) / _DRYING_DAYS)
            )
    for frost in scenario.frost:
        inside = min(day - frost.day, frost.day + frost.days - day)
        slowing -= frost.speed_up * min(max(inside / _THAW_DAYS, 0), 1)
    return slowing


def pressure_pa(scenario: Scenario, day: float) -> float:
    injection = scenario.injection
    days, pascals = zip(*injection.points, strict=True)
    steady = float(np.interp(day, days, pascals))
    load = (steady - min(pascals)) / (max(pascals) - min(pascals)) if len(set(pascals)) > 1 else 1
    return steady + load * injection.cycle_pa * math.sin(
        2 * math.pi * day * 86400 / injection.cycle_s
    )
