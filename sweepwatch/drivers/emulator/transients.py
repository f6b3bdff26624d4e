"""Things that come and go between sweeps. Each is a function of time, so cuts do not matter.

The casing waves and the tremor follow St-Onge (2013, §2.4 and §5.3). The other values are made up.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.emulator.noise import seeded
from sweepwatch.drivers.emulator.rig import Array
from sweepwatch.drivers.emulator.scenario import Scenario, Transient

_LASTS_S = {"lpld": 22.0, "regional": 30.0}
_OTHERS_LAST_S = 4.0
_LEAD_S = 0.5
_UP = np.array([0.0, 0.0, -1.0])
_VP_M_S, _VS_M_S = 3600.0, 2000.0


@dataclass(frozen=True)
class Occurrence:
    """`time_s` is when it reaches the deepest sensor or, for a local event, the nearest."""

    transient: Transient
    entry: int
    number: int
    time_s: float


@dataclass(frozen=True)
class _RickerArrival:
    delay_s: Floats  # per channel, after the occurrence's time
    peak_hz: Floats | float
    gain: Floats


def occurrences(scenario: Scenario, start_s: float, stop_s: float) -> list[Occurrence]:
    """The truth: everything that begins in the period, in time order."""
    found = []
    for entry, each in enumerate(scenario.transients):
        origin_s = each.day * 86400
        first = max(int((start_s - origin_s) // each.every_s) - 1, 0)
        for number in range(first, int((stop_s - origin_s) // each.every_s) + 1):
            late = each.jitter * seeded(scenario, "when", entry, number).random()
            time_s = origin_s + (number + late) * each.every_s
            if start_s <= time_s < stop_s and each.covers(time_s / 86400 + 1e-12):
                found.append(Occurrence(each, entry, number, time_s))
    return sorted(found, key=lambda each: each.time_s)


def lasts_s(kind: str) -> float:
    return _LASTS_S.get(kind, _OTHERS_LAST_S)


class Transients:
    def __init__(self, scenario: Scenario, array: Array) -> None:
        self._scenario, self._array = scenario, array
        depths_m = array.positions_m[:, 2]
        self._height_m = depths_m.max() - depths_m
        self._in_well = bool(np.ptp(depths_m) > 20)

    def add_to(self, data: Floats, times_s: Floats, level: Floats) -> None:
        """`level` is each channel's noise RMS, as a column."""
        start_s = times_s[0] - max(_LASTS_S.values())
        for each in occurrences(self._scenario, start_s, times_s[-1] + _LEAD_S):
            since_s, kind = times_s - each.time_s, each.transient.kind
            if since_s[0] > lasts_s(kind):
                continue
            rng = seeded(self._scenario, kind, each.entry, each.number)
            scale = each.transient.snr * level
            if kind == "spike":
                data[:, (since_s >= 0) & (since_s < 0.001)] += scale
            elif kind == "regional":
                data += scale * self._regional(rng, since_s)
            else:
                for pulse in self._pulses(each, rng):
                    _add_ricker(data, since_s, pulse, scale)

    def hypocentre_m(self, occurrence: Occurrence) -> Floats:
        """The truth. A few faults slip again and again, which makes multiplets."""
        rng = self._fault(occurrence)
        azimuth, offset_m = rng.uniform(0, 2 * np.pi), rng.uniform(150, 450)
        deepest = self._array.positions_m[self._height_m.argmin()]
        away = (offset_m * np.sin(azimuth), offset_m * np.cos(azimuth), rng.uniform(80, 250))
        return np.asarray(deepest + np.array(away))

    def _fault(self, occurrence: Occurrence) -> np.random.Generator:
        fault = occurrence.number % occurrence.transient.families
        return seeded(self._scenario, "fault", occurrence.entry, fault)

    def _pulses(self, occurrence: Occurrence, rng: np.random.Generator) -> Iterator[_RickerArrival]:
        transient, height_m = occurrence.transient, self._height_m
        axial = self._response(_UP, _UP) * self._in_well
        if transient.kind == "microseismic":
            yield from self._microseismic_event(occurrence)
        elif transient.kind == "tube":
            yield _RickerArrival(height_m / rng.uniform(1350, 1500), rng.uniform(40, 80), axial)
        elif transient.kind == "casing":
            start_hz, top_m = rng.uniform(80, 95), height_m.max()
            for path_m, gain in ((height_m, 1), (2 * (top_m + transient.echo_m) - height_m, -0.35)):
                peak_hz = 30 + (start_hz - 30) * np.exp(-path_m / 200)
                fade = np.exp(-path_m / 400)
                yield _RickerArrival(path_m / transient.velocity_m_s, peak_hz, gain * axial * fade)
        else:  # tremor: some ninety slow arrivals, swelling and fading as their frequency falls
            for at in np.sort(rng.random(90)):
                way = _UP + np.append(rng.normal(0, 0.3, 2), 0)
                gain = (
                    np.sin(np.pi * (0.08 + 0.84 * at)) * rng.uniform(0.3, 1) * rng.choice((-1, 1))
                )
                delay_s = 20 * at + height_m / rng.uniform(3240, 4890)
                peak_hz = (50 - 30 * at) * rng.uniform(0.85, 1.15)
                yield _RickerArrival(delay_s, peak_hz, gain * self._response(way, _UP))

    def _microseismic_event(self, occurrence: Occurrence) -> Iterator[_RickerArrival]:
        apart = self._array.positions_m - self.hypocentre_m(occurrence)
        distance_m = np.linalg.norm(apart, axis=1)
        ray, nearest_m = apart / distance_m[:, None], distance_m.min()
        rng = self._fault(occurrence)
        peak_hz = rng.uniform(110, 220)
        across = np.cross(ray, rng.normal(size=3))
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        for motion, speed, gain, lower in ((ray, _VP_M_S, 1, 1), (across, _VS_M_S, 2, 0.7)):
            delay_s = distance_m / speed - nearest_m / _VP_M_S
            response = self._response(motion, ray) * nearest_m / distance_m
            yield _RickerArrival(delay_s, lower * peak_hz, gain * response)

    def _regional(self, rng: np.random.Generator, since_s: Floats) -> Floats:
        """P and then a stronger, lower S: each a sudden start and an exponential coda."""
        total = np.zeros((len(self._height_m), len(since_s)), np.float32)
        phases = (0, 0.5, 3, 14, _UP), (rng.uniform(4, 9), 1, 1.5, 8, np.array([0.7, 0.6, 0.3]))
        for delay_s, gain, low_hz, high_hz, motion in phases:
            after_s = np.maximum(since_s - delay_s, 0)
            hertz, turns = rng.uniform(low_hz, high_hz, (24, 1)), rng.random((24, 1))
            coda = -np.expm1(-after_s / 0.1) * np.exp(-after_s / 3)
            waves = coda * np.exp(2j * np.pi * (hertz * after_s + turns))
            lag = np.exp(-2j * np.pi * np.outer(self._height_m / 5000, hertz))
            total += gain / 6 * self._response(motion, _UP)[:, None] * (lag @ waves).real
        total *= np.clip(_LASTS_S["regional"] - since_s, 0, 1)
        return total

    def _response(self, motion: Floats, ray: Floats) -> Floats:
        """A geophone records motion along its axis, and fibre the change of it along the fibre."""
        response: Floats = (motion * self._array.axes).sum(axis=1)
        return response * (ray * self._array.axes).sum(axis=1) if self._array.is_fibre else response


def _add_ricker(data: Floats, since_s: Floats, pulse: _RickerArrival, scale: Floats) -> None:
    reach_s = 1.5 / np.min(pulse.peak_hz)
    span = np.searchsorted(since_s, (pulse.delay_s.min() - reach_s, pulse.delay_s.max() + reach_s))
    lag_s = since_s[span[0] : span[1]] - pulse.delay_s[:, None]
    square = (np.pi * np.reshape(pulse.peak_hz, (-1, 1)) * lag_s) ** 2
    data[:, span[0] : span[1]] += scale * pulse.gain[:, None] * (1 - 2 * square) * np.exp(-square)
