"""Waves in the casing, told from body waves and tube waves."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.conditioning import HIGHEST_BAND_EDGE, ConditionedWindow
from sweepwatch.monitor.geophysics.passive.onsets import sudden_onsets
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from sweepwatch.monitor.geophysics.passive.slant_stack import (
    AlignedPulse,
    HeightFit,
    delay_and_sum,
    find_pulses,
    fit_line,
)
from sweepwatch.monitor.geophysics.spectra import TINY, segments

# From St-Onge (2013): the top of his casing waves (§2.1), and their speed and its scatter (§2.4).
_HIGHEST_PEAK_HZ = 100.0
_USUAL_M_S, _SCATTER_M_S = 5100.0, 200.0

# With a fall in frequency, any speed that a cased well can guide: from the bar velocity of a hard
# rock that the casing is bonded to (`dispersion` gives 4,410 m/s) to the P velocity of steel
# (5,930 m/s), and the scatter beyond each. Without the fall, only the speed tells it from a P wave.
_CASING_M_S = (4410 - _SCATTER_M_S, 5930 + _SCATTER_M_S)
_STEEL_ALONE_M_S = (_USUAL_M_S - 2 * _SCATTER_M_S, _USUAL_M_S + 2 * _SCATTER_M_S)
# A tube wave is slower than sound in the well's fluid, and that is 1,750 m/s in a heavy brine.
_TUBE_M_S = (1000.0, 1750.0)

# The search. Chosen on synthetic records.
_BAND_HZ = (10.0, 260.0)
_LEAST_RATE_HZ = 900
_CASING_SEARCH_S_M = (1 / 7500, 1 / 3300)
_TUBE_SEARCH_S_M = (0.9 / _TUBE_M_S[1], 1.1 / _TUBE_M_S[0])
_LEVEL_DELAY_S = (4e-4, 1.2e-2)  # searched where the spacing is not known
_LONGEST_MOVEOUT_S = 1.5  # it must fit in a window's context

# Which levels and pulses count. Chosen on synthetic records.
FEWEST_LEVELS = 4
_LEAST_GOOD_SHARE = 0.6
_LEAST_CORRELATION = 0.6
_MOST_SIGMA = 8  # over the median level's
_LEAST_ISOLATION, _CLEAR_ISOLATION = 3, 6
_LEAST_AXIAL_SHARE = 0.7
_ONSET_SIGMA_FACTOR = 3  # an onset is timed less well than a whole pulse

# The fall of the dominant frequency, and straightness. Chosen on synthetic records.
_LEAST_FALL, _FALL_SIGMAS = 0.1, 4
_HIGHEST_FALLING_PEAK_HZ = 0.7 * _BAND_HZ[1]  # derived: where the search's band begins to fade
_MISFIT_CYCLES = 0.04
_MISFIT_FACTOR_FALLING, _MISFIT_FACTOR_STEADY = 1.5, 0.5
_MISFIT_OF_MOVEOUT = 0.01  # allowed only with a fall
_MISFIT_SIGMAS = 2

# Quiet about a pulse. The arrivals of a tremor are 0.2 s apart in St-Onge (2013, §5.3), and an S
# wave from 3 km is 0.7 s behind its P wave. A pulse without a fall must have neither beside it.
_QUIET_S = 0.8
_NOISE_QUANTILE = 0.25
_MOST_ENERGY_BESIDE = 0.5  # of the pulse's own, which leaves room for its echo

# The echo. Chosen on synthetic records.
_MUTE_HALF_WIDTHS, _CLEAR_HALF_WIDTHS = 0.7, 1.2
_LATEST_ECHO_S = 1.0
_LEAST_ECHO_SNR, _LEAST_ECHO_SHARE = 4, 0.03
_LEAST_ECHO_COHERENCE = 0.7

# Design choices.
_SHORTEST_INTERVAL_M, _MOST_INTERVALS = 90.0, 8


@dataclass(frozen=True)
class CasingInterval:
    """The velocity over part of the array. The fields' names are printed."""

    top_m: float
    bottom_m: float
    velocity_m_s: float
    sigma_m_s: float


