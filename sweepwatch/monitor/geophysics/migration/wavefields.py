"""From a well's matched traces to its upgoing P waves, with the soil's ringing taken out."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import fft, ndimage, sparse

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.monitor.geophysics.active.sections import Sections, gate_of
from sweepwatch.monitor.geophysics.migration.spread import WellSpread
from sweepwatch.monitor.geophysics.spectra import TINY, advance, mean_square, power_of, ramp

# Tuned on other full-wave earths than those of docs/validation.md. Times are in periods.
BANDWIDTH = 0.28  # of the pulse's Gaussian spectrum, as σ over its centre
_WAVELET_GATE = -3.0, 7.0, 2.0  # first, last and taper: it holds the soil's first multiples
_WATER_LEVEL = 0.03  # of the wavelet's peak amplitude
_DOWNGOING_WAVELENGTHS, _UPGOING_WAVELENGTHS = 1.3, 1.3  # how far along the well each mean reaches
_CLUTTER_LEVELS, _CLUTTER_PERIODS = 3, 3.0  # what its power is averaged over

REACH_PERIODS = 4  # past a sample, what deconvolution and the means mostly take from
_LEAST_NEIGHBOURS = 3  # that a mean reaches to each side, on a sparse string
_LEAST_NOISE = 1e-4  # of the direct wave, so that a noiseless record has weights too
_PULSE_REACH = 4  # of its σ in frequency, beyond which it has nothing


@dataclass(frozen=True)
class Upgoing:
    """Level × sample, as analytic signals, over the direct wave's peak. A lost level is zero."""

    live: Mask  # for each level
    recorded: Mask  # for each sample
    baseline: Complexes
    change: Complexes
    power: Floats  # the variance of all in `change` that is no upgoing P: noise, and weather
    noise: Complexes  # `change` at lags that hold no signal
    noise_power: Floats  # each level's variance there


def upgoing_waves(
    spread: WellSpread, rows: Integers, matched: Sections, span: slice
) -> Upgoing | None:
    """Deconvolve by the downgoing wave, and take that wave out. None if it was not recorded.

    The wavelet D is the mean direct wave of the reference levels, with its soil multiples, as the
    matched baseline has it today. Every trace is multiplied by G D* / (|D|² + ε²), which leaves the
    zero-phase Gaussian pulse G. The running mean along the direct wave's moveout is then
    subtracted. What a second mean, along a reflection's moveout, does not explain either is
    clutter: noise, and the shear waves and multiples that weather has changed.

    Parameters
    ----------
    rows, matched
        From `differential.match_well`.
    span
        The samples that are wanted, at `spread.rate_hz` from the time of the shot.
    """
    grid, period_s = matched.grid, spread.period_s
    stacking, live = _stacking(spread, rows, matched)
    if not (chosen := spread.wavelet_levels & live).any():
        return None
    ratio = Fraction(spread.rate_hz / grid.rate_hz).limit_denominator(1000)
    padded = max(grid.count, grid.lead + span.stop / ratio) + _WAVELET_GATE[1] * matched.period
    size = ratio.denominator * fft.next_fast_len(int(padded / ratio.denominator) + 1)
    cycles = fft.rfftfreq(size, 1 / (grid.rate_hz * period_s))  # in a period

    def moved(spectra: Complexes, earlier_s: Floats) -> Complexes:
        return spectra * advance(earlier_s * grid.rate_hz, spectra.shape[1], size)

    baseline = fft.rfft(stacking @ matched.baseline, size)
    change = fft.rfft(stacking @ matched.monitor, size) - baseline
    arrival = np.median((stacking != 0)[chosen] @ matched.direct / (stacking != 0)[chosen].sum(1))
    arrival -= np.median(spread.direct_s[chosen]) * grid.rate_hz
    periods = ((np.arange(size) - arrival + size / 2) % size - size / 2) / (period_s * grid.rate_hz)
    wavelet = fft.irfft(moved(baseline[chosen], spread.direct_s[chosen]).mean(axis=0), size)
    inverse = _inverse(fft.rfft(wavelet * gate_of(periods, *_WAVELET_GATE)), cycles)
    baseline, change = (each[:, : len(inverse)] * inverse for each in (baseline, change))

    def analytic(spectra: Complexes, samples: slice) -> Complexes:
        """The lags before the shot have wrapped round to the end."""
        traces = fft.ifft(spectra, int(size * ratio), norm="forward")
        return np.asarray(traces.take(np.arange(samples.start, samples.stop), 1, mode="wrap"))

    def less_mean(spectra: Complexes, times_s: Floats, mean: sparse.csr_array) -> Complexes:
        turn = moved(np.ones_like(spectra), times_s)
        return np.asarray(spectra - (mean @ (spectra * turn)) * turn.conj())

    quiet = slice(
        *(round((end - arrival) * ratio) for end in (matched.noise.start, matched.noise.stop))
    )
    weights = live * _even_weights(_variance(analytic(change, quiet)), live)
    downgoing = _running_mean(spread, weights, _DOWNGOING_WAVELENGTHS)
    baseline, change = (less_mean(each, spread.direct_s, downgoing) for each in (baseline, change))
    baseline[~live] = change[~live] = 0
    clutter = less_mean(
        change, spread.upgoing_s, _running_mean(spread, weights, _UPGOING_WAVELENGTHS)
    )

    noise = analytic(change, quiet)
    noise_power = _variance(noise)
    # The second mean took a share of the noise with it.
    kept = np.median((_variance(analytic(clutter, quiet)) / noise_power)[live])
    over = _CLUTTER_LEVELS, round(_CLUTTER_PERIODS * period_s * spread.rate_hz)
    excess = power_of(analytic(clutter, span)) / np.float32(2 * kept) - noise_power[:, None]
    excess = ndimage.uniform_filter(excess * weights[:, None], over)
    excess /= ndimage.uniform_filter1d(weights, _CLUTTER_LEVELS)[:, None] + np.float32(1e-6)
    power = noise_power[:, None] + np.maximum(excess, 0)
    recorded = np.arange(span.start, span.stop) < float((grid.count - arrival) * ratio)
    waves = analytic(baseline, span), analytic(change, span)
    return Upgoing(live, recorded, *waves, power, noise, noise_power)


