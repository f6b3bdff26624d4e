"""What the surface and the well are doing on a given day."""

import math

import numpy as np

from sweepwatch.arrays import Floats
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


def pressure_integral_pa_s(scenario: Scenario, times_s: Floats) -> Floats:
    """Of `pressure_pa` over time, up to a constant. The load is slow beside the cycle."""
    injection = scenario.injection
    days, pascals = np.array(injection.points).T
    knots_s = days * 86400
    areas = np.append(0, np.cumsum(np.diff(knots_s) * (pascals[1:] + pascals[:-1]) / 2))
    last = np.maximum(np.searchsorted(knots_s, times_s, "right") - 1, 0)
    steady = np.interp(times_s, knots_s, pascals)
    load = (steady - pascals.min()) / np.ptp(pascals) if np.ptp(pascals) else 1.0
    omega = 2 * np.pi / injection.cycle_s
    cycle = load * injection.cycle_pa * np.cos(omega * times_s) / omega
    return np.asarray(
        areas[last] + (times_s - knots_s[last]) * (pascals[last] + steady) / 2 - cycle
    )
