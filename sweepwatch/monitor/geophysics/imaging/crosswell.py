"""First arrivals of one crosswell shot along a well, and their delays in a repeat."""

from typing import Literal

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging import picking
from sweepwatch.monitor.geophysics.imaging.tomography import TravelTimePicks
from sweepwatch.monitor.geophysics.spectra import TINY, refine_peaks, segments

Wave = Literal["P", "S"]

_TAPER = 0.12  # of the predicted time
_SMOOTHED_M, _SMOOTHED_CHANNELS = 10.5, 21
_LEAST_SNR = 4.0
_LEAST_VP_VS = 1.35
_SPEEDS_M_S = np.geomspace(8000, 100, 300)


def pick(
    traces: Floats,
    grid: LagGrid,
    source_m: Floats,
    receivers_m: Floats,
    wave: Wave = "P",
    *,
    is_fibre: bool = True,
    velocity_m_s: float | None = None,
) -> TravelTimePicks:
    """Channels are in order along the well. A channel without a clear arrival has no time."""
    distances_m = np.linalg.norm(receivers_m - source_m, axis=1)
    period_s = picking.dominant_period_s(traces, grid)
    strength = picking.sta_lta(traces, period_s * grid.rate_hz)
    times_s: Floats = np.full(len(traces), np.nan)
    snr: Floats = np.zeros(len(traces))
    if speed := velocity_m_s or _scan(strength, grid, distances_m, wave):
        predicted_s = distances_m / speed
        width_s = np.maximum(_TAPER * predicted_s, period_s)[:, None]
        strength *= np.exp(-0.5 * ((grid.lags_s - predicted_s[:, None]) / width_s) ** 2)
        times_s = (refine_peaks(strength, strength.argmax(axis=1)) - grid.lead) / grid.rate_hz
        snr = _snr(traces, grid, times_s, period_s)
        clear = (snr >= _LEAST_SNR) & (strength.max(axis=1) > 2)
        times_s[~clear] = np.nan
        if is_fibre and clear.sum() >= 5:
            along_m = np.append(0, np.linalg.norm(np.diff(receivers_m, axis=0), axis=1).cumsum())
            late_s = np.interp(along_m, along_m[clear], (times_s - predicted_s)[clear])
            times_s[clear] = (predicted_s + _smooth(late_s, along_m, period_s))[clear]
    return TravelTimePicks(np.tile(source_m, (len(traces), 1)), receivers_m, times_s, snr)


def repeat(baseline: TravelTimePicks, old: Floats, new: Floats, grid: LagGrid) -> TravelTimePicks:
    """The baseline's picks plus correlation delays, which are far finer than fresh picks."""
    period_s, onsets_s = picking.dominant_period_s(old, grid), np.nan_to_num(baseline.times_s)
    times_s = baseline.times_s + picking.delays_s(old, new, grid, onsets_s + period_s / 2, period_s)
    snr = _snr(new, grid, np.nan_to_num(times_s), period_s)
    times_s[snr < _LEAST_SNR] = np.nan
    return TravelTimePicks(baseline.sources_m, baseline.receivers_m, times_s, snr)


def _scan(strength: Floats, grid: LagGrid, distances_m: Floats, wave: Wave) -> float | None:
    """P's mean velocity is the fastest with onsets along its curve, and S's the best after."""
    samples = picking.sample_at(grid, distances_m / _SPEEDS_M_S[:, None])
    along = np.log1p(strength[np.arange(len(strength)), np.minimum(samples, grid.count - 1)])
    score = np.where(samples < grid.count, along, 0).mean(axis=1)
    excess = score - np.median(np.log1p(strength))
    strong = excess > max(0.3 * excess.max(), 0.3)
    if not strong.any():
        return None
    fast = _SPEEDS_M_S[strong.argmax()] / _LEAST_VP_VS < _SPEEDS_M_S
    p_m_s = float(_SPEEDS_M_S[np.argmax(excess * fast)])
    later = np.where(p_m_s / _LEAST_VP_VS > _SPEEDS_M_S, excess, 0)
    if wave == "P":
        return p_m_s
    return float(_SPEEDS_M_S[later.argmax()]) if later.max() > 0.3 else None


def _snr(traces: Floats, grid: LagGrid, onsets_s: Floats, period_s: float) -> Floats:
    count = max(round(1.5 * period_s * grid.rate_hz), 3)
    peak = np.abs(segments(traces, picking.sample_at(grid, onsets_s), count)).max(axis=1)
    return np.asarray(np.minimum(peak / (noise_rms(traces, grid) + TINY), 1e6))


def _smooth(late_s: Floats, along_m: Floats, period_s: float) -> Floats:
    """Savitzky–Golay, against noise and the steps that the gauge length leaves."""
    within = int(_SMOOTHED_M / (np.median(np.diff(along_m)) + TINY))
    width = (min(within, _SMOOTHED_CHANNELS, len(late_s)) - 1) | 1
    if width < 5:
        return late_s
    return np.asarray(signal.savgol_filter(picking.despike(late_s, width, period_s / 3), width, 2))
