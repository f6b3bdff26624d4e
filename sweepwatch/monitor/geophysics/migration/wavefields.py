"""From a well's matched traces to its upgoing P waves, with the soil's ringing taken out."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import ndimage
from scipy.fft import ifft
from scipy.sparse import csr_array

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.sections import Sections, gate_of
from sweepwatch.monitor.geophysics.migration.spread import WellSpread
from sweepwatch.monitor.geophysics.spectra import TINY, advance, mean_square, power_of, ramp

# Tuned on other full-wave earths than those of docs/validation.md. Times are in periods.
BANDWIDTH = 0.28  # of the pulse's Gaussian spectrum, as σ over its centre
_WAVELET_GATE = -3.0, 7.0, 2.0  # first, last and taper: it holds the soil's first multiples
_WATER_LEVEL = 0.06  # of the wavelet's peak amplitude
_MEAN_WAVELENGTHS = 1.3  # how far along the well a running mean reaches, to each side
_CLUTTER_LEVELS, _CLUTTER_PERIODS = 5, 2.0  # what its power is averaged over
# The dip filter's bands: from and to, in cycles along the well for each P wavelength, and the power
# that is expected there over a level's noise. P is at ±1 at most, and S at about ±2.
_UPGOING_P, _DOWNGOING = (-1.5, -0.2, 3.0), (0.5, 3.0, 20.0)
_COHERENT_WAVELENGTHS = 4.0  # how far along the well such a wave stays alike
_DIP_LEVELS, _DIP_MARGIN = 128, 32  # filtered at once, and read to each side of them

REACH_PERIODS = 4  # past a sample, what deconvolution and the means mostly take from
_NOISE_PERIODS = 40  # give a level's variance to 15%, and a cell's to a few percent
_LEAST_NEIGHBOURS = 3  # that a mean reaches to each side, on a sparse string
_LEAST_NOISE = 1e-4  # of the direct wave, so that a noiseless record has weights too
_PULSE_REACH = 4  # of its σ in frequency, beyond which it has nothing


@dataclass(frozen=True)
class Upgoing:
    """Level × sample, as analytic signals, over the direct wave's peak. Ignore a lost level."""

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
    subtracted, and a dip filter takes out the other downgoing waves. What a second mean, along a
    reflection's moveout, does not explain either is clutter: noise, and the shear waves and
    multiples that weather has changed.

    Parameters
    ----------
    rows, matched
        From `differential.match_well`.
    span
        The samples that are wanted, at `spread.rate_hz` from the time of the shot.
    """
    matched, period_s = _with_less_noise(matched, spread.period_s), spread.period_s
    grid = matched.grid
    stacking, weights = _stacking(spread, rows, matched)
    live = weights > 0
    if not (chosen := spread.wavelet_levels & live).any():
        return None
    ratio = Fraction(spread.rate_hz / grid.rate_hz).limit_denominator(1000)
    padded = max(grid.count, grid.lead + span.stop / ratio) + _WAVELET_GATE[1] * matched.period
    size = ratio.denominator * fft.fast_size(int(padded / ratio.denominator) + 1)
    baseline = fft.rfft(stacking @ matched.baseline, size)
    change: Complexes = fft.rfft(stacking @ matched.monitor, size) - baseline

    members = (stacking != 0)[chosen]
    direct = spread.direct_s[chosen] * grid.rate_hz
    zero = float(np.median(members @ matched.direct / members.sum(axis=1) - direct))
    periods = ((np.arange(size) - zero + size / 2) % size - size / 2) / (period_s * grid.rate_hz)
    wavelet = fft.irfft((baseline[chosen] * advance(direct, size // 2 + 1, size)).mean(axis=0))
    cycles = np.arange(size // 2 + 1) * (grid.rate_hz * period_s / size)  # in a period
    inverse = _inverse(fft.rfft(wavelet * gate_of(periods, *_WAVELET_GATE)), cycles)

    mean = _running_mean(spread, weights)
    down, up = (
        advance(times_s * grid.rate_hz, len(inverse), size)
        for times_s in (spread.direct_s, spread.upgoing_s)
    )

    def less_mean(spectra: Complexes, moveout: Complexes) -> Complexes:
        return np.asarray(spectra - (mean @ (spectra * moveout)) * moveout.conj())

    both = [less_mean(u[:, : len(inverse)] * inverse, down) for u in (baseline, change)]
    baseline, change = np.hsplit(_less_downgoing(spread, weights, np.hstack(both)), 2)
    # The lags before the shot have wrapped round to the end.
    first, stop = (round((end - zero) * ratio) for end in (matched.noise.start, matched.noise.stop))
    wanted = np.r_[span, first:stop]
    (baseline, _), (change, noise), (clutter, quiet_clutter) = (
        np.hsplit(
            ifft(each, int(size * ratio), norm="forward").take(wanted, 1, mode="wrap"),
            [span.stop - span.start],
        )
        for each in (baseline, change, less_mean(change, up))
    )
    noise_power = _variance(noise)
    # The second mean took a share of the noise with it.
    kept = np.median((_variance(quiet_clutter) / noise_power)[live])
    excess = power_of(clutter) / np.float32(2 * kept) - noise_power[:, None]
    over = _CLUTTER_LEVELS, round(_CLUTTER_PERIODS * period_s * spread.rate_hz)
    excess = ndimage.uniform_filter(excess * weights[:, None], over)
    excess /= ndimage.uniform_filter1d(weights, _CLUTTER_LEVELS)[:, None] + np.float32(1e-6)
    power = noise_power[:, None] + np.maximum(excess, 0)
    recorded = np.arange(span.start, span.stop) < (grid.count - zero) * float(ratio)
    return Upgoing(live, recorded, baseline, change, power, noise, noise_power)


def _with_less_noise(matched: Sections, period_s: float) -> Sections:
    """Without the earliest of its lags of noise, which would only cost time."""
    grid, noise = matched.grid, matched.noise
    cut = max(noise.stop - round(_NOISE_PERIODS * period_s * grid.rate_hz), noise.start)
    return replace(
        matched,
        grid=replace(grid, lead=grid.lead - cut, count=grid.count - cut),
        baseline=matched.baseline[:, cut:],
        monitor=matched.monitor[:, cut:],
        direct=matched.direct - cut,
        noise=slice(0, noise.stop - cut),
    )


def _stacking(spread: WellSpread, rows: Integers, matched: Sections) -> tuple[csr_array, Floats]:
    """Level × row of `matched`, with less weight on noisy channels; and each level's weight."""
    _, own, found = np.intersect1d(spread.channels, rows, return_indices=True)
    levels, count = spread.levels[own], len(spread.depths_m)
    quiet = matched.monitor[found, matched.noise] - matched.baseline[found, matched.noise]
    weights = _at_most_usual(1 / (mean_square(quiet) + TINY))
    totals = np.bincount(levels, weights, count).astype(float)
    shares = (weights * spread.polarities[levels] / totals[levels]).astype(np.float32)
    return csr_array((shares, (levels, found)), (count, len(rows))), _at_most_usual(totals)


