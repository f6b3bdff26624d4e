"""The corridor stack's weights and wavelet, and the reflectors in it."""

import numpy as np
from scipy import optimize

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.imaging.wavefields import band_shape
from sweepwatch.monitor.geophysics.spectra import ramp

# Chosen, and tried on synthetic records only.
WIDTH_S = 0.1  # of two-way time after each first break
LOOK_AHEAD_S = 0.15  # beyond the deepest level
_TAPER_PERIODS = 2  # at each edge of the corridor
_MIN_FOLD = 0.2  # of the largest; with less, the stack fades out
_MAX_REFLECTORS = 12
_MIN_REFLECTOR_SIGMAS = 4
_MIN_REFLECTOR_SHARE = 0.25  # of the stack's peak
_LOBE_PERIODS, _LOBE_SHARE = 2, 0.5  # this near a spike, less than this of it is its own side lobe
_SPIKE_DAMPING = 0.1  # it keeps two close spikes from growing against each other
_MAX_EVALUATIONS = 30  # in one fit

# The wavelet is tabulated out to 30 units of time, and is zero beyond. Chosen to be ample.
_TABLE_UNITS, _TABLE_LAGS, _TABLE_FREQUENCIES = 30, 2000, 100
_UNITS_PER_INVERSE_BANDWIDTH = 3


def stack_weights(
    times_s: Floats, starts_s: Floats, level_weights: Floats, period_s: float
) -> Floats:
    """Level × two-way time: the weights of the outside corridor, which starts at `starts_s`.

    Just after a level's first break there are no multiples yet. Below the deepest level, the
    deepest corridors are extended to look ahead.
    """
    after_s = times_s - starts_s[:, None]
    ends_s = np.minimum(times_s, starts_s[-1]) - starts_s[:, None]
    taper_s = _TAPER_PERIODS * period_s
    weights = ramp(after_s / taper_s) * ramp((WIDTH_S - ends_s) / taper_s)
    weights *= level_weights[:, None]
    fold = weights.sum(axis=0)
    return np.asarray(weights / np.maximum(fold, _MIN_FOLD * fold.max()))


def corridor_wavelet(lags_s: Floats, band_hz: tuple[float, float]) -> Floats:
    """The zero-phase wavelet that a reflector has in the stack, with a peak of 1."""
    frequencies_hz = np.linspace(*band_hz, _TABLE_FREQUENCIES)
    shape, known_s = band_shape(frequencies_hz, band_hz), np.linspace(0, _TABLE_UNITS, _TABLE_LAGS)
    known_s /= np.ptp(band_hz) * _UNITS_PER_INVERSE_BANDWIDTH
    values = np.cos(2 * np.pi * np.outer(known_s, frequencies_hz)) @ shape / shape.sum()
    return np.asarray(np.interp(np.abs(lags_s), known_s, values, right=0))


def fit_reflectors(
    times_s: Floats, stack: Floats, sigma: Floats, band_hz: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Fit a corridor stack with a few spikes: c(t) = Σ rₖ w(t − tₖ), for the wavelet w.

    A spike is added at the largest residual that is over four standard deviations and a quarter of
    the stack's peak, and is no side lobe that stretch or attenuation has left beside a stronger
    one. All are then fitted again together, because a thin bed's two overlap.

    Parameters
    ----------
    times_s, stack, sigma
        Two-way times, and the stack and its standard deviation there.
    band_hz
        The stack's band.

    Returns
    -------
    times_s, amplitudes
        Of up to 12 reflectors, from the top. An amplitude is a share of the direct wave.
    """
    period_s = 1 / band_hz[1]
    lags_s = np.linspace(0, _TABLE_UNITS * period_s, _TABLE_LAGS)
    wavelet = corridor_wavelet(lags_s, band_hz)

    def misfit(spikes: Floats) -> Floats:
        at_s, amplitudes = spikes.reshape(2, -1)
        pulses = np.interp(np.abs(times_s[:, None] - at_s), lags_s, wavelet, right=0)
        return np.append(pulses @ amplitudes - stack, _SPIKE_DAMPING * amplitudes)

    floor = np.maximum(_MIN_REFLECTOR_SIGMAS * sigma, _MIN_REFLECTOR_SHARE * np.abs(stack).max())
    spikes, residual = np.zeros((2, 0)), stack
    while spikes.shape[1] < _MAX_REFLECTORS:
        is_near = np.abs(times_s[:, None] - spikes[0]) < _LOBE_PERIODS * period_s
        lobes = _LOBE_SHARE * (is_near * np.abs(spikes[1])).max(axis=1, initial=0)
        candidates = np.abs(residual) * (np.abs(residual) > np.maximum(floor, lobes))
        if not candidates[peak := candidates.argmax()]:
            break
        spikes = np.column_stack([spikes, (times_s[peak], residual[peak])])
        scale = np.repeat([period_s, abs(residual[peak])], spikes.shape[1])
        fit = optimize.least_squares(
            misfit, spikes.ravel(), x_scale=scale, max_nfev=_MAX_EVALUATIONS
        )
        spikes, residual = fit.x.reshape(2, -1), -fit.fun[: len(times_s)]
    at_s, amplitudes = spikes[:, spikes[0].argsort()]
    return at_s, amplitudes
