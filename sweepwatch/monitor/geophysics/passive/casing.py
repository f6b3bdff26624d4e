"""Waves in the casing, told from body waves and tube waves."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.condition import Clean
from sweepwatch.monitor.geophysics.passive.onsets import sudden_onsets
from sweepwatch.monitor.geophysics.passive.pulses import Line, Pulse, find_pulses, fit_line, stack
from sweepwatch.monitor.geophysics.passive.string import String
from sweepwatch.monitor.geophysics.spectra import TINY, segments

FEWEST_LEVELS = 4
_BAND_HZ = (10.0, 260.0)
_CASING_M_S = (4200.0, 6100.0)
_STEEL_ALONE_M_S = (4700.0, 5600.0)  # few rocks are this fast, so less else is asked for
_TREMOR_M_S = 4950.0  # tremor's arrivals reach 4,890
_TREMOR_HZ = 60.0
_TUBE_M_S = (1000.0, 1750.0)
_LEVEL_DELAY_S = (4e-4, 1.2e-2)  # searched where the spacing is not known
_HIGHEST_HZ = 100.0
_CROOKED_CYCLES = 0.04
_INTERVAL_M = 90.0


@dataclass(frozen=True)
class Interval:
    top_m: float
    bottom_m: float
    velocity_m_s: float
    sigma_m_s: float


@dataclass(frozen=True)
class WellWave:
    """Speeds and distances mean nothing if the string's spacing is not known."""

    kind: Literal["casing", "tube"]
    time_s: float  # of its centre, or its start if that is sudden, at the deepest level
    end_s: float  # with its echo
    velocity_m_s: float
    sigma_m_s: float
    attenuation_db_m: float
    peak_hz: float  # at the deepest level
    fall_hz: float  # from there to the top
    certain: bool  # it could not be one arrival among those of a tremor
    snr: float
    echo_m: float | None  # the reflector's place, on the string's own scale of depth
    intervals: tuple[Interval, ...]


