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

_LASTS_S = {"lpld": 22.0, "regional": 30.0, "lorry": 20.0}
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


def lasts_s(transient: Transient) -> float:
    """At the most."""
    return float(_LASTS_S.get(transient.kind, _OTHERS_LAST_S) * 2 ** (transient.spread - 1))


class _Ranges:
    """Draws from ranges that `spread` widens, both in width and in ratio."""

    def __init__(self, rng: np.random.Generator, spread: float, extra: np.random.Generator) -> None:
        self.rng, self._more, self._extra = rng, spread - 1, extra

    def within(self, low: float, high: float, shape: tuple[int, ...] = ()) -> Floats:
        width, ratio = (high - low) * self._more / 2, (high / low) ** (self._more / 2)
        low, high = min(low / ratio, max(low - width, low / 2)), max(high * ratio, high + width)
        return np.asarray(self.rng.uniform(low, high, shape))

    def about(self, usual: float, factor: float) -> float:
        """`usual` itself at a spread of 1, and within `factor` of it at 2."""
        return float(usual * factor ** (self._more * self._extra.uniform(-1, 1)))


class Transients:
    def __init__(self, scenario: Scenario, array: Array) -> None:
        self._scenario, self._array = scenario, array
        depths_m = array.positions_m[:, 2]
        self._height_m = depths_m.max() - depths_m
        self._in_well = bool(np.ptp(depths_m) > 20)

    def add_to(self, data: Floats, times_s: Floats, level: Floats) -> None:
        """`level` is each channel's noise RMS, as a column."""
        start_s = times_s[0] - max(map(lasts_s, self._scenario.transients), default=0)
        for each in occurrences(self._scenario, start_s, times_s[-1] + _LEAD_S):
            since_s, kind = times_s - each.time_s, each.transient.kind
            if since_s[0] > lasts_s(each.transient):
                continue
            draw = self._ranges(kind, each, each.number)
            scale = each.transient.snr * level
            if kind == "spike":
                data[:, (since_s >= 0) & (since_s < 0.001)] += scale
            elif kind == "regional":
                data += scale * self._regional(draw, since_s, lasts_s(each.transient))
            elif kind == "lorry":
                data += scale * self._lorry(draw, since_s)
            elif kind == "burst":
                data += scale * self._burst(draw, since_s)
            else:
                for pulse in self._pulses(each, draw):
                    _add_ricker(data, since_s, pulse, scale)

    def hypocentre_m(self, occurrence: Occurrence) -> Floats:
        """The truth. A few faults slip again and again, which makes multiplets."""
        draw = self._fault(occurrence)
        azimuth, offset_m = draw.rng.uniform(0, 2 * np.pi), draw.within(150, 450)
        deepest = self._array.positions_m[self._height_m.argmin()]
        away = (offset_m * np.sin(azimuth), offset_m * np.cos(azimuth), draw.within(80, 250))
        return np.asarray(deepest + np.array(away))

    def _ranges(self, name: str, occurrence: Occurrence, number: int) -> _Ranges:
        rng, extra = (
            seeded(self._scenario, e, occurrence.entry, number) for e in (name, f"{name}+")
        )
        return _Ranges(rng, occurrence.transient.spread, extra)

    def _fault(self, occurrence: Occurrence) -> _Ranges:
        return self._ranges("fault", occurrence, occurrence.number % occurrence.transient.families)

    def _pulses(self, occurrence: Occurrence, draw: _Ranges) -> Iterator[_RickerArrival]:
        transient, height_m, rng = occurrence.transient, self._height_m, draw.rng
        axial = self._response(_UP, _UP) * self._in_well
        if transient.kind == "microseismic":
            yield from self._microseismic_event(occurrence)
        elif transient.kind == "tube":
            yield _RickerArrival(height_m / draw.within(1350, 1500), draw.within(40, 80), axial)
        elif transient.kind == "casing":
            start_hz, top_m = draw.within(80, 95), height_m.max()
            for path_m, gain in ((height_m, 1), (2 * (top_m + transient.echo_m) - height_m, -0.35)):
                peak_hz = 30 + (start_hz - 30) * np.exp(-path_m / 200)
                fade = np.exp(-path_m / 400)
                yield _RickerArrival(path_m / transient.velocity_m_s, peak_hz, gain * axial * fade)
        else:  # tremor: some ninety slow arrivals, swelling and fading as their frequency falls
            length_s, pitch, pace = draw.about(20, 2), draw.about(1, 1.6), draw.about(1, 1.4)
            for at in np.sort(rng.random(round(length_s * draw.about(4.5, 1.5)))):
                way = _UP + np.append(rng.normal(0, 0.3, 2), 0)
                gain = (
                    np.sin(np.pi * (0.08 + 0.84 * at)) * rng.uniform(0.3, 1) * rng.choice((-1, 1))
                )
                delay_s = length_s * at + height_m / (pace * draw.within(3240, 4890))
                peak_hz = pitch * (50 - 30 * at) * draw.within(0.85, 1.15)
                yield _RickerArrival(delay_s, peak_hz, gain * self._response(way, _UP))

    def _microseismic_event(self, occurrence: Occurrence) -> Iterator[_RickerArrival]:
        apart = self._array.positions_m - self.hypocentre_m(occurrence)
        distance_m = np.linalg.norm(apart, axis=1)
        ray, nearest_m = apart / distance_m[:, None], distance_m.min()
        draw = self._fault(occurrence)
        peak_hz = draw.within(110, 220)
        across = np.cross(ray, draw.rng.normal(size=3))
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        vp_m_s = draw.about(_VP_M_S, 1.5)
        vs_m_s = vp_m_s * draw.about(_VS_M_S / _VP_M_S, 1.15)
        s_wave = across, vs_m_s, draw.about(2, 2), draw.about(0.7, 1.3)
        for motion, speed, gain, lower in ((ray, vp_m_s, 1, 1), s_wave):
            delay_s = distance_m / speed - nearest_m / vp_m_s
            response = self._response(motion, ray) * nearest_m / distance_m
            yield _RickerArrival(delay_s, lower * peak_hz, gain * response)

    def _regional(self, draw: _Ranges, since_s: Floats, length_s: float) -> Floats:
        """P and then a stronger, lower S: each a sudden start and an exponential coda."""
        total = np.zeros((len(self._height_m), len(since_s)), np.float32)
        pitch, decay_s, speed_m_s = draw.about(1, 1.6), draw.about(3, 2), draw.about(5000, 1.5)
        phases = (0, 0.5, 3, 14, _UP), (draw.within(4, 9), 1, 1.5, 8, np.array([0.7, 0.6, 0.3]))
        for delay_s, gain, low_hz, high_hz, motion in phases:
            after_s = np.maximum(since_s - delay_s, 0)
            hertz = pitch * draw.rng.uniform(low_hz, high_hz, (24, 1))
            coda = -np.expm1(-after_s / 0.1) * np.exp(-after_s / decay_s)
            waves = _noise_wave(draw.rng, hertz, after_s, self._height_m / speed_m_s)
            total += gain / 6 * self._response(motion, _UP)[:, None] * coda * waves
        total *= np.clip(length_s - since_s, 0, 1)
        return total

    def _lorry(self, draw: _Ranges, since_s: Floats) -> Floats:
        """A swell of rumble from a road nearby: body waves down a well, or else ground roll."""
        length_s, azimuth = draw.about(_LASTS_S["lorry"], 2), draw.rng.uniform(0, 2 * np.pi)
        road_m = draw.within(40, 160) * np.array([np.sin(azimuth), np.cos(azimuth), 0])
        apart = self._array.positions_m - self._array.positions_m[0] * (1, 1, 0) - road_m
        distance_m = np.linalg.norm(apart, axis=1)
        ray = apart / distance_m[:, None]
        speed_m_s = draw.within(1500, 2500) if self._in_well else draw.within(200, 400)
        hertz = draw.about(1, 1.6) * draw.rng.uniform(8, 30, (48, 1))
        waves = _noise_wave(draw.rng, hertz, since_s, distance_m / speed_m_s)
        swell = np.sin(np.pi * np.clip(since_s / length_s, 0, 1)) ** 3
        response = (
            self._response(ray if self._in_well else _UP, ray) * distance_m.min() / distance_m
        )
        return np.asarray(response[:, None] * swell * waves / 12)

    def _burst(self, draw: _Ranges, since_s: Floats) -> Floats:
        """Electrical pickup: one ringing waveform on every channel at once, at its own gain."""
        hertz, decay_s, after_s = (
            draw.within(60, 240),
            draw.within(0.01, 0.05),
            np.maximum(since_s, 0),
        )
        gains = draw.rng.uniform(0.5, 1, (len(self._height_m), 1))
        return np.asarray(gains * np.sin(2 * np.pi * hertz * after_s) * np.exp(-after_s / decay_s))

    def _response(self, motion: Floats, ray: Floats) -> Floats:
        """A geophone records motion along its axis, and fibre the change of it along the fibre."""
        response: Floats = (motion * self._array.axes).sum(axis=1)
        return response * (ray * self._array.axes).sum(axis=1) if self._array.is_fibre else response


def _noise_wave(
    rng: np.random.Generator, hertz: Floats, times_s: Floats, delays_s: Floats
) -> Floats:
    """Channel × time: a sum of tones, a column of `hertz`, with random phases."""
    tones = np.exp(2j * np.pi * (hertz * times_s + rng.random(hertz.shape)))
    return np.asarray((np.exp(-2j * np.pi * np.outer(delays_s, hertz)) @ tones).real)


def _add_ricker(data: Floats, since_s: Floats, pulse: _RickerArrival, scale: Floats) -> None:
    reach_s = 1.5 / np.min(pulse.peak_hz)
    span = np.searchsorted(since_s, (pulse.delay_s.min() - reach_s, pulse.delay_s.max() + reach_s))
    lag_s = since_s[span[0] : span[1]] - pulse.delay_s[:, None]
    square = (np.pi * np.reshape(pulse.peak_hz, (-1, 1)) * lag_s) ** 2
    data[:, span[0] : span[1]] += scale * pulse.gain[:, None] * (1 - 2 * square) * np.exp(-square)
