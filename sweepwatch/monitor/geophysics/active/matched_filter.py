"""Matched-filter refinement of a swept time shift.

Most of an orbital sweep's timing information lies just below its top, where a sweep that goes up
and down has deep notches. Deconvolution is exact there but amplifies noise. The plain correlation,
which is the matched filter, does not. So an impulse response G is fitted to the baseline, and each
shot's correlation is timed against G |P|², what G predicts for that shot's own pilot P. The shift
is the monitor's time less the baseline's.

For one dominant arrival s(t) in white noise of variance σ² a sample, this comes near the
Cramér–Rao bound, var τ = σ² / Σ (ds/dt)². Elsewhere it is not applied.
"""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Complexes, Floats, Integers
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms
from sweepwatch.monitor.geophysics.active.gather import CORRELATED, Gather
from sweepwatch.monitor.geophysics.active.hum import leftover_hum
from sweepwatch.monitor.geophysics.active.weights import SpectralModel, resample
from sweepwatch.monitor.geophysics.active.windows import Windows
from sweepwatch.monitor.geophysics.spectra import (
    TINY,
    advance,
    dot,
    power_of,
    ramp,
    segments,
    smooth,
)

# When the refinement applies (all tuned).
_LEAST_ENERGY_SHARE = 1 / 3  # of the trace's, in the window
_ALONE = 0.99  # of the fitted response's energy in the window: no other arrival matters
_HOLD = 20.0  # a spectral peak this far above the plateau's power is a steady tone
_LEAST_GAIN = 0.95  # it must bring the variance down to this share
_LEAST_STEP_VARIANCE = 0.3  # of the first estimate's
_REJECTED_SIGMAS, _FADING_SIGMAS = (
    4.5,
    1.5,
)  # a step of 3σ counts in full, and one of 4.5σ not at all
# Its variance (both tuned).
_MODEL_ERROR = 1.15  # the response is fitted, not known
_LEAKAGE = 2e-5  # of a pulse: what other arrivals leave in the answer, however quiet it is
_NOT_APPLICABLE = 1e9
# Fitting the response (all tuned).
_DAMPING = 0.5  # of the noise-to-signal power
_STEPS_A_DECADE, _STEPS = 2.6, (6, 16)  # of that damping
_PRECONDITIONER_FLOOR, _PRECONDITIONER_PULSES = 0.05, 6
_PEAK_PULSES, _NEIGHBOUR_PULSES, _NEIGHBOUR_GAIN, _SKIRT_EXPONENT = 1.5, 10, 6, 0.4
_SUPPORTED, _MARGIN_PULSES = 0.5, 4


@dataclass(frozen=True)
class _Correlation:
    """A gather's correlation and what the earth predicts of it, as spectra of the cut."""

    observed: Complexes
    predicted: Complexes
    noise_gain: Floats
    top_power: Floats


class MatchedFilter:
    def __init__(self, baseline: Gather, windows: Windows, pulse: float) -> None:
        self._windows = windows
        self._unit = np.abs(baseline.traces).max(axis=1, keepdims=True) + TINY
        traces, weights = baseline.traces / self._unit, windows.weights
        noise = noise_rms(traces, baseline.grid).astype(np.float32) ** 2 + 1e-12
        inside = dot(windows.cut(traces) ** 2, weights)
        # The correlation's side lobes would let a stronger arrival outside leak in.
        energy = dot(traces, traces) - baseline.grid.count * noise
        self._dominant = inside > _LEAST_ENERGY_SHARE * energy

        white = noise / (baseline.noise_gain().mean(axis=1) + TINY)
        strength = inside / (np.mean(baseline.wavelet() ** 2, axis=1) + TINY)
        damping = _DAMPING * white * dot(weights, weights) / (strength + 1e-12)
        support = _support(traces, noise[:, None], pulse)
        earth = _fit_earth(baseline, self._unit, support, damping[:, None], pulse)
        arrival = windows.cut(earth)
        self._crowded = dot(arrival, arrival * weights) < _ALONE * dot(earth, earth)
        self._floor = self._crowded * (_LEAKAGE * pulse) ** 2
        self._slope = fft.rfft(arrival * weights) * (1j * windows.omega)
        self._earth = fft.rfft(earth, baseline.grid.fft_size)
        self._baseline = self._correlation(baseline)

    def correction(self, model: SpectralModel, unit: Floats, lag: Floats) -> tuple[Floats, Floats]:
        """What to add to `lag`, and the variance after it, which is huge where it does not apply.

        `model` describes the gathers in multiples of `unit`.
        """
        omega, size = self._windows.omega, self._windows.size
        ambient = model.ambient_power(len(omega)) * (unit / self._unit) ** 2 + 1e-20
        kernel = (
            self._slope * (model.reliability(len(omega)) * (ambient.min(axis=1)[:, None] / ambient))
        ).conj()
        kernel /= np.sqrt(power_of(kernel).max(axis=1, keepdims=True)) + 1e-15
        noise = power_of(kernel) * ambient * (size / 2)

        def phase(arrivals: Complexes) -> tuple[Floats, Floats]:
            product = kernel * arrivals
            slope = np.abs(product.imag @ omega) + 1e-15
            return -product.real.sum(axis=1) / slope, slope

        def timed(correlation: _Correlation, moved: Complexes | float) -> tuple[Floats, Floats]:
            observed, slope = phase(correlation.observed * moved)
            spread = (noise * correlation.noise_gain).sum(axis=1)
            return observed - phase(correlation.predicted)[0], spread / slope**2

        monitor = self._correlation(model.pair.monitor)
        baseline_lag, baseline_variance = timed(self._baseline, 1.0)
        monitor_lag, monitor_variance = timed(monitor, advance(lag, len(omega), size))
        # A hold is one steady tone, in which the window's arrival cannot be told from any other.
        held = self._baseline.top_power + monitor.top_power > _HOLD
        applies = self._dominant & ~(held & self._crowded)
        variance = (monitor_variance + baseline_variance) * _MODEL_ERROR + self._floor
        return monitor_lag - baseline_lag, np.where(applies, variance, _NOT_APPLICABLE)

    def _correlation(self, gather: Gather) -> _Correlation:
        cut, power = self._windows.cut, gather.wavelet(CORRELATED)
        predicted = fft.irfft(self._earth, keep=gather.grid.count, gain=power)
        observed, gain = gather.samples[CORRELATED] / self._unit, gather.noise_gain(CORRELATED)
        # Hum at the sweep's top is only partly removed. Notching both alike biases nothing.
        if (waves := leftover_hum(observed, predicted, power, gather.grid)) is not None:
            observed, predicted = (each - each @ waves.T @ waves for each in (observed, predicted))
        return _Correlation(
            fft.rfft(cut(observed)),
            fft.rfft(cut(predicted)),
            resample(gain, len(self._windows.omega)),
            power.max(axis=1),
        )


