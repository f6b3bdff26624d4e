"""Stretching: a delay that grows through a coda, as it does when the velocity changes throughout.

The monitor m is resampled to match the baseline b in the window g, by the a and ε that maximise
the correlation of g b(t) with g m(t + a + ε (t − t̄)), where t̄ is the centre of the window's timing
information. The search over ε is one correlation in log time, in which a stretch about time zero is
a shift. Newton's method then frees a, so that a static delay or a clock error is no stretch.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import EqualisedPair
from sweepwatch.monitor.geophysics.active.shift import WindowShifts, measure_shifts
from sweepwatch.monitor.geophysics.active.windows import Windows
from sweepwatch.monitor.geophysics.spectra import TINY, dot

_MOST_STRETCH = 0.05
_LEAST_SPREAD_PULSES = 1.5  # the RMS width of a coda's timing information; one pulse has a third
_LEAST_LOG_ODDS = 8.0  # for a stretch against none: 4σ
_OVERSAMPLING = 16  # linear interpolation is then good to 0.3% at the top of any band
_EARLIEST = 0.05  # of the window's end: log time cannot reach time zero
_NEWTON_STEPS = 5
_LEAD_IN_SIGMAS = 4


@dataclass(frozen=True)
class CodaStretch:
    """The delay at the lag t is `delay_s` + `slope` (t − `centre_s`), where it is `used`."""

    used: Mask
    delay_s: Floats
    slope: Floats
    centre_s: Floats
    spread_s: Floats  # the RMS width of the timing information about `centre_s`
    monitor_traces: Floats  # with that delay taken out

    def timed(self, pair: EqualisedPair, windows: Windows, rigid: WindowShifts) -> WindowShifts:
        """`rigid`, but measured after the stretch where that is used. NRMS stays as it was."""
        if not self.used.any():
            return rigid
        after = measure_shifts(replace(pair, monitor_traces=self.monitor_traces), windows)
        taken_s = self.delay_s + self.slope * (after.travel_s - self.centre_s)
        after = replace(after, dt_s=taken_s + after.dt_s * (1 + self.slope), nrms=rigid.nrms)
        return WindowShifts(
            **{key: np.where(self.used, vars(after)[key], own) for key, own in vars(rigid).items()}
        )

    def began_late(self, shifts: WindowShifts, direct_s: Floats) -> tuple[Mask, Floats]:
        """Where the record has a lead-in that it does not declare; and the σ of `slope`.

        The delay then falls to zero well after the trigger, and yet before the first arrival.
        """
        sigma = shifts.dt_sigma_s / self.spread_s
        since_s = shifts.dt_s / self.slope
        zero_s, margin_s = (
            shifts.travel_s - since_s,
            _LEAD_IN_SIGMAS * np.abs(since_s * sigma / self.slope),
        )
        return self.used & (zero_s > margin_s) & (zero_s < direct_s + margin_s), sigma


def fit_stretch(
    pair: EqualisedPair,
    windows: Windows,
    wanted: Mask,
    pulse_s: Floats,
    time_zero_s: float,
    always: bool,
) -> CodaStretch:
    """On the `wanted` channels; unless `always`, only where a coda plainly shows a stretch."""
    lags_s, cuts = windows.lags_s, windows.cut(pair.baseline_traces).astype(np.float64)
    information = np.gradient(cuts, axis=1) ** 2 * windows.weights
    information /= information.sum(axis=1, keepdims=True) + TINY**2
    centre_s = dot(information, lags_s)
    spread_s = np.sqrt(dot(information, (lags_s - centre_s[:, None]) ** 2))
    used = wanted & (always | (spread_s > _LEAST_SPREAD_PULSES * pulse_s))
    delay_s, slope, traces = np.zeros(len(used)), np.zeros(len(used)), pair.monitor_traces.copy()
    for row in np.flatnonzero(used).tolist():
        inside = windows.weights[row] > 0
        coda = _Coda(pair, row, lags_s[row, inside], windows.weights[row, inside], centre_s[row])
        rigid = coda.best_delay_s(windows.search_s[row]), 0.0
        ratio = coda.best_stretch(time_zero_s)
        start = max(rigid, (ratio * (centre_s[row] - time_zero_s), ratio), key=coda.correlation)
        fitted = coda.refined(start, free=2)
        left, left_rigid = (
            1 - coda.correlation(each) ** 2 + 1e-9 for each in (fitted, coda.refined(rigid, free=1))
        )
        values = 2 * np.sqrt(12) * spread_s[row] / pulse_s[row]  # two in each pulse length
        plain = values / 2 * np.log(left_rigid / left) > _LEAST_LOG_ODDS
        used[row] = (always or plain) and abs(fitted[1]) < 2 * _MOST_STRETCH
        if used[row]:
            delay_s[row], slope[row] = fitted
            traces[row] = coda.moved(pair.grid.lags_s, fitted)
    return CodaStretch(used, delay_s, slope, centre_s, spread_s, traces)


class _Coda:
    """One channel's window. A line is a delay at `centre_s` and its slope."""

    def __init__(
        self, pair: EqualisedPair, row: int, lags_s: Floats, window: Floats, centre_s: float
    ):
        grid = pair.grid
        self._start_s, self._step_s = grid.lags_s[0], 1 / grid.rate_hz / _OVERSAMPLING
        traces = np.array([pair.baseline_traces[row], pair.monitor_traces[row]], np.float64)
        fine = fft.irfft(fft.rfft(traces, grid.fft_size), grid.fft_size * _OVERSAMPLING)
        self._baseline, self._monitor = fine * _OVERSAMPLING
        self._lags_s, self._window, self._centre_s = lags_s.astype(float), window, centre_s
        self._sample_s = 1 / grid.rate_hz
        self._wave = self._at(self._baseline, self._lags_s)

    def moved(self, lags_s: Floats, line: tuple[float, float]) -> Floats:
        return self._at(self._monitor, lags_s + line[0] + line[1] * (lags_s - self._centre_s))

    def correlation(self, line: tuple[float, float]) -> float:
        moved, windowed = self.moved(self._lags_s, line), self._wave * self._window
        energies = (windowed @ self._wave) * (moved**2 @ self._window)
        return float(windowed @ moved / (np.sqrt(energies) + TINY**2))

    def best_delay_s(self, search_s: float) -> float:
        return self._best_shift(self._lags_s[[0, -1]], self._sample_s / 4, search_s, lambda t: t)

    def best_stretch(self, time_zero_s: float) -> float:
        ends_s = self._lags_s[[0, -1]] - time_zero_s
        ends = np.log(np.maximum(ends_s, _EARLIEST * ends_s[1]))
        step = self._sample_s / 3 / ends_s[1]
        shift = self._best_shift(ends, step, _MOST_STRETCH, lambda x: time_zero_s + np.exp(x))
        return float(np.expm1(shift))

    def refined(self, line: tuple[float, float], free: int) -> tuple[float, float]:
        """After Newton's steps on the delay or, with 2 `free`, on its slope too."""
        lags_s, step_s, found = self._lags_s, self._step_s, np.array(line)
        shapes = np.array([np.ones_like(lags_s), lags_s - self._centre_s])[:free]
        rate = self._at(self._baseline, lags_s + step_s) - self._at(self._baseline, lags_s - step_s)
        kernels = shapes * rate * self._window
        # A change of amplitude is no delay.
        windowed = self._wave * self._window
        kernels -= np.outer(kernels @ self._wave / (windowed @ self._wave + TINY**2), windowed)
        for _ in range(_NEWTON_STEPS):
            early, now, late = (
                self.moved(lags_s, (found[0] + k * step_s, found[1])) for k in (-1, 0, 1)
            )
            gradient = kernels @ (shapes * (late - early) / (2 * step_s)).T
            found[:free] -= np.linalg.lstsq(gradient, kernels @ now)[0]
        return max((found[0], found[1]), line, key=self.correlation)

    def _best_shift(
        self, ends: Floats, step: float, reach: float, lags_of: Callable[[Floats], Floats]
    ) -> float:
        """The peak of the correlation along an axis whose points lie at `lags_of` them."""
        margin = int(reach / step) + 1
        lags_s = lags_of(ends[0] + step * np.arange(-margin, (ends[1] - ends[0]) / step + margin))
        window = np.interp(lags_s, self._lags_s, self._window, 0, 0) * np.gradient(lags_s)
        window[:margin] = 0
        size = fft.fast_size(len(lags_s) + margin)
        first, second = fft.rfft(
            np.array([self._at(self._baseline, lags_s) * window, self._at(self._monitor, lags_s)]),
            size,
        )
        shifts = np.arange(-margin, margin + 1)
        return float(shifts[fft.irfft(first.conj() * second, size)[shifts].argmax()] * step)

    def _at(self, fine: Floats, lags_s: Floats) -> Floats:
        position = np.clip(np.nan_to_num(lags_s - self._start_s) / self._step_s, 0, len(fine) - 2)
        left = position.astype(int)
        return np.asarray(fine[left] + (position - left) * (fine[left + 1] - fine[left]))
