"""First arrivals of one crosswell shot along a well, and their delays in a repeat."""

from typing import Literal

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.geophysics.imaging import picking
from sweepwatch.monitor.geophysics.imaging.tomography import TravelTimePicks
from sweepwatch.monitor.geophysics.spectra import TINY, refine_peaks, segments

Wave = Literal["P", "S"]

_SMOOTHING_M, _SMOOTHING_CHANNELS = 10.5, 21  # Koedel, Fechner and Stork (2022) §2.4

# Chosen, and tried on synthetic records only.
_GAUSSIAN_WIDTH = 0.12  # of the predicted time, and at least a period
_MIN_SNR, _MIN_STA_LTA = 4.0, 2
_SNR_PERIODS, _MIN_SNR_SAMPLES = 1.5, 3  # after the onset, in which the peak is taken
_MAX_SNR = 1e6  # for a trace without noise
_MIN_SMOOTHED_CHANNELS, _SMOOTHING_ORDER = 5, 2
_SPIKE_DIVISOR = 3  # a pick a third of a period from its neighbours is a spike
_SPEEDS_M_S = np.geomspace(8000, 100, 300)  # from the fastest rock to loose soil
_MIN_VP_VS = 1.35
_MIN_SCAN_SCORE = 0.3  # mean log(1 + STA/LTA) along a velocity's curve, above the background
_MIN_SCAN_SHARE = 0.3  # of the best velocity's score
_WELL_TOLERANCE_M = 1  # sources at one depth and this close together are in one well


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
    """Pick one crosswell shot's first arrivals by STA/LTA.

    Each channel's STA/LTA is multiplied by a Gaussian about the time t = d / v that its distance d
    and the mean velocity v predict, and the peak is the pick. On fibre the picks are then smoothed
    along the well. The SNR is the arrival's peak over the RMS noise.

    Parameters
    ----------
    traces, grid
        Channel × lag, in order along the well, and their time axis.
    source_m, receivers_m
        East, north and down, of the source and of each channel.
    wave
        Which arrival to pick.
    is_fibre
        Whether to smooth the picks.
    velocity_m_s
        The wave's mean velocity, to about 10%. By default the shot is scanned for it.

    Returns
    -------
    TravelTimePicks
        The time is NaN where the SNR is under 4, as on straight fibre broadside to P.

    References
    ----------
    Koedel, Fechner and Stork (2022), DigiMon deliverable D2.9, §2.4.
    """
    distances_m = np.linalg.norm(receivers_m - source_m, axis=1)
    period_s = picking.dominant_period_s(traces, grid)
    sta_lta = picking.sta_lta(traces, period_s * grid.rate_hz)
    times_s: Floats = np.full(len(traces), np.nan)
    snr: Floats = np.zeros(len(traces))
    if speed := velocity_m_s or _scan_velocity(sta_lta, grid, distances_m, wave):
        predicted_s = distances_m / speed
        width_s = np.maximum(_GAUSSIAN_WIDTH * predicted_s, period_s)[:, None]
        sta_lta *= np.exp(-0.5 * ((grid.lags_s - predicted_s[:, None]) / width_s) ** 2)
        times_s = (refine_peaks(sta_lta, sta_lta.argmax(axis=1)) - grid.lead) / grid.rate_hz
        snr = _snr(traces, grid, times_s, period_s)
        clear = (snr >= _MIN_SNR) & (sta_lta.max(axis=1) > _MIN_STA_LTA)
        times_s[~clear] = np.nan
        if is_fibre and clear.sum() >= _MIN_SMOOTHED_CHANNELS:
            along_m = np.append(0, np.linalg.norm(np.diff(receivers_m, axis=0), axis=1).cumsum())
            residuals_s = np.interp(along_m, along_m[clear], (times_s - predicted_s)[clear])
            times_s[clear] = (predicted_s + _smooth(residuals_s, along_m, period_s))[clear]
    return TravelTimePicks(np.tile(source_m, (len(traces), 1)), receivers_m, times_s, snr)