def refinement_share(step: Floats, variance: Floats, least: Floats) -> Floats:
    """1 while noise can explain the correction; 0 if it gains nothing or is another arrival's."""
    expected = np.sqrt(np.maximum(variance - least, _LEAST_STEP_VARIANCE * variance)) + TINY
    share = ramp((_REJECTED_SIGMAS - np.abs(step) / expected) / _FADING_SIGMAS)
    return np.where(least < _LEAST_GAIN * variance, share, 0)


def _support(traces: Floats, noise: Floats, pulse: float) -> Floats:
    """Near 1 on each arrival's peak, less on its skirts, and 0 where only noise is seen."""
    step = max(int(pulse / 3), 1)
    power: Floats = np.add.reduceat(traces**2, np.arange(0, traces.shape[1], step), axis=1) / step
    power = smooth(power, _PEAK_PULSES * pulse / step) + 1e-20
    nearby = np.sqrt(_NEIGHBOUR_GAIN * smooth(power**2, _NEIGHBOUR_PULSES * pulse / step)) + 1e-20
    support = ramp(power / noise / 2 - 1) * np.minimum(power / nearby, 1) ** _SKIRT_EXPONENT
    coarse = support.astype(np.float32)
    position = np.clip((np.arange(traces.shape[1]) + 0.5) / step - 0.5, 0, power.shape[1] - 1.001)
    left = position.astype(int)
    rise = np.diff(coarse, axis=1).take(left, axis=1) * (position - left).astype(np.float32)
    between: Floats = coarse.take(left, axis=1) + rise
    return between


def _fit_earth(
    baseline: Gather, unit: Floats, support: Floats, damping: Floats, pulse: float
) -> Floats:
    """The impulse response on `support` that explains the correlation.

    Conjugate gradients, preconditioned so that the arrivals' peaks fill in before their skirts.
    Only each channel's lags with support are solved for, on the shortest transform that holds them.
    """
    earth, grid = np.zeros_like(support), baseline.grid
    first, count = _supported_spans(
        support, max(int(grid.lead - pulse) + 1, 0), round(_MARGIN_PULSES * pulse)
    )
    if not count:
        return earth
    support = segments(support, first, count)
    size = min(fft.fast_size(2 * count + 16), grid.fft_size)
    lags = fft.irfft(baseline.wavelet(CORRELATED))
    power = fft.rfft(np.hstack([lags[:, : size // 2], lags[:, -size // 2 :]])).real
    normal = power + damping
    smoothed = smooth(power, size / pulse / _PRECONDITIONER_PULSES).astype(np.float32)
    inverse = 1 / (smoothed + damping + _PRECONDITIONER_FLOOR)

    def filtered(rows: Floats, gain: Floats) -> Floats:
        return fft.irfft(fft.rfft(rows, size), keep=count, gain=gain)

    residual = segments(baseline.samples[CORRELATED], first, count) / unit
    fitted, direction = np.zeros_like(residual), np.zeros_like(residual)
    before = np.ones(len(residual), np.float32)
    # The quieter the data, the closer the fit must be.
    for _ in range(int(np.clip(-_STEPS_A_DECADE * np.log10(np.median(damping) + 1e-12), *_STEPS))):
        scaled = support * filtered(residual * support, inverse)
        now = dot(residual, scaled)
        direction = scaled + (now / (before + 1e-20))[:, None] * direction
        pushed = filtered(direction, normal)
        stride = (now / (dot(direction, pushed) + 1e-20))[:, None]
        fitted += stride * direction
        residual, before = residual - stride * pushed, now
    np.put_along_axis(earth, first[:, None] + np.arange(count), fitted, axis=1)
    return earth


def _supported_spans(support: Floats, earliest: int, margin: int) -> tuple[Integers, int]:
    """Where each channel's span begins, and the one length that holds the arrivals of each."""
    late = support[:, earliest:]
    used = earliest + np.flatnonzero(late.max(axis=0) > _SUPPORTED)
    if not len(used):
        return np.zeros(len(support), int), 0
    start, stop = max(used[0] - margin, 0), min(used[-1] + margin, support.shape[1])
    # A faint channel has its best peak, at least.
    strong = late >= np.clip(late.max(axis=1, keepdims=True), TINY, _SUPPORTED)
    first = strong.argmax(axis=1)
    lengths = (strong.shape[1] - strong[:, ::-1].argmax(axis=1) - first) * strong.any(axis=1)
    count = int(min(lengths.max() + 4 * margin, stop - start))
    return np.clip(earliest + first - 2 * margin, start, stop - count), count
