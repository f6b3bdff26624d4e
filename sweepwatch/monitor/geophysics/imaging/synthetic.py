"""A synthetic seismogram from sonic and density logs, and its tie to a corridor stack."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging.corridor import corridor_wavelet
from sweepwatch.monitor.geophysics.imaging.rock_physics import gardner_density_kg_m3
from sweepwatch.monitor.geophysics.imaging.vsp import VspProfile
from sweepwatch.monitor.geophysics.spectra import TINY, refine_peaks

# Chosen, and tried on synthetic records only.
_OVERSAMPLING = 8  # of the reflectivity series
_WAVELET_HALF_LENGTH = 10  # over the bandwidth
_MAX_TIE_LAG = 8  # samples of the corridor stack: one period at the top of its band


@dataclass(frozen=True)
class WellTie:
    """A synthetic seismogram, and how well it matches the corridor stack."""

    trace: Floats  # at the corridor's times; NaN beyond the log
    correlation: float
    shift_s: float  # how much later the corridor stack is


def seismogram(
    log_times_s: Floats, impedance: Floats, times_s: Floats, band_hz: tuple[float, float]
) -> Floats:
    """The convolutional synthetic seismogram at even two-way `times_s`; NaN beyond the log.

    The reflection coefficients r = (Z₂ − Z₁) / (Z₂ + Z₁) of the impedance Z are convolved with the
    corridor's wavelet. Every sample of the log reflects, so thin beds are not aliased.
    """
    step_s = (times_s[1] - times_s[0]) / _OVERSAMPLING
    half_length = round(_WAVELET_HALF_LENGTH / np.ptp(band_hz) / step_s)
    edges_s = (
        times_s[0]
        + (np.arange(-half_length, _OVERSAMPLING * len(times_s) + half_length + 1) - 0.5) * step_s
    )
    coefficients = np.diff(impedance) / (impedance[1:] + impedance[:-1])
    series = np.histogram(log_times_s[1:], edges_s, weights=coefficients)[0]
    wavelet = corridor_wavelet(np.arange(-half_length, half_length + 1) * step_s, band_hz)
    trace = np.convolve(series, wavelet, "valid")[::_OVERSAMPLING]
    return np.where((times_s >= log_times_s[0]) & (times_s <= log_times_s[-1]), trace, np.nan)


def sonic_times_s(depths_m: Floats, velocity_m_s: Floats) -> Floats:
    """The integrated sonic: two-way times from the top of the log."""
    return np.append(0, 2 * np.cumsum(np.diff(depths_m) / velocity_m_s[:-1]))


def acoustic_impedance(velocity_m_s: Floats, density_kg_m3: Floats) -> Floats:
    """Velocity times density. Gaps in density follow Gardner's rule, scaled to meet the log."""
    density = gardner_density_kg_m3(velocity_m_s)
    logged = np.flatnonzero(np.isfinite(density_kg_m3))
    if len(logged):
        density *= np.interp(np.arange(len(density)), logged, (density_kg_m3 / density)[logged])
    return np.asarray(velocity_m_s * density)


def tie(
    profile: VspProfile, depths_m: Floats, velocity_m_s: Floats, density_kg_m3: Floats
) -> WellTie:
    """Tie a corridor stack to the synthetic seismogram of a well's logs.

    The sonic's drift from the VSP's times is removed at the edges of the intervals, as with check
    shots. The tie is the peak of the correlation coefficient within one period of zero lag. That
    lag is one bulk shift between two different kinds of trace, and is no time-lapse measurement.

    Parameters
    ----------
    profile
        From `vsp.process`.
    depths_m
        The log's true vertical depths below the source, rising.
    velocity_m_s, density_kg_m3
        At those depths. Density may be NaN.

    References
    ----------
    Spackman (2019) §3.3 for the synthetic, and §4.3.1 for its tie to a corridor stack.
    """
    edges_m = profile.model.intervals.edges_m
    shared_m = edges_m[(edges_m >= depths_m[0]) & (edges_m <= depths_m[-1])]
    if len(shared_m) < 2:
        raise InputError(
            f"the log covers {depths_m[0]:.0f}–{depths_m[-1]:.0f} m, and the VSP "
            f"{edges_m[0]:.0f}–{edges_m[-1]:.0f} m: they share too little to tie"
        )
    times_s = sonic_times_s(depths_m, velocity_m_s)
    drift_s = 2 * profile.model.vertical_s(shared_m) - np.interp(shared_m, depths_m, times_s)
    times_s += np.interp(depths_m, shared_m, drift_s)
    trace = seismogram(
        times_s, acoustic_impedance(velocity_m_s, density_kg_m3), profile.times_s, profile.band_hz
    )
    logged, lags = np.isfinite(trace), np.arange(-_MAX_TIE_LAG, _MAX_TIE_LAG + 1)
    correlations = np.array(
        [
            _correlation_coefficient(trace[logged], np.roll(profile.corridor, -n)[logged])
            for n in lags
        ]
    )
    best = refine_peaks(correlations[None], correlations[None].argmax(axis=1))[0] + lags[0]
    return WellTie(
        trace, float(correlations.max()), float(best * (profile.times_s[1] - profile.times_s[0]))
    )


def _correlation_coefficient(first: Floats, second: Floats) -> float:
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + TINY))
