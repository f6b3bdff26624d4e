"""Trigger discrimination: tells a seismic arrival from the other things that trigger an array."""

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.passive.conditioning import ConditionedWindow
from sweepwatch.monitor.geophysics.spectra import TINY

# Every value here was chosen on synthetic records.
_MARGIN_SAMPLES = 8
_AROUND_S = 0.3
_FEWEST_CHANNELS = 3  # to compare

# Electrical noise. A jump is the squared difference of two successive samples.
_FIRST_JUMP_SHARE = 0.15  # of a channel's largest
_WHITE_ROUGHNESS = 1.7  # the mean jump over the variance, which is 2 for white noise
_LEAST_BURST_RMS = 2  # over the noise's
_BURST_SPREAD_S, _BURST_SPREAD_SAMPLES, _BURST_CHANNEL_SHARE = 0.003, 3, 0.7
_ORDINARY_JUMP = 10  # over the median jump
_SPIKE_SPREAD_SAMPLES, _SPIKE_CHANNEL_SHARE = 1, 0.8
_SPIKE_ENERGY_SHARE = 0.85  # in the two largest jumps

# A machine switching on or off.
_SWITCH_POWER_RATIO = 10  # between the two sides
_SWITCH_PEAK_SHARE = 0.25

# An impulsive arrival.
_NOISE_QUANTILE, _NOISE_FACTOR = 0.25, 3
_SMOOTHING_CELLS = 3
_PEAK_HALF_WIDTH_S, _PEAK_ENERGY_SHARE = 0.03, 0.45
_ENERGY_QUANTILES = (0.05, 0.5, 0.95)
_COMPACT_S = 0.11
_DECAY_OVER_RISE = 1.8

# A coherent arrival.
_LONGEST_COHERENT_S = 0.6
_LEAST_CORRELATION = 0.7  # between neighbouring channels


def is_seismic(
    conditioned: ConditionedWindow,
    channels: Mask,
    powers: Floats,
    band: int,
    span: slice,
    cell: int,
) -> bool:
    """Whether a trigger is a wave: impulsive or coherent, and neither electrical nor a switch.

    These are rules of thumb, from no paper.

    Parameters
    ----------
    conditioned, channels
        The window, and which of its channels triggered.
    powers
        Band × triggered channel × cell, in units of the noise.
    band, span, cell
        The band in which it stands out most, the cells that it lasts, and the samples in a cell.
    """
    rate_hz = conditioned.window.rate_hz
    cell_s = cell / rate_hz
    first, stop = max(span.start * cell - _MARGIN_SAMPLES, 0), span.stop * cell + _MARGIN_SAMPLES
    samples = conditioned.data[channels, first:stop]
    if _is_electrical(samples, rate_hz) or _is_a_switch(powers, span, cell_s):
        return False
    brief = (span.stop - span.start) * cell_s < _LONGEST_COHERENT_S
    return _is_impulsive(powers[band], span, cell_s) or (brief and _is_coherent(samples))


def _is_electrical(samples: Floats, rate_hz: float) -> bool:
    """It reaches every channel at once, as a spike, a step or white noise."""
    if len(samples) < _FEWEST_CHANNELS:
        return False
    jumps = np.diff(samples, axis=1) ** 2
    first = (jumps > _FIRST_JUMP_SHARE * jumps.max(axis=1, keepdims=True)).argmax(axis=1)
    late = np.abs(first - np.median(first))
    # A wave that passed an anti-alias filter is smoother than white noise.
    roughness = np.median(jumps.sum(axis=1) / (samples.var(axis=1) * samples.shape[1] + TINY))
    white = roughness > _WHITE_ROUGHNESS and np.median(samples.std(axis=1)) > _LEAST_BURST_RMS
    spread = max(_BURST_SPREAD_S * rate_hz, _BURST_SPREAD_SAMPLES)
    if white and np.mean(late <= spread) >= _BURST_CHANNEL_SHARE:
        return True
    excess = np.maximum(jumps - _ORDINARY_JUMP * np.median(jumps, axis=1, keepdims=True), 0)
    share = np.sort(excess, axis=1)[:, -2:].sum(axis=1) / (excess.sum(axis=1) + TINY)
    at_once = np.mean(late <= _SPIKE_SPREAD_SAMPLES) >= _SPIKE_CHANNEL_SHARE
    return bool(at_once and np.median(share) > _SPIKE_ENERGY_SHARE)


def _is_a_switch(powers: Floats, span: slice, cell_s: float) -> bool:
    """The power stays high on one side of the trigger only."""
    total, reach = np.median(powers.sum(axis=0), axis=0), round(_AROUND_S / cell_s)
    sides = total[max(span.start - reach, 0) : span.start], total[span.stop : span.stop + reach]
    if min(map(len, sides)) < reach // 2:
        return False
    quiet, loud = sorted(np.median(side) for side in sides)
    return bool(
        loud > _SWITCH_POWER_RATIO * quiet and loud > _SWITCH_PEAK_SHARE * total[span].max()
    )


def _is_impulsive(powers: Floats, span: slice, cell_s: float) -> bool:
    """Its energy is brief, or at least rises suddenly and then decays."""
    reach = round(_AROUND_S / cell_s)
    part = powers[:, max(span.start - reach, 0) : span.stop + reach]
    noise = _NOISE_FACTOR * np.quantile(powers, _NOISE_QUANTILE, axis=1, keepdims=True)
    part = np.maximum(part - noise, 0)
    part = part / (part.sum(axis=1, keepdims=True) + TINY)
    part = ndimage.uniform_filter1d(part, _SMOOTHING_CELLS, axis=1)
    lags_s = (np.arange(part.shape[1]) - part.argmax(axis=1)[:, None]) * cell_s
    at_peak = (part * (np.abs(lags_s) < _PEAK_HALF_WIDTH_S)).sum(axis=1)
    cumulative = np.cumsum(part, axis=1)
    early, middle, late = ((cumulative < share).sum(axis=1) * cell_s for share in _ENERGY_QUANTILES)
    compact = np.median(at_peak) > _PEAK_ENERGY_SHARE or np.median(late - early) < _COMPACT_S
    return bool(compact or np.median(late - middle) > _DECAY_OVER_RISE * np.median(middle - early))


def _is_coherent(samples: Floats) -> bool:
    if len(samples) < _FEWEST_CHANNELS:
        return False
    spectra = fft.rfft(samples / (np.linalg.norm(samples, axis=1, keepdims=True) + TINY))
    correlations = np.abs(fft.irfft(spectra[1:] * spectra[:-1].conj(), samples.shape[1]))
    return bool(np.median(correlations.max(axis=1)) > _LEAST_CORRELATION)