def find_well_waves(clean: Clean, string: String) -> list[WellWave]:
    live = clean.live[string.axial]
    if live.sum() < FEWEST_LEVELS:
        return []
    known = string.along_m is not None
    along = (np.arange(len(live), dtype=float) if string.along_m is None else string.along_m)[live]
    step, window = clean.step_for(900), clean.window
    analytic = clean.analytic(_BAND_HZ[0], min(_BAND_HZ[1], 0.38 * window.rate_hz), step)
    core = slice(-(-window.core.start // step), -(-window.core.stop // step))
    judge = _Judge(clean, analytic, window.rate_hz / step, string.rows[live], along, known)
    searches = [(1 / 7500, 1 / 3300), (0.9 / _TUBE_M_S[1], 1.1 / _TUBE_M_S[0])]
    waves = [
        judge.wave(pulse)
        for slownesses in (searches if known else [_LEVEL_DELAY_S])
        if 0 < slownesses[1] * np.ptp(along) < 1.5
        for pulse in find_pulses(judge.axial, judge.rate_hz, judge.heights, slownesses, core)
    ]
    return sorted(filter(None, waves), key=lambda wave: wave.time_s)


@dataclass
class _Judge:
    clean: Clean
    analytic: Complexes
    rate_hz: float
    rows: Integers
    along: Floats
    known: bool

    def __post_init__(self) -> None:
        self.axial = self.analytic[self.rows[:, 0]]
        self.heights = self.along[-1] - self.along

    def wave(self, pulse: Pulse) -> WellWave | None:
        good = (pulse.likeness > 0.6) & (pulse.sigmas_s < 8 * np.median(pulse.sigmas_s))
        if good.sum() < max(FEWEST_LEVELS, 0.6 * len(good)) or pulse.isolation < 3:
            return None
        heights, pitch_hz = self.heights[good], float(np.median(pulse.peaks_hz[good]))
        if pitch_hz > 1.25 * _HIGHEST_HZ or not self._is_axial(pulse, good):
            return None
        line = fit_line(heights, pulse.times_s[good], pulse.sigmas_s[good])
        # The fit is slow, and a tube wave's speed is not reported.
        if pulse.sudden and not (self.known and line.slope * _TUBE_M_S[1] > 1):
            pulse = self._from_its_start(pulse, good)
            line = fit_line(heights, pulse.times_s[good], pulse.sigmas_s[good])
        if line.slope <= 0:
            return None
        echo_height = self._echo(pulse, line)
        if echo_height is not None:
            apart_s = 2 * (echo_height - self.heights) * line.slope
            if (clear := good & (apart_s > 1.2 * pulse.half_width_s)).sum() > FEWEST_LEVELS:
                line = fit_line(self.heights[clear], pulse.times_s[clear], pulse.sigmas_s[clear])
        pitch = fit_line(heights, pulse.peaks_hz[good])
        fall_hz = -pitch.slope * np.ptp(heights)
        falls = bool(fall_hz > 0.1 * pitch_hz and -pitch.slope > 4 * pitch.slope_sigma)
        if pitch_hz > _HIGHEST_HZ and not falls:
            return None
        if not self._is_straight(pulse, good, line, pitch_hz, falls):
            return None
        if not (kind := self._kind(pulse, line, falls)):
            return None
        amplitudes = pulse.amplitudes * self.clean.levels[self.rows[:, 0]]
        loss = fit_line(heights, 20 * np.log10(amplitudes[good]))
        time_s = self.clean.window.start_s + line.at_bottom
        return WellWave(
            kind,
            time_s,
            time_s + 2 * (echo_height or heights.max()) * line.slope + pulse.half_width_s,
            1 / line.slope,
            line.slope_sigma / line.slope**2,
            -loss.slope,
            pitch.at_bottom,
            float(fall_hz),
            self._is_certain(pulse, line, falls, pitch),
            float(pulse.amplitudes[good].max()),
            None if echo_height is None else float(self.along[-1] - echo_height),
            self._intervals(pulse, good),
        )

    def _from_its_start(self, pulse: Pulse, good: Mask) -> Pulse:
        """As its pitch falls, a sudden pulse widens from its start and not about its centre."""
        rate_hz, times_s = self.clean.window.rate_hz, pulse.times_s.copy()
        periods = rate_hz / np.maximum(pulse.peaks_hz[good], _BAND_HZ[0])
        traces = self.clean.data[self.rows[good, 0]]
        times_s[good] = sudden_onsets(traces, times_s[good] * rate_hz, periods) / rate_hz
        return replace(pulse, times_s=times_s, sigmas_s=3 * pulse.sigmas_s)

    def _kind(self, pulse: Pulse, line: Line, falls: bool) -> Literal["casing", "tube"] | None:
        speed = 1 / line.slope
        if not self.known:
            return "casing" if falls else None
        if _TUBE_M_S[0] < speed < _TUBE_M_S[1]:
            return "tube"
        if falls:
            return "casing" if _CASING_M_S[0] < speed < _CASING_M_S[1] else None
        if not _STEEL_ALONE_M_S[0] < speed < _STEEL_ALONE_M_S[1]:
            return None
        # Without the fall it could be one arrival of tremor, or a P wave with its S behind it.
        power = (np.abs(self.axial) ** 2).mean(axis=0)
        first = max(round((line.at_bottom - pulse.half_width_s) * self.rate_hz), 0)
        last = round((pulse.times_s.max() + pulse.half_width_s) * self.rate_hz)
        reach = round((0.8 if speed < _TREMOR_M_S else 0.3) * self.rate_hz)
        beside = power[max(first - reach, 0) : first].sum() + power[last : last + reach].sum()
        beside -= 2 * reach * np.quantile(power, 0.25)
        return "casing" if beside < 0.8 * power[first:last].sum() else None

    def _is_certain(self, pulse: Pulse, line: Line, falls: bool, pitch: Line) -> bool:
        fast = self.known and 1 / (line.slope + 2 * line.slope_sigma) > _TREMOR_M_S
        return pulse.isolation > 6 and (fast or (falls and pitch.at_bottom > _TREMOR_HZ))

    def _is_straight(
        self, pulse: Pulse, good: Mask, line: Line, pitch_hz: float, falls: bool
    ) -> bool:
        allowed_s = _CROOKED_CYCLES / pitch_hz * (1.5 if falls else 0.5)
        crossing_s = line.slope * self.heights.max()
        noise_s = 2 * np.median(pulse.sigmas_s[good])
        return bool(line.misfit < max(allowed_s, 0.01 * crossing_s * falls) + noise_s)

    def _is_axial(self, pulse: Pulse, good: Mask) -> bool:
        if self.rows.shape[1] == 1:
            return True
        half = round(pulse.half_width_s * self.rate_hz / 2)
        first = np.rint(pulse.times_s * self.rate_hz).astype(int) - half
        energies = []
        for rows in self.rows.T:
            power = np.abs(self.analytic[rows]) ** 2
            excess = segments(power, first, 2 * half + 1).mean(axis=1) - np.median(power, axis=1)
            energies.append(np.maximum(excess, 0) * self.clean.levels[rows].astype(float) ** 2)
        return bool(np.median((energies[0] / (np.sum(energies, axis=0) + TINY))[good]) > 0.7)

    def _echo(self, pulse: Pulse, line: Line) -> float | None:
        """The height of the strongest reflector, from what comes down at the same speed."""
        times = np.arange(self.axial.shape[1]) / self.rate_hz
        after = self.axial * (times > pulse.times_s[:, None] + 0.7 * pulse.half_width_s)
        moves = -self.heights * line.slope * self.rate_hz
        beam = np.abs(stack(after, moves))
        delay_s = times - line.at_bottom
        search = (delay_s > self.heights.max() * line.slope) & (delay_s < 1.0)
        if not search.any():
            return None
        at = int((beam * search).argmax())
        spread = np.sqrt(np.abs(stack(np.abs(after) ** 2, moves))[at])
        floor = max(4 * np.median(np.abs(stack(self.axial, moves))), 0.03 * pulse.amplitudes.mean())
        if not floor < beam[at] < pulse.amplitudes.mean() or beam[at] < 0.7 * spread:
            return None
        return float(delay_s[at] / line.slope / 2)

    def _intervals(self, pulse: Pulse, good: Mask) -> tuple[Interval, ...]:
        count = min(len(self.along) // FEWEST_LEVELS, int(np.ptp(self.along) // _INTERVAL_M), 8)
        edges, found = np.linspace(self.along[0], self.along[-1], count + 1), []
        for top_m, bottom_m in zip(edges, edges[1:] if count > 1 else (), strict=False):
            inside = good & (self.along >= top_m) & (self.along <= bottom_m)
            if inside.sum() >= FEWEST_LEVELS:
                line = fit_line(self.heights[inside], pulse.times_s[inside], pulse.sigmas_s[inside])
                speed = 1 / line.slope
                found.append(
                    Interval(float(top_m), float(bottom_m), speed, line.slope_sigma * speed**2)
                )
        return tuple(found)