def _stacking(
    spread: WellSpread, rows: Integers, matched: Sections
) -> tuple[sparse.csr_array, Mask]:
    """Level × row of `matched`, with less weight on noisy channels; and the live levels."""
    _, own, found = np.intersect1d(spread.channels, rows, return_indices=True)
    levels, count = spread.levels[own], len(spread.depths_m)
    quiet = matched.monitor[found, matched.noise] - matched.baseline[found, matched.noise]
    weights = _even_weights(mean_square(quiet) + TINY, levels >= 0) if len(own) else np.zeros(0)
    totals = np.bincount(levels, weights, count)
    weights = (weights * spread.polarities[levels] / totals[levels]).astype(np.float32)
    return sparse.csr_array((weights, (levels, found)), (count, len(rows))), totals > 0


def _even_weights(variances: Floats, live: Mask) -> Floats:
    """Inverse variances, but none above the median's: one quiet trace must not stand for all."""
    return np.minimum(np.median(variances[live]) / variances, 1).astype(np.float32)


def _variance(analytic: Complexes) -> Floats:
    return np.asarray(power_of(analytic).mean(axis=1) / 2 + np.float32(_LEAST_NOISE**2))


def _inverse(wavelet: Complexes, cycles: Floats) -> Complexes:
    """Up to the pulse's highest frequency. It makes the direct wave's spectrum sum to 1."""
    band = cycles < 1 + _PULSE_REACH * BANDWIDTH
    power = power_of(wavelet[band])
    gain = np.exp(-(((cycles[band] - 1) / BANDWIDTH) ** 2) / 2)
    gain /= power + _WATER_LEVEL**2 * power.max() + TINY
    return np.asarray(gain * wavelet[band].conj() / (gain @ power + TINY), np.complex64)


def _running_mean(spread: WellSpread, weights: Floats, wavelengths: float) -> sparse.csr_array:
    """Level × level."""
    steps_m = np.hypot(np.diff(spread.offsets_m), np.diff(spread.depths_m))
    along_m = np.append(0, steps_m.cumsum())
    step_m = np.median(steps_m)
    reach_m = wavelengths * float(spread.wavelength_m(float(np.median(spread.depths_m))))
    reach_m = max(reach_m, (_LEAST_NEIGHBOURS + 1) * step_m)
    near = np.arange(len(along_m))[:, None] + np.arange(-(most := int(reach_m / step_m)), most + 1)
    inside = (near >= 0) & (near < len(along_m))
    near *= inside
    shares = ramp(1 - np.abs(along_m[near] - along_m[:, None]) / reach_m) * weights[near] * inside
    shares = (shares / (shares.sum(axis=1, keepdims=True) + TINY)).astype(np.float32)
    starts = np.arange(len(near) + 1) * near.shape[1]
    return sparse.csr_array((shares.ravel(), near.ravel(), starts), (len(near), len(near)))
