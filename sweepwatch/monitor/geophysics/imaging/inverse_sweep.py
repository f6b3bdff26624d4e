"""A pair of sweeps whose correlation is the inverse of a measured downgoing wavelet."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, smooth

# Chosen, and tried on synthetic wavelets only.
_MAX_GAIN = 100.0  # 40 dB: a deeper notch is left partly unfilled
_MIN_TIME_BANDWIDTH = 10
_MAX_BAND_TOP = 0.45  # of the sample rate
_MIN_TAPERS = 8  # in the sweep's length
_LEAD_IN_ZONES = (1, 0.1, 0.25, 0.5, 0.75, 1.5, 2)  # Fresnel zones to try below the band
_MAX_MARGIN = 0.25  # of the sweep's length, spent outside the band at each end
_LOWEST_START, _HIGHEST_STOP = 0.25, 1.1  # times the band's edges
_MARGIN_ITERATIONS = 3
_SMOOTHING_BINS = 2  # of the predicted spectrum

# Numerical, and chosen to be ample: steps of frequency, and the padding of the wavelet.
_STEPS, _PADDING = 8192, 8


@dataclass(frozen=True)
class SweepPair:
    """The sweep to emit and the one to correlate with, sample by sample."""

    rate_hz: float
    band_hz: tuple[float, float]
    emitted: Floats
    reference: Floats
    envelope: Floats
    frequency_hz: Floats
    added_phase_rad: Floats

    @property
    def times_s(self) -> Floats:
        return np.arange(len(self.emitted)) / self.rate_hz


@dataclass(frozen=True)
class PredictedSpectra:
    """The correlated record's level across the band, with a linear sweep and with the pair."""

    frequencies_hz: Floats
    linear_db: Floats
    designed_db: Floats

    @property
    def linear_range_db(self) -> float:
        return float(np.ptp(self.linear_db))

    @property
    def designed_range_db(self) -> float:
        return float(np.ptp(self.designed_db))


@dataclass(frozen=True)
class WienerDesign:
    """A statistical inverse: the length of its operator, and the white noise added, as a share."""

    operator_s: float
    prewhitening: float = 0.001


