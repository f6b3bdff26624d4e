"""The time shift of a window, its uncertainty, and whether it can be trusted."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.cycles import choose_cycle
from sweepwatch.monitor.geophysics.active.gather import EqualisedPair, noise_span
from sweepwatch.monitor.geophysics.active.matched_filter import MatchedFilter, refinement_share
from sweepwatch.monitor.geophysics.active.variation import blow_variance
from sweepwatch.monitor.geophysics.active.weights import fit_model
from sweepwatch.monitor.geophysics.active.windows import Windows
from sweepwatch.monitor.geophysics.spectra import (
    TINY,
    advance,
    dot,
    power_of,
    smooth,
)
from sweepwatch.quality import Quality

_LEAST_SIGNIFICANCE = 4.0  # a shift's σ must be under a quarter of a radian (tuned)
# The misfit is put down to noise while under (1.5 + 4 standard errors) times the background's
# variance. A variance from ν values has a relative standard error of √(2 / ν); the 1.5 is tuned.
_MISFIT_ALLOWANCE, _MISFIT_ERRORS = 1.5, 4
_MOST_BACKGROUND = 2.5  # times the misfit (tuned)
_MANY_VALUES = 32  # in a window: they give its misfit's variance to a quarter
_FITTED = 2  # a delay and a gain
_MISFIT_SMOOTHING_BINS = 3
_NEWTON_STEPS = 3  # from within an eighth of a period, they reach float32's precision
LEAST_SIGMA_S = 1e-9  # the resolution of a timestamp
_PREDICTABILITY_PERIODS = 2


@dataclass(frozen=True)
class WindowShifts:
    dt_s: Floats
    dt_sigma_s: Floats
    travel_s: Floats  # the lag that the shift belongs to
    amplitude_ratio: Floats
    nrms: Floats
    predictability: Floats
    rms: Floats  # of the monitor in the window
    repeats: Mask  # noise explains what the shift leaves
    flags: Integers


def measure_shifts(
    pair: EqualisedPair, windows: Windows, matched_filter: MatchedFilter | None = None
) -> WindowShifts:
    """The delay of the monitor behind the baseline in each channel's window, and its uncertainty.

    This is a generalised cross-correlation with maximum-likelihood weights. With a baseline b, a
    monitor m and a window g, the delay τ solves

        Σ k(t) m(t + τ) = 0,    k = g · (w ∗ (g · db/dt)),

    where w weights each frequency by its signal-to-noise ratio (`weights`). The kernel k is made
    orthogonal to b, so a change of amplitude is no shift. The monitor is never windowed, so the
    window cannot pull τ towards zero. `cycles` picks the cycle, and Newton's method finds the root.

    For a noise power spectrum N(f) in the difference of the two traces,

        var τ = Σ |K(f)|² N(f) / (Σ k · dm/dt)².

    N is measured before the trigger or, where the traces differ by more than that explains, on
    their misfit. Impulsive shots add `variation.blow_variance`. Clock errors are not covered.

    Parameters
    ----------
    pair
        Baseline and monitor with one common wavelet, from `gather.equalise`.
    windows
        Where to measure, and how far to search: three pulse lengths either way.
    matched_filter
        For swept shots, refines τ on the plain correlation, which is nearer the Cramér–Rao bound.

    Returns
    -------
    WindowShifts
        `dt_s` in seconds, positive where the monitor is later. NRMS is 2 RMS(m − b) /
        (RMS m + RMS b), as a ratio, before any alignment. Values are meaningless where flagged.

    References
    ----------
    Knapp and Carter (1976), The generalized correlation method for estimation of time delay,
    IEEE Transactions on Acoustics, Speech, and Signal Processing 24(4), 320–327.
    Kragh and Christie (2002), Seismic repeatability, normalized rms, and predictability,
    The Leading Edge 21(7), 640–647.
    """
    rate, size, omega, window = pair.grid.rate_hz, windows.size, windows.omega, windows.weights
    bins, baseline, monitor = (
        len(omega),
        windows.cut(pair.baseline_traces),
        windows.cut(pair.monitor_traces),
    )
    # Each at unit energy, so that float32 serves for strain and for counts alike.
    baseline_rms, monitor_rms = (_windowed_norm(each, window) for each in (baseline, monitor))
    baseline, monitor = baseline / baseline_rms, monitor / monitor_rms
    baseline_spectrum, monitor_spectrum = fft.rfft(baseline), fft.rfft(monitor)

    windowed = fft.rfft(baseline * window)
    signal = power_of(windowed)
    centre = np.maximum(signal @ omega / (signal.sum(axis=1) + TINY), omega[1])
    period = 2 * np.pi / centre
    window_samples = dot(window, window)[:, None]
    ratio = monitor_rms / baseline_rms
    model = fit_model(pair, baseline_rms, monitor_rms, signal, window_samples)
    weight = model.weights(bins)

    slope = fft.irfft(1j * omega * baseline_spectrum, size)
    template, kernel = (
        window * fft.irfft(each * weight) for each in (windowed, fft.rfft(slope * window))
    )
    kernel -= (dot(kernel, baseline) / (dot(template, baseline) + TINY))[:, None] * template
    kernel_spectrum = fft.rfft(kernel)

    root = np.sqrt(weight)
    cycles = choose_cycle(baseline_spectrum * root, monitor_spectrum * root, windows, period)
    lag = _newton(
        kernel_spectrum.conj() * monitor_spectrum, omega, cycles.lag.astype(np.float32), period / 8
    )
    aligned_spectrum = monitor_spectrum * advance(lag, bins, size)
    aligned = fft.irfft(aligned_spectrum, size)
    gain = dot(template, aligned) / (dot(template, baseline) + TINY)

    # Noise in the baseline adds to its own slope energy; against the monitor it does not.
    sensitivity = np.abs(dot(kernel, fft.irfft(1j * omega * aligned_spectrum, size))) + 1e-12
    kernel_power = power_of(kernel_spectrum) * (2 / size / sensitivity**2)[:, None]
    left = aligned - gain[:, None] * baseline
    misfit = power_of(fft.rfft(left * window)) / window_samples
    degrees_of_freedom = np.maximum(cycles.degrees_of_freedom - _FITTED, _FITTED)
    variance = (
        dot(kernel_power, smooth(misfit, _MISFIT_SMOOTHING_BINS))
        * (degrees_of_freedom + _FITTED)
        / degrees_of_freedom
    )
    # Shots that do not repeat are worse than the background says. Believe the misfit when
    # chance cannot explain it.
    ambient = dot(kernel_power, model.noise_power(bins))
    repeats = (
        variance < (_MISFIT_ALLOWANCE + _MISFIT_ERRORS * np.sqrt(2 / degrees_of_freedom)) * ambient
    )
    if not noise_span(pair.grid):  # the quietest part may hold a coda, and so the shift itself
        most = variance * (1 + _MISFIT_ERRORS * np.sqrt(2 / degrees_of_freedom))
        ambient = np.where(degrees_of_freedom > _MANY_VALUES, np.minimum(ambient, most), ambient)
    # A window that repeats far better than the background shows that to be side lobes, not noise.
    trusted_variance = np.minimum(ambient, _MOST_BACKGROUND * variance)
    variance = np.where(repeats, ambient, variance)
    if matched_filter and ambient.any():
        step, least = matched_filter.correction(model, baseline_rms, lag)
        share = refinement_share(step, trusted_variance, least) * repeats
        step, least = np.where(share > 0, (step, least), 0)
        lag, variance = lag + share * step, variance + share * (least - variance)

    flags = cycles.flags
    flags[(flags == Quality.OK) & (np.abs(lag - cycles.lag) > period / 4)] = Quality.CYCLE_SKIP
    flags[np.sqrt(ambient) * centre > 1 / _LEAST_SIGNIFICANCE] = Quality.LOW_SNR
    if not pair.baseline.swept:  # a sweep's own variation is in its pilot, and has been divided out
        sound = (flags | pair.baseline.flags | pair.monitor.flags) == Quality.OK
        unlike = blow_variance(left, kernel, kernel_power, ambient, centre, sound)
        variance = np.maximum(variance, ambient + unlike)
    difference = monitor * ratio - baseline
    return WindowShifts(
        dt_s=lag / rate,
        dt_sigma_s=np.maximum(np.sqrt(variance) / rate, LEAST_SIGMA_S),
        travel_s=dot(kernel, slope * windows.lags_s) / (dot(kernel, slope) + TINY),
        amplitude_ratio=np.abs(gain) * ratio[:, 0],
        nrms=2 * np.sqrt(dot(difference, difference * window)) / (1 + ratio[:, 0]),
        predictability=_predictability(windowed, fft.rfft(monitor * window), period),
        rms=monitor_rms[:, 0] / np.sqrt(window.sum(axis=1) + TINY),
        repeats=repeats,
        flags=flags,
    )


def _windowed_norm(rows: Floats, window: Floats) -> Floats:
    energy = np.einsum("ij,ij,ij->i", rows, rows, window, dtype=np.float64)
    norm: Floats = np.maximum(np.sqrt(energy), TINY).astype(np.float32)[:, None]
    return norm


def _newton(cross: Complexes, omega: Floats, lag: Floats, largest_step: Floats) -> Floats:
    cross[:, [0, -1]] /= 2  # a one-sided spectrum counts these two once
    for _ in range(_NEWTON_STEPS):
        turned = cross * advance(lag, len(omega), 2 * (len(omega) - 1))
        slope = -(turned.imag @ omega)
        step = np.divide(turned.real.sum(axis=1), slope, np.zeros_like(lag), where=slope != 0)
        lag = lag - np.clip(step, -largest_step, largest_step)
    return lag


def _predictability(first: Complexes, second: Complexes, period: Floats) -> Floats:
    """Kragh and Christie's measure, summed over lags of two periods either way."""
    size = 2 * (first.shape[1] - 1)
    near = (
        np.abs(np.fft.fftfreq(size, 1 / size).astype(np.float32))
        <= _PREDICTABILITY_PERIODS * period[:, None]
    )
    cross = fft.irfft(first.conj() * second, size) * near
    own = [fft.irfft(power_of(spectrum), size) * near for spectrum in (first, second)]
    return np.clip(dot(cross, cross) / (dot(own[0], own[1]) + TINY), 0, 1)