@dataclass(frozen=True)
class GuidedWave:
    """Speeds and distances mean nothing if the array's spacing is not known."""

    kind: Literal["casing", "tube"]
    time_s: float  # of its centre, or its start if that is sudden, at the deepest level
    end_s: float  # with its echo
    velocity_m_s: float
    sigma_m_s: float
    attenuation_db_m: float
    peak_hz: float  # at the deepest level
    fall_hz: float  # from there to the top
    isolated: bool  # it stands far above the second around it, as no arrival of a tremor does
    snr: float
    echo_m: float | None  # the reflector's place, on the array's own scale of depth
    intervals: tuple[CasingInterval, ...]


def find_guided_waves(conditioned: ConditionedWindow, array: ReceiverArray) -> list[GuidedWave]:
    """Find and measure the casing waves and tube waves that climb a well in one window.

    A slant stack finds upgoing pulses, and straight lines are fitted against height h:

        t(h) = t₀ + h / v              the velocity v, in m/s
        20·log₁₀ A(h) = A₀ − α·h       the attenuation α, in dB/m
        f(h) = f₁ − Δf · h / H         the fall Δf of the dominant frequency over the array, in Hz

    A casing wave has straight moveout, axial motion, a low dominant frequency and a speed near that
    of steel. An echo that comes down at the same speed, τ later, places a reflector at h = v·τ/2.

    Parameters
    ----------
    conditioned
        The window. Only its core is searched.
    array
        It needs `FEWEST_LEVELS` live levels; 8 to 12, over 130 to 210 m, are typical. Without its
        spacing, only casing waves whose frequency falls are recognised.

    References
    ----------
    St-Onge (2013), §2.4, who interprets them as Lamb waves in the casing.
    """
    live = conditioned.live[array.axial]
    if array.casing_levels is not None:
        live = live & np.isin(np.arange(len(live)), array.casing_levels)
    if live.sum() < FEWEST_LEVELS or not array.in_well:
        return []
    in_metres = array.along_m is not None
    along = (np.arange(len(live), dtype=float) if array.along_m is None else array.along_m)[live]
    step, window = conditioned.decimation(_LEAST_RATE_HZ), conditioned.window
    high_hz = min(_BAND_HZ[1], HIGHEST_BAND_EDGE * window.rate_hz)
    analytic, rate_hz = conditioned.analytic(_BAND_HZ[0], high_hz, step), window.rate_hz / step
    core = slice(-(-window.core.start // step), -(-window.core.stop // step))
    classifier = _PulseClassifier(
        conditioned, analytic, rate_hz, array.rows[live], along, in_metres
    )
    waves = [
        classifier.wave(pulse)
        for slownesses in (
            [_CASING_SEARCH_S_M, _TUBE_SEARCH_S_M] if in_metres else [_LEVEL_DELAY_S]
        )
        if 0 < slownesses[1] * np.ptp(along) < _LONGEST_MOVEOUT_S
        for pulse in find_pulses(classifier.axial, rate_hz, classifier.heights, slownesses, core)
    ]
    return sorted(filter(None, waves), key=lambda wave: wave.time_s)


@dataclass
class _PulseClassifier:
    conditioned: ConditionedWindow
    analytic: Complexes
    rate_hz: float
    rows: Integers
    along: Floats
    in_metres: bool  # or else `along` counts levels

    def __post_init__(self) -> None:
        self.axial = self.analytic[self.rows[:, 0]]
        self.heights = self.along[-1] - self.along

    def wave(self, pulse: AlignedPulse) -> GuidedWave | None:
        good = pulse.correlation > _LEAST_CORRELATION
        good &= pulse.sigmas_s < _MOST_SIGMA * np.median(pulse.sigmas_s)
        too_few = good.sum() < max(FEWEST_LEVELS, _LEAST_GOOD_SHARE * len(good))
        if too_few or pulse.isolation < _LEAST_ISOLATION:
            return None
        heights, dominant_hz = self.heights[good], float(np.median(pulse.peaks_hz[good]))
        if dominant_hz > _HIGHEST_FALLING_PEAK_HZ or not self._is_axial(pulse, good):
            return None
        frequency = fit_line(heights, pulse.peaks_hz[good])
        fall_hz = -frequency.slope * np.ptp(heights)
        falls = bool(
            fall_hz > _LEAST_FALL * dominant_hz
            and -frequency.slope > _FALL_SIGMAS * frequency.slope_sigma
        )
        too_high = dominant_hz > _HIGHEST_PEAK_HZ and not falls  # for a casing wave
        moveout = self._moveout(pulse, good)
        # The onsets' fit is slow, and a tube wave's speed is not reported.
        slow = self.in_metres and moveout.slope * _TUBE_M_S[1] > 1
        if pulse.sudden and not (slow or too_high):
            pulse = self._timed_by_onset(pulse, good)
            moveout = self._moveout(pulse, good)
        if moveout.slope <= 0:
            return None
        echo_height = self._echo_height(pulse, moveout)
        if echo_height is not None:  # near the reflector, the echo overlaps the pulse
            apart_s = 2 * (echo_height - self.heights) * moveout.slope
            clear = good & (apart_s > _CLEAR_HALF_WIDTHS * pulse.half_width_s)
            if clear.sum() > FEWEST_LEVELS:
                moveout = self._moveout(pulse, clear)
        if not self._is_straight(pulse, good, moveout, dominant_hz, falls):
            return None
        if not (kind := self._kind(pulse, moveout, falls)):
            return None
        if kind == "casing" and too_high:
            return None
        amplitudes = pulse.amplitudes * self.conditioned.noise_rms[self.rows[:, 0]]
        time_s = self.conditioned.window.start_s + moveout.at_bottom
        return GuidedWave(
            kind,
            time_s,
            end_s=time_s + 2 * (echo_height or heights.max()) * moveout.slope + pulse.half_width_s,
            velocity_m_s=1 / moveout.slope,
            sigma_m_s=moveout.slope_sigma / moveout.slope**2,
            attenuation_db_m=-fit_line(heights, 20 * np.log10(amplitudes[good])).slope,
            peak_hz=frequency.at_bottom,
            fall_hz=float(fall_hz),
            isolated=pulse.isolation > _CLEAR_ISOLATION,
            snr=float(pulse.amplitudes[good].max()),
            echo_m=None if echo_height is None else float(self.along[-1] - echo_height),
            intervals=self._intervals(pulse, good),
        )

    def _moveout(self, pulse: AlignedPulse, levels: Mask) -> HeightFit:
        return fit_line(self.heights[levels], pulse.times_s[levels], pulse.sigmas_s[levels])

    def _timed_by_onset(self, pulse: AlignedPulse, good: Mask) -> AlignedPulse:
        """As its frequency falls, a sudden pulse widens from its start and not about its centre."""
        rate_hz, times_s = self.conditioned.window.rate_hz, pulse.times_s.copy()
        periods = rate_hz / np.maximum(pulse.peaks_hz[good], _BAND_HZ[0])
        traces = self.conditioned.data[self.rows[good, 0]]
        times_s[good] = sudden_onsets(traces, times_s[good] * rate_hz, periods) / rate_hz
        return replace(pulse, times_s=times_s, sigmas_s=_ONSET_SIGMA_FACTOR * pulse.sigmas_s)

    def _kind(
        self, pulse: AlignedPulse, moveout: HeightFit, falls: bool
    ) -> Literal["casing", "tube"] | None:
        speed = 1 / moveout.slope
        if not self.in_metres:
            return "casing" if falls else None
        if _TUBE_M_S[0] < speed < _TUBE_M_S[1]:
            return "tube"
        if falls:
            return "casing" if _CASING_M_S[0] < speed < _CASING_M_S[1] else None
        if not _STEEL_ALONE_M_S[0] < speed < _STEEL_ALONE_M_S[1]:
            return None
        # Without the fall it could be one arrival of tremor, or a P wave with its S behind it.
        power = (np.abs(self.axial) ** 2).mean(axis=0)
        first = max(round((moveout.at_bottom - pulse.half_width_s) * self.rate_hz), 0)
        last = round((pulse.times_s.max() + pulse.half_width_s) * self.rate_hz)
        reach = round(_QUIET_S * self.rate_hz)
        beside = power[max(first - reach, 0) : first].sum() + power[last : last + reach].sum()
        beside -= 2 * reach * np.quantile(power, _NOISE_QUANTILE)
        return "casing" if beside < _MOST_ENERGY_BESIDE * power[first:last].sum() else None

    def _is_straight(
        self, pulse: AlignedPulse, good: Mask, moveout: HeightFit, dominant_hz: float, falls: bool
    ) -> bool:
        factor = _MISFIT_FACTOR_FALLING if falls else _MISFIT_FACTOR_STEADY
        crossing_s = moveout.slope * self.heights.max()
        allowed_s = max(
            _MISFIT_CYCLES / dominant_hz * factor, _MISFIT_OF_MOVEOUT * crossing_s * falls
        )
        return bool(moveout.misfit < allowed_s + _MISFIT_SIGMAS * np.median(pulse.sigmas_s[good]))

    def _is_axial(self, pulse: AlignedPulse, good: Mask) -> bool:
        if self.rows.shape[1] == 1:
            return True
        half = round(pulse.half_width_s * self.rate_hz / 2)
        first = np.rint(pulse.times_s * self.rate_hz).astype(int) - half
        energies = []
        for rows in self.rows.T:
            power = np.abs(self.analytic[rows]) ** 2
            excess = segments(power, first, 2 * half + 1).mean(axis=1) - np.median(power, axis=1)
            noise_power = self.conditioned.noise_rms[rows].astype(float) ** 2
            energies.append(np.maximum(excess, 0) * noise_power)
        shares = energies[0] / (np.sum(energies, axis=0) + TINY)
        return bool(np.median(shares[good]) > _LEAST_AXIAL_SHARE)

    def _echo_height(self, pulse: AlignedPulse, moveout: HeightFit) -> float | None:
        """The height of the strongest reflector, from what comes down at the same speed."""
        times_s = np.arange(self.axial.shape[1]) / self.rate_hz
        muted_until_s = pulse.times_s[:, None] + _MUTE_HALF_WIDTHS * pulse.half_width_s
        after = self.axial * (times_s > muted_until_s)
        downgoing = -self.heights * moveout.slope * self.rate_hz
        beam = np.abs(delay_and_sum(after, downgoing))
        delay_s = times_s - moveout.at_bottom
        search = (delay_s > self.heights.max() * moveout.slope) & (delay_s < _LATEST_ECHO_S)
        if not search.any():
            return None
        at, amplitude = int((beam * search).argmax()), pulse.amplitudes.mean()
        rms = np.sqrt(np.abs(delay_and_sum(np.abs(after) ** 2, downgoing))[at])
        noise = np.median(np.abs(delay_and_sum(self.axial, downgoing)))
        floor = max(_LEAST_ECHO_SNR * noise, _LEAST_ECHO_SHARE * amplitude)
        if not floor < beam[at] < amplitude or beam[at] < _LEAST_ECHO_COHERENCE * rms:
            return None
        return float(delay_s[at] / moveout.slope / 2)

    def _intervals(self, pulse: AlignedPulse, good: Mask) -> tuple[CasingInterval, ...]:
        by_length = int(np.ptp(self.along) // _SHORTEST_INTERVAL_M)
        count = min(len(self.along) // FEWEST_LEVELS, by_length, _MOST_INTERVALS)
        edges, found = np.linspace(self.along[0], self.along[-1], count + 1), []
        for top_m, bottom_m in zip(edges, edges[1:] if count > 1 else (), strict=False):
            inside = good & (self.along >= top_m) & (self.along <= bottom_m)
            if inside.sum() >= FEWEST_LEVELS:
                moveout = self._moveout(pulse, inside)
                speed = 1 / moveout.slope
                sigma = moveout.slope_sigma * speed**2
                found.append(CasingInterval(float(top_m), float(bottom_m), speed, sigma))
        return tuple(found)