def inverse_sweeps(
    wavelet: Floats,
    wavelet_rate_hz: float,
    band_hz: tuple[float, float],
    duration_s: float,
    rate_hz: float = 2000,
    taper_s: float = 0.25,
    wiener: WienerDesign | None = None,
) -> SweepPair:
    """Design a hydraulic vibrator's sweep that undoes the earth's filtering.

    For a downgoing wavelet W(f), the sweep dwells at each frequency as dt/df ∝ 1 / |W|, under a
    constant envelope a(t). With φ the integral of 2π f(t),

        emitted = a sin(φ − arg W),    reference = a sin φ,

    so the record correlated with the reference is flat and zero-phase. The sweep starts a little
    below the band and stops above it, so that the band's edges are full. It knows nothing of the
    vibrator's stroke and flow limits.

    Parameters
    ----------
    wavelet, wavelet_rate_hz
        The downgoing wave at the target's depth, as `vsp.process` gives it.
    band_hz, duration_s
        The paper's test was (3, 120) in 16 s.
    rate_hz
        The sample rate of the vibrator's controller.
    taper_s
        The length of the envelope's taper at each end.
    wiener
        If given, W is the inverse of `wiener_inverse`, and not the wavelet's own spectrum.

    References
    ----------
    Korotkov, Zhukov and Nekrasov, Vibroseis acquisition with fully controllable sweep signals based
    on borehole VSP data analysis, "Inverse filter sweeps", equations 1 and 2.
    """
    low, high = band_hz
    top_hz = _MAX_BAND_TOP * min(rate_hz, wavelet_rate_hz)
    if not 0 < low < high < top_hz:
        raise InputError(f"the band must rise, and lie within 0–{top_hz:g} Hz")
    if duration_s < _MIN_TAPERS * taper_s:
        raise InputError(
            f"a sweep with tapers of {taper_s:g} s must last {_MIN_TAPERS * taper_s:g} s or more"
        )
    if duration_s * (high - low) < _MIN_TIME_BANDWIDTH:
        shortest_s = _MIN_TIME_BANDWIDTH / (high - low)
        raise InputError(f"this band takes {shortest_s:.2g} s or more to sweep")
    if not np.isfinite(wavelet).all() or not np.ptp(wavelet):
        raise InputError("the wavelet is flat or has missing samples")
    size = max(_STEPS, 2 * fft.next_fast_len(_PADDING * len(wavelet) // 2))
    spectrum = fft.rfft(
        np.roll(np.pad(wavelet, (0, size - len(wavelet))), -np.abs(wavelet).argmax())
    )
    known_hz, steps_hz = fft.rfftfreq(size, 1 / wavelet_rate_hz), np.linspace(low, high, _STEPS)
    if wiener:
        spectrum = 1 / wiener_inverse(np.abs(spectrum), known_hz, band_hz, wiener)
    amplitude = np.interp(steps_hz, known_hz, np.abs(spectrum))
    dwell = 1 / np.hypot(amplitude, amplitude.max() / _MAX_GAIN)
    times_s = np.arange(round(duration_s * rate_hz) + 1) / rate_hz
    envelope = ramp(np.minimum(times_s, duration_s - times_s) / taper_s)

    def pair_with(zones: float) -> SweepPair:
        frequency_hz = _frequency_law(steps_hz, dwell, times_s, taper_s, zones)
        angle = 2 * np.pi * np.cumsum(frequency_hz) / rate_hz
        added = -np.interp(frequency_hz, known_hz, np.unwrap(np.angle(spectrum)))
        sweeps = envelope * np.sin(angle + added), envelope * np.sin(angle)
        return SweepPair(rate_hz, band_hz, *sweeps, envelope, frequency_hz, added)

    def ripple_db(pair: SweepPair) -> float:
        return predict_spectra(pair, wavelet, wavelet_rate_hz).designed_range_db

    # Near 0 Hz the zone is wider than the room for it, and the best lead-in has to be tried out.
    return min(map(pair_with, _LEAD_IN_ZONES), key=ripple_db)


def wiener_inverse(
    amplitude: Floats, frequencies_hz: Floats, band_hz: tuple[float, float], design: WienerDesign
) -> Complexes:
    """The spectrum of the spiking filter f that solves (R + ε r₀ I) f = (1, 0, 0, …).

    R is the Toeplitz matrix of the autocorrelation r. Only the amplitude spectrum is used, so the
    record may be a long window that holds multiples and noise; the earth is taken to be
    minimum-phase. Outside the band the spectrum is held level, since the edges of the sweep that
    measured it are zero-phase and no part of the earth.
    """
    held = np.interp(np.clip(frequencies_hz, *band_hz), frequencies_hz, amplitude)
    lags = fft.irfft(held**2)
    length = round(design.operator_s * 2 * frequencies_hz[-1])
    if not 2 <= length <= len(lags) // _PADDING:
        longest_s = len(lags) // _PADDING / (2 * frequencies_hz[-1])
        raise InputError(f"the operator must be two samples or more, and at most {longest_s:.2g} s")
    lags[0] *= 1 + design.prewhitening
    return np.asarray(
        fft.rfft(linalg.solve_toeplitz(lags[:length], np.eye(1, length)[0]), len(lags))
    )


def _frequency_law(
    steps_hz: Floats, dwell: Floats, times_s: Floats, taper_s: float, lead_in_zones: float
) -> Floats:
    """A sweep's spectrum takes a Fresnel zone, the root of its dwell, to build up at each end."""
    margins_s, duration_s = np.full(2, taper_s), times_s[-1]
    for _ in range(_MARGIN_ITERATIONS):
        dwell = dwell * (duration_s - margins_s.sum()) / (dwell[1:] @ np.diff(steps_hz))
        zones_s = np.sqrt(dwell[[0, -1]]) * (lead_in_zones, 1)
        margins_s = np.minimum(taper_s / 2 + zones_s, _MAX_MARGIN * duration_s)
    reached_s = np.append(0, np.cumsum(dwell[1:]))
    reached_s = margins_s[0] + reached_s * (duration_s - margins_s.sum()) / reached_s[-1]
    low, high = steps_hz[[0, -1]] + (-1, 1) * margins_s / dwell[[0, -1]]
    known_hz = [
        max(low, _LOWEST_START * steps_hz[0]),
        *steps_hz,
        min(high, _HIGHEST_STOP * steps_hz[-1]),
    ]
    return np.asarray(np.interp(times_s, [0, *reached_s, duration_s], known_hz))


def predict_spectra(pair: SweepPair, wavelet: Floats, wavelet_rate_hz: float) -> PredictedSpectra:
    """What correlation would give, if the earth's response is `wavelet`."""
    size = fft.next_fast_len(2 * len(pair.emitted), real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / pair.rate_hz)
    inside = (frequencies_hz >= pair.band_hz[0]) & (frequencies_hz <= pair.band_hz[1])
    own_size = max(_STEPS, _PADDING * len(wavelet))
    earth = np.interp(
        frequencies_hz,
        fft.rfftfreq(own_size, 1 / wavelet_rate_hz),
        np.abs(fft.rfft(wavelet, own_size)),
    )
    shaped = smooth(
        earth * np.abs(fft.rfft(pair.emitted, size) * fft.rfft(pair.reference, size)),
        _SMOOTHING_BINS,
    )
    linear, designed = (20 * np.log10(each[inside] + TINY) for each in (earth, shaped))
    return PredictedSpectra(
        frequencies_hz[inside], linear - linear.max(), designed - np.median(designed)
    )
