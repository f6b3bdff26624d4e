"""Matched-filter refinement of a swept time shift.

Most of an orbital sweep's timing information lies just below its top, where a sweep that goes up
and down has deep notches. Deconvolution is exact there but amplifies noise. The plain correlation,
which is the matched filter, does not. So an impulse response G is fitted to the baseline, and each
shot's correlation is timed against G |P|², what G predicts for that shot's own pilot P. The shift
is the monitor's time less the baseline's.

For one dominant arrival s(t) in white noise of variance σ² a sample, this comes near the
Cramér–Rao bound, var τ = σ² / Σ (ds/dt)². Elsewhere it is not applied.
"""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.arrivals import noise_rms
from sweepwatch.monitor.geophysics.active.echoes import time_among_echoes
from sweepwatch.monitor.geophysics.active.gather import CORRELATED, Gather
from sweepwatch.monitor.geophysics.active.hum import leftover_hum
from sweepwatch.monitor.geophysics.active.response import (
    arrival_support,
    fit_response,
    response_damping,
)
from sweepwatch.monitor.geophysics.active.weights import SpectralModel, resample
from sweepwatch.monitor.geophysics.active.windows import Windows
from sweepwatch.monitor.geophysics.spectra import (
    TINY,
    advance,
    dot,
    envelope,
    power_of,
    ramp,
    refine_peaks,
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
_LEAST_KEPT = 1e-6


@dataclass(frozen=True)
class _Correlation:
    """A gather's correlation and what the earth predicts of it, as spectra of the cut."""

    observed: Complexes
    predicted: Complexes
    noise_gain: Floats
    top_power: Floats
    kept: Floats  # the share of the sweep's power that was not muted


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

        damping = response_damping(baseline, noise, inside, dot(weights, weights))
        support = arrival_support(traces, noise[:, None], pulse)
        earth = fit_response(
            baseline, baseline.samples[CORRELATED] / self._unit, support, damping, pulse
        )
        arrival = windows.cut(earth)
        self._crowded = dot(arrival, arrival * weights) < _ALONE * dot(earth, earth)
        self._floor = self._crowded * (_LEAKAGE * pulse) ** 2
        self._slope = fft.rfft(arrival * weights) * (1j * windows.omega)
        self._earth = fft.rfft(earth, baseline.grid.fft_size)
        self._baseline = self._correlation(baseline)
        self._pulse = pulse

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
        monitor = self._correlation(model.pair.monitor)
        both = (self._baseline.kept + monitor.kept) / 2 + _LEAST_KEPT

        def phase(arrivals: Complexes) -> tuple[Floats, Floats]:
            product = kernel * arrivals
            slope = np.abs(product.imag @ omega) + 1e-15
            return -product.real.sum(axis=1) / slope, slope

        def timed(
            own: _Correlation, other: _Correlation, lag: Floats | None
        ) -> tuple[Floats, Floats]:
            # What was muted in one shot is of no use in the other.
            shared = other.kept / both
            moved = shared if lag is None else shared * advance(lag, len(omega), size)
            observed, slope = phase(own.observed * moved)
            spread = (noise * (own.noise_gain * shared**2)).sum(axis=1)
            return observed - phase(own.predicted * shared)[0], spread / slope**2

        baseline_lag, baseline_variance = timed(self._baseline, monitor, None)
        monitor_lag, monitor_variance = timed(monitor, self._baseline, lag)
        # A hold is one steady tone, in which the window's arrival cannot be told from any other.
        held = self._baseline.top_power + monitor.top_power > _HOLD
        applies = self._dominant & ~(held & self._crowded)
        variance = (monitor_variance + baseline_variance) * _MODEL_ERROR + self._floor
        step, variance = monitor_lag - baseline_lag, np.where(applies, variance, _NOT_APPLICABLE)
        if len(rows := np.flatnonzero(self._dominant & ~applies)):
            pair = (each.select(rows) for each in (model.pair.baseline, model.pair.monitor))
            baseline, later = (replace(g, samples=g.samples / self._unit[rows]) for g in pair)
            ambient = model.ambient_power(baseline.wavelets.shape[2]) * (unit / self._unit) ** 2
            arrival = (
                envelope(self._windows.cut(model.pair.baseline.traces)) * self._windows.weights
            )
            at = self._windows.first + refine_peaks(arrival, arrival.argmax(axis=1))
            step[rows], least, explained = time_among_echoes(
                baseline, later, at[rows], lag[rows], ambient[rows] + 1e-20, self._pulse
            )
            least = least * _MODEL_ERROR + self._floor[rows]
            variance[rows] = np.where(explained, least, _NOT_APPLICABLE)
        return step, variance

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
            gather.kept(len(self._windows.omega)),
        )


def refinement_share(step: Floats, variance: Floats, least: Floats) -> Floats:
    """1 while noise can explain the correction; 0 if it gains nothing or is another arrival's."""
    expected = np.sqrt(np.maximum(variance - least, _LEAST_STEP_VARIANCE * variance)) + TINY
    share = ramp((_REJECTED_SIGMAS - np.abs(step) / expected) / _FADING_SIGMAS)
    return np.where(least < _LEAST_GAIN * variance, share, 0)