def _at_most_usual(weights: Floats) -> Floats:
    """Over their median, and none above 1: one quiet trace must not stand for all."""
    usual = np.median(weights[weights > 0]) if weights.any() else 1
    return np.minimum(weights / usual, 1).astype(np.float32)


def _variance(analytic: Complexes) -> Floats:
    return np.asarray(power_of(analytic).mean(axis=1) / 2 + np.float32(_LEAST_NOISE**2))


def _inverse(wavelet: Complexes, cycles: Floats) -> Complexes:
    """Up to the pulse's highest frequency. It makes the direct wave's spectrum sum to 1."""
    band = cycles < 1 + _PULSE_REACH * BANDWIDTH
    power = power_of(wavelet[band])
    gain = np.exp(-(((cycles[band] - 1) / BANDWIDTH) ** 2) / 2)
    gain /= power + _WATER_LEVEL**2 * power.max() + TINY
    return np.asarray(gain * wavelet[band].conj() / (gain @ power + TINY), np.complex64)


def _less_downgoing(spread: WellSpread, weights: Floats, spectra: Complexes) -> Complexes:
    """Subtract their Wiener estimate, D (D + U + N)⁻¹ u, from level × positive frequency.

    D and U are the covariances between levels of waves in the two bands, and N is the noise's.
    Unlike an f-k filter, it does not ring at a lost level or at the ends of the well.
    """
    along = spread.along_m / spread.usual_wavelength_m
    first, last, power = _DOWNGOING
    # On a sparse string, a steep downgoing wave is aliased onto the upgoing ones.
    last = min(last, 1 / float(np.median(np.diff(along))) + _UPGOING_P[0] - first)
    if last <= first:
        return spectra

    def covariance(apart: Floats, low: float, high: float, power: float) -> Complexes:
        alike = np.exp(-((apart / _COHERENT_WAVELENGTHS) ** 2) - 1j * np.pi * (low + high) * apart)
        return np.asarray(power * np.sinc((high - low) * apart) * alike)

    left = spectra.copy()
    for top in range(0, len(along), _DIP_LEVELS):
        near = slice(max(top - _DIP_MARGIN, 0), top + _DIP_LEVELS + _DIP_MARGIN)
        apart = (along[near, None] - along[near]).astype(np.float32)
        down, roots = covariance(apart, first, last, power), np.sqrt(weights[near])[:, None]
        every = roots * (down + covariance(apart, *_UPGOING_P)) * roots.T
        own = down[:, top - near.start :][:, :_DIP_LEVELS]
        estimate = roots * np.linalg.solve(
            every + np.eye(len(every), dtype=np.float32), roots * own
        )
        left[top : top + _DIP_LEVELS] -= estimate.conj().T @ spectra[near]
    return left


def _running_mean(spread: WellSpread, weights: Floats) -> csr_array:
    """Level × level."""
    along_m = spread.along_m
    step_m = float(np.median(np.diff(along_m)))
    reach_m = max(_MEAN_WAVELENGTHS * spread.usual_wavelength_m, (_LEAST_NEIGHBOURS + 1) * step_m)
    near = np.arange(len(along_m))[:, None] + np.arange(-(most := int(reach_m / step_m)), most + 1)
    inside = (near >= 0) & (near < len(along_m))
    near *= inside
    shares = ramp(1 - np.abs(along_m[near] - along_m[:, None]) / reach_m) * weights[near] * inside
    shares = (shares / (shares.sum(axis=1, keepdims=True) + TINY)).astype(np.float32)
    starts = np.arange(len(near) + 1) * near.shape[1]
    return csr_array((shares.ravel(), near.ravel(), starts), (len(near), len(near)))
