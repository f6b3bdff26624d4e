"""The time shift of a window, its uncertainty, and whether it can be trusted.

The estimate is the delay at which a fixed kernel, the noise-weighted time derivative of the
windowed baseline, is orthogonal to the monitor trace. The monitor is never windowed, so the
window cannot pull the answer towards zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms
from sweepwatch.monitor.geophysics.active.cycles import choose_cycle
from sweepwatch.monitor.geophysics.active.gather import Pair, soft_ends
from sweepwatch.monitor.geophysics.active.sharpen import sharpen, trust
from sweepwatch.monitor.geophysics.active.weights import fit_model
from sweepwatch.monitor.geophysics.spectra import TINY, advance, dot, ramp, segments, smooth
from sweepwatch.quality import Quality

_LEAST_SIGNIFICANCE = 4.0  # standard deviations; noise alone matches a baseline this well by chance


@dataclass(frozen=True)
class Windows:
    """Per channel: flat between start and stop, falling to zero over `taper_s` outside them."""

    start_s: Floats
    stop_s: Floats
    taper_s: Floats
    search_s: Floats

    def at(self, lags_s: Floats) -> Floats:
        outside = np.maximum(self.start_s[:, None] - lags_s, lags_s - self.stop_s[:, None])
        return ramp((1 - outside / self.taper_s[:, None]).astype(np.float32))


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


def measure_shifts(pair: Pair, windows: Windows, earth: Floats | None = None) -> Shifts:
    """With the baseline's fitted `earth`, the answer is sharpened on the correlated layer."""
    grid, rate = pair.grid, pair.grid.rate_hz
    margin_s = windows.taper_s + windows.search_s
    span = int((windows.stop_s - windows.start_s + 2 * margin_s).max() * rate) + 16
    size = 2 * int(fft.next_fast_len(span // 2 + 1, real=True))
    bins = size // 2 + 1
    first = np.round((windows.start_s + windows.stop_s) / 2 * rate).astype(int) - size // 2
    lags_s = (first[:, None] + np.arange(size)) / rate
    window = windows.at(lags_s)
    ends = soft_ends(size, 8 / size)
    old, new = (segments(each, first + grid.lead, size) * ends for each in (pair.old, pair.new))
    # Each at unit energy, so that float32 serves for strain and for counts alike.
    old_rms, new_rms = (_windowed_norm(each, window) for each in (old, new))
    old, new = old / old_rms, new / new_rms
    omega = (2 * np.pi * fft.rfftfreq(size)).astype(np.float32)
    old_spectrum, new_spectrum = fft.rfft(old), fft.rfft(new)

    signal = np.abs(fft.rfft(old * window)) ** 2
    centre = np.maximum(signal @ omega / (signal.sum(axis=1) + TINY), omega[1])
    period = 2 * np.pi / centre
    window_samples = dot(window, window)[:, None]
    ratio = new_rms / old_rms
    model = fit_model(pair, pair.new / new_rms - pair.old / old_rms, signal, window_samples)
    weight = model.weights(bins)

    def weighted(rows: Floats) -> Floats:
        result: Floats = window * fft.irfft(fft.rfft(rows * window) * weight, size)
        return result

    slope = fft.irfft(1j * omega * old_spectrum, size)
    template, kernel = weighted(old), weighted(slope)
    kernel -= (dot(kernel, old) / (dot(template, old) + TINY))[:, None] * template
    kernel_spectrum = fft.rfft(kernel)

    whitened = (fft.irfft(each * np.sqrt(weight), size) for each in (old_spectrum, new_spectrum))
    cycles = choose_cycle(next(whitened), next(whitened), window, windows.search_s * rate, period)
    lag = _newton(kernel_spectrum.conj() * new_spectrum, omega, cycles.lag, period / 8)
    aligned_spectrum = new_spectrum * advance(lag, bins, size)
    aligned = fft.irfft(aligned_spectrum, size)
    gain = dot(template, aligned) / (dot(template, old) + TINY)

    # Noise in the baseline adds to its own slope energy; against the monitor it does not.
    sensitivity = np.abs(dot(kernel, fft.irfft(1j * omega * aligned_spectrum, size))) + 1e-12
    kernel_power = np.abs(kernel_spectrum / sensitivity[:, None]) ** 2 * (2 / size)
    misfit = np.abs(fft.rfft((aligned - gain[:, None] * old) * window)) ** 2 / window_samples
    freedom = np.maximum(cycles.freedom - 2, 2)
    variance = dot(kernel_power, smooth(misfit, 3)) * (freedom + 2) / freedom
    # Shots that do not repeat are worse than the background says. Believe the misfit when
    # chance cannot explain it.
    ambient = dot(kernel_power, model.noise_power(bins))
    repeats = variance < (1.5 + 4 * np.sqrt(2 / freedom)) * ambient
    exact = variance < 0.15 * ambient  # then the background is side lobes, not noise
    variance = np.where(repeats, ambient, variance)
    if earth is not None:
        noise_energy = grid.count * noise_rms(pair.old / old_rms, grid) ** 2
        step, least = sharpen(model, earth, windows.at(grid.lags_s), old_rms, lag)
        # The correlation's side lobes would let a stronger arrival outside leak in.
        dominant = dot(pair.old / old_rms, pair.old / old_rms) - noise_energy < 3
        share = trust(step, variance, least) * (repeats & dominant & ~exact)
        lag, variance = lag + share * step, variance + share * (least - variance)

    flags = cycles.flags
    flags[(flags == Quality.OK) & (np.abs(lag - cycles.lag) > period / 4)] = Quality.CYCLE_SKIP
    flags[np.sqrt(ambient) * centre > 1 / _LEAST_SIGNIFICANCE] = Quality.LOW_SNR
    difference = new * ratio - old
    return Shifts(
        dt_s=lag / rate,
        dt_sigma_s=np.maximum(np.sqrt(variance) / rate, 1e-9),
        travel_s=dot(kernel, slope * lags_s) / (dot(kernel, slope) + TINY),
        amplitude_ratio=np.abs(gain) * ratio[:, 0],
        nrms=2 * np.sqrt(dot(difference, difference * window)) / (1 + ratio[:, 0]),
        predictability=_predictability(old * window, new * window, period),
        rms=new_rms[:, 0] / np.sqrt(window.sum(axis=1) + TINY),
        flags=flags,
    )


def _windowed_norm(rows: Floats, window: Floats) -> Floats:
    energy = np.einsum("ij,ij,ij->i", rows, rows, window, dtype=np.float64)
    norm: Floats = np.maximum(np.sqrt(energy), TINY).astype(np.float32)[:, None]
    return norm


def _newton(cross: Complexes, omega: Floats, lag: Floats, largest_step: Floats) -> Floats:
    cross[:, [0, -1]] /= 2  # a one-sided spectrum counts these two once
    for _ in range(4):
        turned = cross * advance(lag, len(omega), 2 * (len(omega) - 1))
        slope = -(turned.imag @ omega)
        step = np.divide(turned.real.sum(axis=1), slope, np.zeros_like(lag), where=slope != 0)
        lag = lag - np.clip(step, -largest_step, largest_step)
    return lag


def _predictability(old: Floats, new: Floats, period: Floats) -> Floats:
    """Kragh and Christie's measure, summed over lags of two periods either way."""
    size = old.shape[1]
    first, second = fft.rfft(old), fft.rfft(new)
    near = np.abs(fft.fftfreq(size, 1 / size)) <= 2 * period[:, None]
    cross = fft.irfft(first.conj() * second, size) * near
    own = [fft.irfft(np.abs(spectrum) ** 2, size) * near for spectrum in (first, second)]
    return np.clip(dot(cross, cross) / (dot(own[0], own[1]) + TINY), 0, 1)
