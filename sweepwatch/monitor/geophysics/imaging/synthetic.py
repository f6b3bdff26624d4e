"""A synthetic seismogram from sonic and density logs, and its tie to a corridor stack."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.vsp import VspProfile, corridor_wavelet
from sweepwatch.monitor.geophysics.spectra import TINY, refine_peaks

_FINER = 8


@dataclass(frozen=True)
class WellTie:
    trace: Floats  # at the corridor's times; NaN beyond the log
    correlation: float
    shift_s: float  # how much later the corridor stack is


def seismogram(
    log_times_s: Floats, impedance: Floats, times_s: Floats, band_hz: tuple[float, float]
) -> Floats:
    """At even two-way `times_s`. Each sample of the log reflects, so thin beds are not aliased."""
    step_s = (times_s[1] - times_s[0]) / _FINER
    reach = round(10 / np.ptp(band_hz) / step_s)
    edges_s = times_s[0] + (np.arange(-reach, _FINER * len(times_s) + reach + 1) - 0.5) * step_s
    coefficients = np.diff(impedance) / (impedance[1:] + impedance[:-1])
    series = np.histogram(log_times_s[1:], edges_s, weights=coefficients)[0]
    wavelet = corridor_wavelet(np.arange(-reach, reach + 1) * step_s, band_hz)
    trace = np.convolve(series, wavelet, "valid")[::_FINER]
    return np.where((times_s >= log_times_s[0]) & (times_s <= log_times_s[-1]), trace, np.nan)


def sonic_times_s(depths_m: Floats, velocity_m_s: Floats) -> Floats:
    """Two-way, from the top of the log."""
    return np.append(0, 2 * np.cumsum(np.diff(depths_m) / velocity_m_s[:-1]))


def acoustic_impedance(velocity_m_s: Floats, density_kg_m3: Floats) -> Floats:
    """Missing density follows Gardner's rule, scaled to meet the log so that no step reflects."""
    usual, logged = 310 * velocity_m_s**0.25, np.flatnonzero(np.isfinite(density_kg_m3))
    if len(logged):
        usual *= np.interp(np.arange(len(usual)), logged, (density_kg_m3 / usual)[logged])
    return np.asarray(velocity_m_s * usual)


def tie(
    profile: VspProfile, depths_m: Floats, velocity_m_s: Floats, density_kg_m3: Floats
) -> WellTie:
    """The sonic's drift is taken out at the edges of the VSP's intervals."""
    edges_m = profile.intervals.edges_m
    shared_m = edges_m[(edges_m >= depths_m[0]) & (edges_m <= depths_m[-1])]
    if len(shared_m) < 2:
        raise InputError(
            f"the log covers {depths_m[0]:.0f}–{depths_m[-1]:.0f} m, and the VSP "
            f"{edges_m[0]:.0f}–{edges_m[-1]:.0f} m: they share too little to tie"
        )
    times_s = sonic_times_s(depths_m, velocity_m_s)
    drift_s = 2 * profile.intervals.vertical_s(shared_m) - np.interp(shared_m, depths_m, times_s)
    times_s += np.interp(depths_m, shared_m, drift_s)
    trace = seismogram(
        times_s, acoustic_impedance(velocity_m_s, density_kg_m3), profile.times_s, profile.band_hz
    )
    logged, lags = np.isfinite(trace), np.arange(-8, 9)
    likeness = np.array(
        [_likeness(trace[logged], np.roll(profile.corridor, -n)[logged]) for n in lags]
    )
    best = refine_peaks(likeness[None], likeness[None].argmax(axis=1))[0] + lags[0]
    return WellTie(
        trace, float(likeness.max()), float(best * (profile.times_s[1] - profile.times_s[0]))
    )


def _likeness(first: Floats, second: Floats) -> float:
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + TINY))
