"""Before the stack: the usual power at each offset, the ground-roll filter and deconvolution.

Shots are shot × station × time, from the trigger. A dead trace is all zeros.
"""

import numpy as np
from scipy import fft, linalg, ndimage

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.monitor.geophysics.imaging.minimum_phase import minimum_phase_rad
from sweepwatch.monitor.geophysics.imaging.surface.spread import Spread
from sweepwatch.monitor.geophysics.imaging.wavefields import band_shape
from sweepwatch.monitor.geophysics.spectra import TINY, power_of, ramp, smooth

# Chosen, and tried on synthetic lines only.
_POWER_WINDOW_S = 0.04  # the half-width of a triangle: a few periods
_POWER_FLOOR = 1e-3  # of the median power, so that a silent stretch is not made loud
_FAN_TAPER = 0.5  # of the cut-off slowness, beyond it
_OPERATOR_S, _GAP_PERIODS = 0.07, 1  # a weathered layer rings within this; the wavelet is spared
_PREWHITENING = 0.02  # of the autocorrelation at zero lag
_WATER_LEVEL, _SKIRT_LEVEL = 0.05, 0.4  # of the wavelet's peak amplitude
_SMOOTHING_HZ = 10.0  # of the wavelet's spectrum, so that the beds' own notches are left
_BAND_EDGE = 0.15  # of the peak amplitude
_MOST_OCTAVES = 3  # lower still is drift, and ground roll too long for the f-k filter to tell apart


def usual_power(shots: Floats, spread: Spread, rate_hz: float) -> Floats:
    """Offset bin × time: the median, over the line, of the traces' running power.

    Ground roll and first arrivals are at the same offsets and times on every shot, and a local
    reflector is not. So a gain or weight from this quells the first and keeps the second's size.
    """
    power = np.zeros((spread.offset_bins.max() + 1, shots.shape[-1]), np.float32)
    live = shots.any(axis=-1)
    for number in np.unique(spread.offset_bins[live]):
        traces = shots[live & (spread.offset_bins == number)]
        power[number] = np.median(smooth(traces**2, _POWER_WINDOW_S * rate_hz), axis=0)
    return np.asarray(power + _POWER_FLOOR * np.median(power[power > 0]))


def balanced(shots: Floats, spread: Spread, power: Floats) -> Floats:
    """With a usual power of 1 everywhere."""
    return np.asarray(shots / np.sqrt(power)[spread.offset_bins])


def without_ground_roll(
    shots: Floats, spread: Spread, power: Floats, rate_hz: float, slowest_m_s: float
) -> Floats:
    """An f-k fan filter on each shot: what crosses the spread slower than `slowest_m_s` goes.

    The traces are balanced by `power` for the filter, or the ground roll beside the source would
    be smeared over the weak reflections. Ground roll that the stations alias passes, and is left
    to the stack's weights.
    """
    _, stations, samples = shots.shape
    # Each station takes the nearest place on an even grid, twice as fine as their spacing.
    places = np.round(2 * spread.along_m[1] / spread.spacing_m).astype(int)
    shape = fft.next_fast_len(2 * int(places.max()) + 2), fft.next_fast_len(2 * samples, True)
    wavenumbers = np.abs(fft.fftfreq(shape[0], spread.spacing_m / 2))[:, None]
    slowness = wavenumbers / np.maximum(fft.rfftfreq(shape[1], 1 / rate_hz), 1 / samples)
    fan = ramp(1 + (1 - slowness * slowest_m_s) / _FAN_TAPER)
    fan = (2 * fan * (wavenumbers < 1 / (2 * spread.spacing_m))).astype(np.float32)
    result = np.empty_like(shots)
    for shot, bins, out in zip(shots, spread.offset_bins, result, strict=True):
        sizes, even = np.sqrt(power[bins]), np.zeros((shape[0], samples), np.float32)
        even[places] = shot / sizes
        passed = fft.irfft2(fft.rfft2(even, shape) * fan, shape)[places, :samples]
        out[:] = passed * sizes * shot.any(axis=1).reshape(stations, 1)
    return result


