"""What the surface and the well are doing on a given day."""

import math
from itertools import pairwise

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.emulator.scenario import Scenario

_DRYING_DAYS = 1.5
_SLOWING_PER_MM = 0.002
_THAW_DAYS = 1.0


def rain_mm_h(scenario: Scenario, day: float) -> float:
    return sum(rain.mm / (24 * rain.days) for rain in scenario.rain if rain.covers(day))


def wet_slowing(scenario: Scenario, day: float) -> float:
    """The fraction by which rain has lengthened P's time through the top layer."""
    slowing = 0.0
    for rain in scenario.rain:
        if day > rain.day:
            raining = min(day - rain.day, rain.days)
            soaked = rain.mm / rain.days * _DRYING_DAYS * -math.expm1(-raining / _DRYING_DAYS)
            slowing += (
                _SLOWING_PER_MM * soaked * math.exp((rain.day + raining - day) / _DRYING_DAYS)
            )
    return slowing


def frost_speed_up(scenario: Scenario, day: float) -> float:
    """The fraction by which frost has shortened it."""
    inside = ((each, min(day - each.day, each.day + each.days - day)) for each in scenario.frost)
    return sum(each.speed_up * min(max(days / _THAW_DAYS, 0), 1) for each, days in inside)


def water_rise_m(scenario: Scenario, day: float) -> float:
    return max(sum(each.rise_m * each.progress(day) for each in scenario.water_table), 0)


def injection_kg_s(scenario: Scenario, day: float) -> float:
    days, rates_kg_s = zip(*scenario.injection.rates_kg_s, strict=True)
    return float(np.interp(day, days, rates_kg_s, left=0))


def injected_kg(scenario: Scenario, day: float) -> float:
    """Since the first of the rate's points."""
    points = [each for each in scenario.injection.rates_kg_s if each[0] < day]
    points.append((day, injection_kg_s(scenario, day)))
    return 86400 * sum((a[1] + b[1]) / 2 * (b[0] - a[0]) for a, b in pairwise(points))


def temperature_c(scenario: Scenario, day: float) -> float:
    injection = scenario.injection
    return injection.temperature_c - injection.cooling_c_per_kg_s * injection_kg_s(scenario, day)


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
