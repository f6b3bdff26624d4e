"""Timing an arrival on many channels: the centre of a pulse, an onset, or a delay."""

import numpy as np
from scipy import fft, ndimage, signal

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms
from sweepwatch.monitor.geophysics.active.gather import LagGrid, soft_ends
from sweepwatch.monitor.geophysics.spectra import TINY, refine_peaks, segments

# Chosen, and tried on synthetic records only. Lengths are in dominant periods.
_FEWEST_PERIODS = 8  # in a trace; this caps the dominant period
_PULSE_SEARCH_PERIODS = 0.6  # each side of the guess
_STA_PERIODS, _LTA_PERIODS = 0.5, 3
_LTA_FLOOR = 1e-3  # of the trace's largest STA
_WINDOW_PERIODS, _WINDOW_TAPER = 2, 0.25  # each side of the arrival; the share that is tapered
_UPSAMPLING = 8  # of the correlation, before a parabola refines its peak
_SECOND_SEARCH_SAMPLES = 2
_MIN_CORRELATION = 0.6

# Guards for coarse sampling and flat traces: the fewest samples, and the least radians a sample.
_MIN_SEARCH_SAMPLES, _MIN_STA_SAMPLES, _MIN_LTA_SAMPLES, _MIN_WINDOW_SAMPLES = 2, 2, 8, 4
_MIN_MEAN_PHASE_STEP, _MIN_PHASE_STEP = 1e-6, 1e-3


def sample_at(grid: LagGrid, times_s: Floats) -> Integers:
    """The index of the sample nearest each time."""
    return np.asarray(np.round(times_s * grid.rate_hz).astype(int) + grid.lead)


def dominant_period_s(traces: Floats, grid: LagGrid) -> float:
    """The period of the strongest arrivals, from their mean instantaneous frequency."""
    analytic = signal.hilbert(traces)
    analytic /= np.abs(analytic).max(axis=1, keepdims=True) + TINY
    steps = analytic[:, 1:] * analytic[:, :-1].conj()
    angle = np.angle((steps * np.abs(steps) ** 2).sum())
    period = 2 * np.pi / max(angle, _MIN_MEAN_PHASE_STEP)
    return float(min(period, grid.count / _FEWEST_PERIODS)) / grid.rate_hz


def despike(values: Floats, width: int, tolerance: float) -> Floats:
    """Replace values that are further than `tolerance` from their running median by it."""
    median = ndimage.median_filter(values, min(width, len(values)) | 1, mode="mirror")
    return np.where(np.abs(values - median) > tolerance, median, values)


def pulse_times_s(
    traces: Floats, grid: LagGrid, guesses_s: Floats, period_s: float, dispersion_rad: float = 0
) -> tuple[Floats, Floats]:
    """Time the centre of a zero-phase pulse on each channel.

    The envelope's peak t₀ finds the pulse, and the instantaneous phase φ and frequency ω there
    time it: t = t₀ − (φ − φ₀) / ω. A sensor differentiates a zero-phase wavelet a whole number
    of times, so φ₀ is the multiple of 90° nearest the phase that the channels share.

    Parameters
    ----------
    traces, grid
        Channel × lag, and their time axis.
    guesses_s
        Each channel's time, to within about half a period.
    period_s
        From `dominant_period_s`.
    dispersion_rad
        How far the phase is expected to lag the envelope, which attenuation brings forward.

    Returns
    -------
    times_s, amplitudes
        An amplitude has the sign of its channel's polarity.

    References
    ----------
    Taner, Koehler and Sheriff (1979), Complex seismic trace analysis, Geophysics 44, for the
    envelope and the instantaneous phase.
    """
    analytic = signal.hilbert(traces)
    half_width = max(round(_PULSE_SEARCH_PERIODS * period_s * grid.rate_hz), _MIN_SEARCH_SAMPLES)
    first = sample_at(grid, guesses_s) - half_width
    near = segments(np.abs(analytic), first, 2 * half_width + 1)
    peaks = np.clip(first + near.argmax(axis=1), 1, grid.count - 2)
    before, at, after = (analytic[np.arange(len(peaks)), peaks + step] for step in (-1, 0, 1))
    per_sample = np.maximum(np.angle(after * at.conj() + at * before.conj()), _MIN_PHASE_STEP)
    centres = refine_peaks(np.abs(analytic), peaks)
    phases = np.angle(at) + per_sample * (centres - peaks)
    # Angles are doubled so that a reversed channel agrees with the others.
    common_phase = np.angle(np.exp(2j * phases).sum()) / 2
    residual = (phases - common_phase + np.pi / 2) % np.pi - np.pi / 2
    lowest = -np.pi / 4 - dispersion_rad
    phase_lag = residual + (common_phase - lowest) % (np.pi / 2) + lowest
    times_s = (centres - phase_lag / per_sample - grid.lead) / grid.rate_hz
    return times_s, np.abs(at) * np.sign(np.cos(phases - common_phase))