def signal_spectrum(even: Floats, spread: Spread) -> Floats:
    """The power that traces at one offset share, at the frequencies of twice their length.

    Summed over pairs of traces, Σ aᵢ aⱼ* = |Σ a|² − Σ |a|², in which noise has no part.
    """
    size, live = 2 * even.shape[-1], even.any(axis=-1)
    spectrum = np.zeros(size // 2 + 1)
    for number in np.unique(spread.offset_bins[live]):
        spectra = fft.rfft(even[live & (spread.offset_bins == number)], size)
        shared = power_of(spectra.sum(axis=0)) - power_of(spectra).sum(axis=0)
        spectrum += shared / max(len(spectra) - 1, 1)
    return np.maximum(spectrum, TINY)


def signal_band_hz(spectrum: Floats, rate_hz: float) -> tuple[float, float]:
    """The frequencies about the spectrum's peak that are over 15% of it in amplitude.

    They reach down at most three octaves.
    """
    frequencies_hz, amplitude = _wavelet_amplitude(spectrum, rate_hz)
    low, high = _about_peak(amplitude, _BAND_EDGE)
    low_hz, high_hz = frequencies_hz[[low, high]].tolist()
    return max(low_hz, high_hz / 2**_MOST_OCTAVES), high_hz


def deconvolution(
    spectrum: Floats, rate_hz: float, band_hz: tuple[float, float], minimum_phase: bool
) -> Complexes:
    """One filter for the whole line, at the frequencies of `signal_spectrum`.

    A gapped prediction-error filter takes out the weathered layer's ringing, and does not move the
    wavelet's front. The smooth spectrum that is left is then flattened in the band: with no change
    of phase, or with that of a minimum-phase wavelet, which puts a blow's peak at its onset.

    References
    ----------
    Peacock and Treitel (1969), Predictive deconvolution: theory and practice, Geophysics 34.
    """
    size = 2 * (len(spectrum) - 1)
    gap = max(round(_GAP_PERIODS * rate_hz / np.mean(band_hz)), 1)
    length = max(min(round(_OPERATOR_S * rate_hz), size // 4) - gap, 1)
    lags = fft.irfft(spectrum)
    lags[0] *= 1 + _PREWHITENING
    prediction = linalg.solve_toeplitz(lags[:length], lags[gap : gap + length])
    error_filter = fft.rfft(np.r_[1, np.zeros(gap - 1), -prediction], size)
    frequencies_hz, amplitude = _wavelet_amplitude(spectrum * np.abs(error_filter) ** 2, rate_hz)
    wavelet = np.hypot(amplitude, _WATER_LEVEL) + 0j
    if minimum_phase:
        wavelet *= np.exp(1j * minimum_phase_rad(_with_plain_skirts(amplitude)))
    return np.asarray(error_filter * band_shape(frequencies_hz, band_hz) / wavelet)


def filtered(shots: Floats, gain: Complexes) -> Floats:
    samples, single = shots.shape[-1], gain.astype(np.complex64)
    return np.array(
        [fft.irfft(fft.rfft(each, 2 * samples) * single)[:, :samples] for each in shots]
    )


def _wavelet_amplitude(spectrum: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    frequencies_hz = np.linspace(0, rate_hz / 2, len(spectrum))
    amplitude = np.sqrt(smooth(spectrum, _SMOOTHING_HZ / frequencies_hz[1]))
    return frequencies_hz, amplitude / (amplitude.max() + TINY)


def _with_plain_skirts(amplitude: Floats) -> Floats:
    """Beyond its strong frequencies a spectrum is noise: there it falls at 12 dB an octave."""
    low, high = _about_peak(amplitude, _SKIRT_LEVEL)
    bins = np.arange(len(amplitude)) + 0.5
    edges = np.clip(np.arange(len(amplitude)), low, high)
    return np.asarray(amplitude[edges] * np.minimum(bins / bins[edges], bins[edges] / bins) ** 2)


def _about_peak(amplitude: Floats, level: float) -> tuple[int, int]:
    """The first and last bin of the stretch about the peak that is above `level`."""
    stretches = ndimage.label(amplitude > level)[0]
    inside = np.flatnonzero(stretches == stretches[amplitude.argmax()])
    return int(inside[0]), int(inside[-1])
