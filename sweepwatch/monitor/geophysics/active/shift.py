"""The time shift of a window, its uncertainty, and whether it can be trusted.

The estimate is the delay at which a fixed kernel, the noise-weighted time derivative of the
windowed baseline, is orthogonal to the monitor trace. The monitor is never windowed, so the
window cannot pull the answer towards zero.
"""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.cycles import choose_cycle
from sweepwatch.monitor.geophysics.active.gather import Pair
from sweepwatch.monitor.geophysics.active.sharpen import Sharpener, trust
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

_LEAST_SIGNIFICANCE = 4.0  # standard deviations; noise alone matches a baseline this well by chance


@dataclass(frozen=True)
class Shifts:
    dt_s: Floats
    dt_sigma_s: Floats
    travel_s: Floats  # the lag that the shift belongs to
    amplitude_ratio: Floats
    nrms: Floats
    predictability: Floats
    rms: Floats  # of the monitor in the window
    flags: Integers


def measure_shifts(pair: Pair, windows: Windows, sharpener: Sharpener | None = None) -> Shifts:
    rate, size, omega, window = pair.grid.rate_hz, windows.size, windows.omega, windows.weights
    bins, old, new = len(omega), windows.cut(pair.old), windows.cut(pair.new)
    # Each at unit energy, so that float32 serves for strain and for counts alike.
    old_rms, new_rms = (_windowed_norm(each, window) for each in (old, new))
    old, new = old / old_rms, new / new_rms
    old_spectrum, new_spectrum = fft.rfft(old), fft.rfft(new)

    windowed = fft.rfft(old * window)
    signal = power_of(windowed)
    centre = np.maximum(signal @ omega / (signal.sum(axis=1) + TINY), omega[1])
    period = 2 * np.pi / centre
    window_samples = dot(window, window)[:, None]
    ratio = new_rms / old_rms
    model = fit_model(pair, old_rms, new_rms, signal, window_samples)
    weight = model.weights(bins)

    slope = fft.irfft(1j * omega * old_spectrum, size)
    template, kernel = (
        window * fft.irfft(each * weight) for each in (windowed, fft.rfft(slope * window))
    )
    kernel -= (dot(kernel, old) / (dot(template, old) + TINY))[:, None] * template
    kernel_spectrum = fft.rfft(kernel)

    root = np.sqrt(weight)
    cycles = choose_cycle(old_spectrum * root, new_spectrum * root, windows, period)
    lag = _newton(
        kernel_spectrum.conj() * new_spectrum, omega, cycles.lag.astype(np.float32), period / 8
    )
    aligned_spectrum = new_spectrum * advance(lag, bins, size)
    aligned = fft.irfft(aligned_spectrum, size)
    gain = dot(template, aligned) / (dot(template, old) + TINY)

    # Noise in the baseline adds to its own slope energy; against the monitor it does not.
    sensitivity = np.abs(dot(kernel, fft.irfft(1j * omega * aligned_spectrum, size))) + 1e-12
    kernel_power = power_of(kernel_spectrum) * (2 / size / sensitivity**2)[:, None]
    misfit = power_of(fft.rfft((aligned - gain[:, None] * old) * window)) / window_samples
    freedom = np.maximum(cycles.freedom - 2, 2)
    variance = dot(kernel_power, smooth(misfit, 3)) * (freedom + 2) / freedom
    # Shots that do not repeat are worse than the background says. Believe the misfit when
    # chance cannot explain it.
    ambient = dot(kernel_power, model.noise_power(bins))
    repeats = variance < (1.5 + 4 * np.sqrt(2 / freedom)) * ambient
    # A window that repeats far better than the background shows that to be side lobes, not noise.
    in_doubt = np.minimum(ambient, 2.5 * variance)
    variance = np.where(repeats, ambient, variance)
    if sharpener and ambient.any():
        step, least = sharpener.correction(model, old_rms, lag)
        share = trust(step, in_doubt, least) * repeats
        step, least = np.where(share > 0, (step, least), 0)
        lag, variance = lag + share * step, variance + share * (least - variance)

    flags = cycles.flags
    flags[(flags == Quality.OK) & (np.abs(lag - cycles.lag) > period / 4)] = Quality.CYCLE_SKIP
    flags[np.sqrt(ambient) * centre > 1 / _LEAST_SIGNIFICANCE] = Quality.LOW_SNR
    difference = new * ratio - old
    return Shifts(
        dt_s=lag / rate,
        dt_sigma_s=np.maximum(np.sqrt(variance) / rate, 1e-9),
        travel_s=dot(kernel, slope * windows.lags_s) / (dot(kernel, slope) + TINY),
        amplitude_ratio=np.abs(gain) * ratio[:, 0],
        nrms=2 * np.sqrt(dot(difference, difference * window)) / (1 + ratio[:, 0]),
        predictability=_predictability(windowed, fft.rfft(new * window), period),
        rms=new_rms[:, 0] / np.sqrt(window.sum(axis=1) + TINY),
        flags=flags,
    )


def _windowed_norm(rows: Floats, window: Floats) -> Floats:
    energy = np.einsum("ij,ij,ij->i", rows, rows, window, dtype=np.float64)
    norm: Floats = np.maximum(np.sqrt(energy), TINY).astype(np.float32)[:, None]
    return norm


def _newton(cross: Complexes, omega: Floats, lag: Floats, largest_step: Floats) -> Floats:
    cross[:, [0, -1]] /= 2  # a one-sided spectrum counts these two once
    for _ in range(3):
        turned = cross * advance(lag, len(omega), 2 * (len(omega) - 1))
        slope = -(turned.imag @ omega)
        step = np.divide(turned.real.sum(axis=1), slope, np.zeros_like(lag), where=slope != 0)
        lag = lag - np.clip(step, -largest_step, largest_step)
    return lag


def _predictability(first: Complexes, second: Complexes, period: Floats) -> Floats:
    """Kragh and Christie's measure, summed over lags of two periods either way."""
    size = 2 * (first.shape[1] - 1)
    near = np.abs(np.fft.fftfreq(size, 1 / size).astype(np.float32)) <= 2 * period[:, None]
    cross = fft.irfft(first.conj() * second, size) * near
    own = [fft.irfft(power_of(spectrum), size) * near for spectrum in (first, second)]
    return np.clip(dot(cross, cross) / (dot(own[0], own[1]) + TINY), 0, 1)
