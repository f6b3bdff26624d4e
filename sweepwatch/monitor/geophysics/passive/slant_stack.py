"""Pulses that climb a well with straight moveout: found by slant stack, and timed on each level."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, refine_peaks, segments

# Derived: the envelope of Gaussian noise has a Rayleigh distribution, of median √(2 ln 2) σ.
_ENVELOPE_MEDIAN_SIGMAS = 1.177

# Detection.
# Derived: between trial slownesses, across the array. It errs by under 0.1 cycle at 100 Hz.
_MOVEOUT_STEP_S = 1.5e-3
# Derived: a Rayleigh envelope passes 5 times its median with the probability 2⁻²⁵.
_LEAST_SNR = 5.0  # of the stack's envelope
# Chosen on synthetic records.
_LEAST_POWER = 4  # of the array, over its median; a quieter window is not stacked
_LEAST_SEMBLANCE = 0.5
_LEAST_APART_S = 0.08
_WIDTH_LEVEL = 0.25  # of the envelope's height
_NARROWEST_SAMPLES, _WIDEST_S = 2, 0.25

# Timing. Chosen on synthetic records.
_GATE_WIDTHS, _GATE_MARGIN_SAMPLES = 0.85, 2  # make the gate's half-width
_TAPER_SHARE, _LARGEST_STEP_SHARE = 0.4, 0.25  # of that half-width
_PADDING = 8  # the transform's least length, in half-widths
_ALIGNMENT_ROUNDS = 3
_AVERAGING_GAIN = 1.5  # of a whole pulse's phase over one sample's
_LOWEST_PEAK_HZ = 5
_LEAST_SIGMA_S = 2e-6

# A sudden start. Shares are of the largest extremum. Chosen on synthetic records.
_HALF_CYCLE_SHARE = 0.2
_FIRST_HALF_CYCLE_SHARE = 0.95
_ANTISYMMETRIC_SHARE = 0.85
_CREST_SHARE = 0.6

# The line fit. Chosen on synthetic records.
_REWEIGHTING_ROUNDS = 4
_OUTLIER_SIGMAS = 2.5
_NOMINAL_SIGMA = 0.01  # for values with no stated error; so small that their scatter decides


@dataclass(frozen=True)
class AlignedPulse:
    """Times are seconds into the traces. Each array has one value for each level."""

    times_s: Floats
    sigmas_s: Floats
    amplitudes: Floats
    peaks_hz: Floats
    correlation: Floats  # the coefficient with the stack
    half_width_s: float
    isolation: float  # its envelope's peak over the stack's RMS in the surrounding second
    sudden: bool  # then `times_s` are those of its first crest, and otherwise of its centre


@dataclass(frozen=True)
class HeightFit:
    """A straight line of any quantity against height. For times, the slope is a slowness."""

    at_bottom: float
    slope: float
    slope_sigma: float
    misfit: float  # RMS


def delay_and_sum(traces: Complexes, shifts: Floats) -> Complexes:
    """The mean of the rows, each moved `shifts` samples earlier, to the nearest sample."""
    count, total = traces.shape[1], np.zeros_like(traces[0])
    for row, shift in zip(traces, np.rint(shifts).astype(int).tolist(), strict=True):
        if abs(shift) < count:
            total[max(-shift, 0) : count - max(shift, 0)] += row[
                max(shift, 0) : count + min(shift, 0)
            ]
    total /= len(traces)
    return np.asarray(total)


def find_pulses(
    traces: Complexes, rate_hz: float, heights: Floats, slownesses: tuple[float, float], core: slice
) -> list[AlignedPulse]:
    """Find upgoing pulses as the peaks of a slant stack (a vespagram), and time each on each level.

        B(t, p) = | meanᵢ aᵢ(t + p·hᵢ) |

    Parameters
    ----------
    traces
        aᵢ: level × time, analytic, in units of each level's noise.
    rate_hz
        Their sample rate, about 1,000.
    heights
        hᵢ, above the deepest level, in metres. Where the spacing is not known, in levels.
    slownesses
        The least and greatest p, in seconds per unit of height: 1/7,500 to 1/3,300 s/m for casing.
    core
        The samples to search. The rest are context.

    References
    ----------
    Rost and Thomas (2002), Array seismology: methods and applications, Reviews of Geophysics 40,
    1008. St-Onge (2013), §2.4, applies it to casing waves.
    """
    step = _MOVEOUT_STEP_S / heights.max()
    trials = np.arange(slownesses[0], slownesses[1] + step, step)
    reach = round((slownesses[1] * heights.max() + 2 * _LEAST_APART_S) * rate_hz)
    first = max(core.start - round(2 * _LEAST_APART_S * rate_hz), 0)
    part = traces[:, first : core.stop + reach]
    power = (np.abs(traces) ** 2).mean(axis=0)
    if power[first : core.stop + reach].max() < _LEAST_POWER * np.median(power):
        return []
    moveouts = np.outer(trials, heights) * rate_hz
    beams = np.array([np.abs(delay_and_sum(part, moveout)) for moveout in moveouts])
    best, strongest = beams.argmax(axis=0), beams.max(axis=0)
    floor = np.median(np.abs(delay_and_sum(traces, moveouts[len(moveouts) // 2])))
    apart = round(_LEAST_APART_S * rate_hz)
    maxima = strongest == ndimage.maximum_filter1d(strongest, 2 * apart + 1)
    found = []
    for at in np.flatnonzero(maxima & (strongest > _LEAST_SNR * floor)):
        if core.start <= first + at < core.stop and 0 < best[at] < len(trials) - 1:
            pulse = align_pulse(traces, rate_hz, first + int(at), moveouts[best[at]])
            found += [pulse] if pulse else []
    return found


def align_pulse(traces: Complexes, rate_hz: float, at: int, moveout: Floats) -> AlignedPulse | None:
    """Time one pulse on each level by its phase against the stack of all levels.

    With Cᵢ the cross-spectrum of level i and the stack, each round moves the level's gate by

        δtᵢ = −Σ ω·Im Cᵢ / Σ ω²·|Cᵢ|.

    A time's standard error is about 1 / (2π·f·SNR), for a dominant frequency f.

    Use this for the moveout of one arrival across an array. The time-lapse estimators in `active`
    and `imaging` compare a trace with its own baseline. Here there is no baseline: the reference is
    made from the levels, and changes as they are aligned.

    Parameters
    ----------
    traces, rate_hz
        As for `find_pulses`.
    at
        The sample at which the pulse passes the deepest level.
    moveout
        A first guess at each level's delay, in samples, good to a fraction of a cycle.

    Returns
    -------
    None if the pulse is too long, or the levels are too unlike.
    """
    beam = np.abs(delay_and_sum(traces, moveout))
    width = _width(beam, at, round(rate_hz))
    if not _NARROWEST_SAMPLES < width <= _WIDEST_S * rate_hz:
        return None
    half, half_second = round(_GATE_WIDTHS * width) + _GATE_MARGIN_SAMPLES, round(rate_hz / 2)
    around = np.r_[beam[max(at - half_second, 0) : max(at - half, 0)], 0.0]
    around = np.r_[around, beam[at + half : at + half_second]]
    lags, size = at + moveout, fft.next_fast_len(max(_PADDING * half, half_second))
    omega = 2 * np.pi * fft.rfftfreq(size)
    offsets, largest_step = np.arange(-half - 1, half + 2), _LARGEST_STEP_SHARE * half
    for _ in range(_ALIGNMENT_ROUNDS):
        whole = np.rint(lags).astype(int)
        taper = ramp((half - np.abs(offsets - (lags - whole)[:, None])) / (_TAPER_SHARE * half))
        cut = segments(traces.real, whole + offsets[0], len(offsets)) * taper
        spectra = fft.rfft(cut, size) * np.exp(1j * np.outer(lags - whole, omega))
        energy = (np.abs(spectra) ** 2).sum(axis=1) + TINY
        template = (spectra / np.sqrt(energy)[:, None]).mean(axis=0)
        cross = spectra * template.conj()
        curvature = (np.abs(cross) * omega**2).sum(axis=1) + TINY
        step = (cross.imag * omega).sum(axis=1) / curvature
        lags = lags - np.clip(step, -largest_step, largest_step)
    semblance = (np.abs(template) ** 2).sum()
    if semblance < _LEAST_SEMBLANCE:
        return None
    power = np.abs(spectra) ** 2
    peaks_hz = refine_peaks(power, power.argmax(axis=1)) * rate_hz / size
    envelopes = np.abs(traces)
    amplitudes = segments(envelopes, whole - 1, 3).max(axis=1)
    noise = np.median(envelopes[:, ::4], axis=1) / _ENVELOPE_MEDIAN_SIGMAS
    peak_omega = 2 * np.pi * np.maximum(peaks_hz, _LOWEST_PEAK_HZ)
    sigmas_s = noise / (amplitudes + TINY) / peak_omega / _AVERAGING_GAIN
    deeper_half = fft.irfft(spectra[len(lags) // 2 :].sum(axis=0), size)[: len(offsets)]
    if sign := _first_motion(deeper_half):
        wavelets = sign * fft.irfft(spectra, size)
        high = wavelets > _CREST_SHARE * wavelets.max(axis=1, keepdims=True)
        crests = high[:, :-1] & (np.diff(wavelets) < 0)
        lags = lags + offsets[0] + refine_peaks(wavelets, crests.argmax(axis=1))
    return AlignedPulse(
        times_s=lags / rate_hz,
        sigmas_s=np.hypot(sigmas_s, _LEAST_SIGMA_S),
        amplitudes=amplitudes,
        peaks_hz=peaks_hz,
        correlation=cross.real.sum(axis=1) / np.sqrt(energy * semblance + TINY),
        half_width_s=half / rate_hz,
        isolation=float(beam[at] / np.sqrt(np.mean(around**2) + TINY)),
        sudden=bool(sign),
    )


def fit_line(heights: Floats, values: Floats, sigmas: Floats | float = _NOMINAL_SIGMA) -> HeightFit:
    """Iteratively reweighted least squares, in which a level far off the line counts for less.

    The slope's standard error grows with the reduced χ² where that is above 1.
    """
    weights = np.broadcast_to(sigmas, len(values)) ** -2.0
    for _ in range(_REWEIGHTING_ROUNDS):
        centred = heights - np.average(heights, weights=weights)
        leverage = (weights * centred**2).sum()
        slope = (weights * centred * values).sum() / leverage
        at_bottom = np.average(values - slope * heights, weights=weights)
        errors = values - at_bottom - slope * heights
        reduced_chi2 = (weights * errors**2).sum() / (len(heights) - 2)
        limit = max(_OUTLIER_SIGMAS * np.median(np.abs(errors) / sigmas), _OUTLIER_SIGMAS)
        weights = sigmas**-2.0 / np.maximum(np.abs(errors) / sigmas / limit, 1) ** 2
    misfit = np.sqrt(np.average(errors**2, weights=weights))
    sigma = np.sqrt(max(reduced_chi2, 1) / leverage)
    return HeightFit(float(at_bottom), float(slope), float(sigma), float(misfit))


def _first_motion(wavelet: Floats) -> int:
    """The sign of the first half-cycle, if that is the largest and smaller ones follow. Else 0."""
    size = np.abs(wavelet)
    extrema, _ = signal.find_peaks(size, _HALF_CYCLE_SHARE * size.max())
    if len(extrema) < 2 or size[extrema[0]] < _FIRST_HALF_CYCLE_SHARE * size.max():
        return 0
    antisymmetric = len(extrema) == 2 and size[extrema[1]] > _ANTISYMMETRIC_SHARE * size[extrema[0]]
    return 0 if antisymmetric else int(np.sign(wavelet[extrema[0]]))


def _width(envelope: Floats, at: int, reach: int) -> int:
    """In samples, part of the way up from the higher of the lows on either side."""
    sides = envelope[at::-1][:reach], envelope[at:][:reach]
    level = _WIDTH_LEVEL * envelope[at] + (1 - _WIDTH_LEVEL) * max(side.min() for side in sides)
    return sum(int((side <= level).argmax()) for side in sides) - 1