def sta_lta(traces: Floats, period: float) -> Floats:
    """The ratio of short-term to long-term average power, which peaks at an onset.

    The short window lies ahead of each sample and the long one behind it. `period` is the dominant
    period in samples.
    """
    short = max(round(_STA_PERIODS * period), _MIN_STA_SAMPLES)
    long = max(round(_LTA_PERIODS * period), _MIN_LTA_SAMPLES)
    power = np.square(traces, dtype=np.float64)
    background = np.median(power, axis=1, keepdims=True)
    total = np.hstack([background * np.arange(long + 1), background * long + power.cumsum(axis=1)])
    total = np.pad(total, ((0, 0), (0, short)), mode="edge")
    now = total[:, long : long + traces.shape[1]]
    sta = (total[:, long + short :][:, : now.shape[1]] - now) / short
    lta = (now - total[:, : now.shape[1]]) / long
    # The floor keeps a faint precursor on a quiet trace from being picked.
    floor = _LTA_FLOOR * sta.max(axis=1, keepdims=True) + background + TINY
    ratio: Floats = sta / (lta + floor)
    return ratio


def correlation_delays_s(
    baseline: Floats, monitor: Floats, grid: LagGrid, centres_s: Floats, period_s: float
) -> Floats:
    """How much later each arrival is in `monitor`, from the peak of a windowed cross-correlation.

    The delay is the τ that maximises Σ b(t) m(t + τ), for baseline b and monitor m within two
    periods of the arrival.

    Use this where the arrival is already picked and every trace needs a plain delay, as in a VSP or
    a crosswell repeat. It needs no wavelet and no noise before the trigger. It gives no uncertainty
    and does not test for a skipped cycle: a monitored time shift comes from `geophysics.active`.

    Parameters
    ----------
    baseline, monitor, grid
        Channel × lag, and their time axis.
    centres_s
        The middle of each arrival in the baseline.
    period_s
        From `dominant_period_s`.

    Returns
    -------
    delays_s
        NaN where the correlation coefficient is 0.6 or less.
    """
    half_width = max(round(_WINDOW_PERIODS * period_s * grid.rate_hz), _MIN_WINDOW_SAMPLES)
    taper = soft_ends(2 * half_width + 1, _WINDOW_TAPER)
    size = fft.next_fast_len(4 * half_width, real=True)
    first = sample_at(grid, centres_s) - half_width
    before, whole_lags = segments(baseline, first, len(taper)) * taper, np.zeros(len(baseline), int)
    # The second window follows the arrival, so its taper adds no bias.
    for limit in (half_width, _SECOND_SEARCH_SAMPLES):
        after = segments(monitor, first + whole_lags, len(taper)) * taper
        spectra = fft.rfft(after, size) * fft.rfft(before, size).conj()
        lags = np.arange(-limit * _UPSAMPLING, limit * _UPSAMPLING + 1)
        correlation = _UPSAMPLING * fft.irfft(spectra, size * _UPSAMPLING)[:, lags]
        delays = (
            whole_lags
            + (refine_peaks(correlation, correlation.argmax(axis=1)) + lags[0]) / _UPSAMPLING
        )
        whole_lags = np.round(delays).astype(int)
    energy = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1) + TINY
    return np.where(
        correlation.max(axis=1) > _MIN_CORRELATION * energy, delays / grid.rate_hz, np.nan
    )


def delay_sigmas_s(traces: Floats, grid: LagGrid, centres_s: Floats, period_s: float) -> Floats:
    """What one survey's noise adds to `correlation_delays_s`, whatever the noise's colour.

    Noise n moves the delay by Σ n ṡ / Σ ṡ², for the slope ṡ of the windowed arrival. That sum is
    slid along the trace, and its RMS is taken where there is only noise.
    """
    half_width = max(round(_WINDOW_PERIODS * period_s * grid.rate_hz), _MIN_WINDOW_SAMPLES)
    taper = soft_ends(2 * half_width + 1, _WINDOW_TAPER)
    arrivals = segments(traces, sample_at(grid, centres_s) - half_width, len(taper)) * taper
    slopes = np.gradient(arrivals.astype(float), axis=1) * grid.rate_hz
    kernels = slopes / (np.square(slopes).sum(axis=1, keepdims=True) + TINY)
    slid = signal.fftconvolve(traces, kernels[:, ::-1], "valid", axes=1)
    return noise_rms(slid, LagGrid(grid.rate_hz, max(grid.lead - len(taper), 0), slid.shape[1]))