def pick_monitor(
    picks: TravelTimePicks, baseline: Floats, monitor: Floats, grid: LagGrid
) -> TravelTimePicks:
    """Time a repeat shot as the baseline's picks plus the delays found by correlation.

    A delay is far finer than a fresh pick, and the baseline's picking error cancels in the change.

    Parameters
    ----------
    picks
        The baseline's, from `pick`.
    baseline, monitor, grid
        Channel × lag for the two shots, and their time axis.

    References
    ----------
    Koedel, Fechner and Stork (2022), DigiMon deliverable D2.9, §2.4.
    """
    period_s, onsets_s = picking.dominant_period_s(baseline, grid), np.nan_to_num(picks.times_s)
    times_s = picks.times_s + picking.correlation_delays_s(
        baseline, monitor, grid, onsets_s + period_s / 2, period_s
    )
    snr = _snr(monitor, grid, np.nan_to_num(times_s), period_s)
    times_s[snr < _MIN_SNR] = np.nan
    return TravelTimePicks(picks.sources_m, picks.receivers_m, times_s, snr)


def group_by_well(sources_m: Floats) -> list[list[int]]:
    """The indices of buried sources, well by well and from the top. A well leans under 45°."""
    wells: list[list[int]] = []
    for source in np.argsort(sources_m[:, 2], kind="stable").tolist():
        steps_m = [sources_m[source] - sources_m[well[-1]] for well in wells]
        above = [
            (np.hypot(east, north), index)
            for index, (east, north, down) in enumerate(steps_m)
            if np.hypot(east, north) <= down + _WELL_TOLERANCE_M
        ]
        if above:
            wells[min(above)[1]].append(source)
        else:
            wells.append([source])
    return wells


def hears_sh(positions_m: Floats, axes: Floats, source_m: Floats) -> Mask:
    """The components that lie within 45° of the level direction across their ray."""
    east, north, _ = (positions_m - source_m).T
    across = np.abs(axes[:, 0] * north - axes[:, 1] * east)
    return np.asarray(across > np.hypot(east, north) / np.sqrt(2))


def is_within_angle(from_source_m: Floats, max_angle_deg: float) -> Mask:
    """Which receivers, as east, north and down from the source, lie that near the horizontal."""
    east, north, down = from_source_m.T
    return np.asarray(np.abs(down) <= np.tan(np.radians(max_angle_deg)) * np.hypot(east, north))


def _scan_velocity(sta_lta: Floats, grid: LagGrid, distances_m: Floats, wave: Wave) -> float | None:
    """The mean velocity: for P the fastest with onsets along its curve, for S the best after."""
    samples = picking.sample_at(grid, distances_m / _SPEEDS_M_S[:, None])
    along = np.log1p(sta_lta[np.arange(len(sta_lta)), np.minimum(samples, grid.count - 1)])
    score = np.where(samples < grid.count, along, 0).mean(axis=1)
    excess = score - np.median(np.log1p(sta_lta))
    strong = excess > max(_MIN_SCAN_SHARE * excess.max(), _MIN_SCAN_SCORE)
    if not strong.any():
        return None
    fast = _SPEEDS_M_S[strong.argmax()] / _MIN_VP_VS < _SPEEDS_M_S
    p_m_s = float(_SPEEDS_M_S[np.argmax(excess * fast)])
    later = np.where(p_m_s / _MIN_VP_VS > _SPEEDS_M_S, excess, 0)
    if wave == "P":
        return p_m_s
    return float(_SPEEDS_M_S[later.argmax()]) if later.max() > _MIN_SCAN_SCORE else None


def _snr(traces: Floats, grid: LagGrid, onsets_s: Floats, period_s: float) -> Floats:
    count = max(round(_SNR_PERIODS * period_s * grid.rate_hz), _MIN_SNR_SAMPLES)
    peak = np.abs(segments(traces, picking.sample_at(grid, onsets_s), count)).max(axis=1)
    return np.asarray(np.minimum(peak / (noise_rms(traces, grid) + TINY), _MAX_SNR))


def _smooth(residuals_s: Floats, along_m: Floats, period_s: float) -> Floats:
    """Savitzky–Golay, against noise and the steps that the gauge length leaves."""
    within = int(_SMOOTHING_M / (np.median(np.diff(along_m)) + TINY))
    width = (min(within, _SMOOTHING_CHANNELS, len(residuals_s)) - 1) | 1
    if width < _MIN_SMOOTHED_CHANNELS:
        return residuals_s
    despiked_s = picking.despike(residuals_s, width, period_s / _SPIKE_DIVISOR)
    return np.asarray(signal.savgol_filter(despiked_s, width, _SMOOTHING_ORDER))
