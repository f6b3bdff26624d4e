"""Pulses that climb a well with straight moveout, found by slant stack."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, refine_peaks, segments

_LEAST_SEMBLANCE = 0.5
_LEAST_SNR = 5.0  # of the stack's envelope, over its own median
_LONGEST_S = 0.25
_APART_S = 0.08


@dataclass(frozen=True)
class Pulse:
    """Times are seconds into the traces. Each array has one value for each level."""

    times_s: Floats
    sigmas_s: Floats
    amplitudes: Floats
    peaks_hz: Floats
    likeness: Floats  # correlation with the stack
    half_width_s: float
    isolation: float  # its envelope's peak over the stack's RMS in the surrounding second
    sudden: bool  # then `times_s` are those of its first crest, and otherwise of its centre


@dataclass(frozen=True)
class Line:
    """Of any quantity against height. For times, the slope is a slowness."""

    at_bottom: float
    slope: float
    slope_sigma: float
    misfit: float  # RMS


def stack(traces: Complexes, shifts: Floats) -> Complexes:
    """The mean of the rows, each moved `shifts` samples earlier."""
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
) -> list[Pulse]:
    """`traces` are analytic, and `heights` are above the deepest level. Only `core` is searched."""
    step = 1.5e-3 / heights.max()
    trials = np.arange(slownesses[0], slownesses[1] + step, step)
    reach = round((slownesses[1] * heights.max() + 2 * _APART_S) * rate_hz)
    first = max(core.start - round(2 * _APART_S * rate_hz), 0)
    part = traces[:, first : core.stop + reach]
    power = (np.abs(traces) ** 2).mean(axis=0)
    if power[first : core.stop + reach].max() < 4 * np.median(power):
        return []
    moves = np.outer(trials, heights) * rate_hz
    beams = np.array([np.abs(stack(part, move)) for move in moves])
    best, strongest = beams.argmax(axis=0), beams.max(axis=0)
    floor = np.median(np.abs(stack(traces, moves[len(moves) // 2])))
    tops = strongest == ndimage.maximum_filter1d(strongest, 2 * round(_APART_S * rate_hz) + 1)
    found = []
    for at in np.flatnonzero(tops & (strongest > _LEAST_SNR * floor)):
        if core.start <= first + at < core.stop and 0 < best[at] < len(trials) - 1:
            pulse = _measure(traces, rate_hz, first + int(at), moves[best[at]])
            found += [pulse] if pulse else []
    return found


def fit_line(heights: Floats, values: Floats, sigmas: Floats | float = 0.01) -> Line:
    """Weighted least squares, in which a level far off the line counts for less."""
    weights = np.broadcast_to(sigmas, len(values)) ** -2.0
    for _ in range(4):
        centred = heights - np.average(heights, weights=weights)
        leverage = (weights * centred**2).sum()
        slope = (weights * centred * values).sum() / leverage
        at_bottom = np.average(values - slope * heights, weights=weights)
        errors = values - at_bottom - slope * heights
        scatter = (weights * errors**2).sum() / (len(heights) - 2)
        usual = max(2.5 * np.median(np.abs(errors) / sigmas), 2.5)
        weights = sigmas**-2.0 / np.maximum(np.abs(errors) / sigmas / usual, 1) ** 2
    misfit = np.sqrt(np.average(errors**2, weights=weights))
    sigma = np.sqrt(max(scatter, 1) / leverage)
    return Line(float(at_bottom), float(slope), float(sigma), float(misfit))


def _measure(traces: Complexes, rate_hz: float, at: int, moves: Floats) -> Pulse | None:
    beam = np.abs(stack(traces, moves))
    width = _width(beam, at, round(rate_hz))
    if not 2 < width <= _LONGEST_S * rate_hz:
        return None
    half = round(0.85 * width) + 2
    around = np.r_[beam[max(at - round(rate_hz / 2), 0) : max(at - half, 0)], 0.0]
    around = np.r_[around, beam[at + half : at + round(rate_hz / 2)]]
    lags, size = at + moves, fft.next_fast_len(max(8 * half, round(rate_hz / 2)))
    omega = 2 * np.pi * fft.rfftfreq(size)
    offsets = np.arange(-half - 1, half + 2)
    for _ in range(3):
        whole = np.rint(lags).astype(int)
        taper = ramp((half - np.abs(offsets - (lags - whole)[:, None])) / (0.4 * half))
        cut = segments(traces.real, whole + offsets[0], len(offsets)) * taper
        spectra = fft.rfft(cut, size) * np.exp(1j * np.outer(lags - whole, omega))
        energy = (np.abs(spectra) ** 2).sum(axis=1) + TINY
        template = (spectra / np.sqrt(energy)[:, None]).mean(axis=0)
        cross = spectra * template.conj()
        weights = np.abs(cross)
        curvature = (weights * omega**2).sum(axis=1) + TINY
        lags = lags - np.clip((cross.imag * omega).sum(axis=1) / curvature, -half / 4, half / 4)
    likeness = cross.real.sum(axis=1) / np.sqrt(energy * (np.abs(template) ** 2).sum() + TINY)
    if (np.abs(template) ** 2).sum() < _LEAST_SEMBLANCE:
        return None
    power = np.abs(spectra) ** 2
    peaks_hz = refine_peaks(power, power.argmax(axis=1)) * rate_hz / size
    envelopes = np.abs(traces)
    amplitudes = segments(envelopes, whole - 1, 3).max(axis=1)
    noise = np.median(envelopes[:, ::4], axis=1) / 1.177
    sigmas_s = noise / (amplitudes + TINY) / (2 * np.pi * np.maximum(peaks_hz, 5)) / 1.5
    isolation = beam[at] / np.sqrt(np.mean(around**2) + TINY)
    upper = fft.irfft(spectra[len(lags) // 2 :].sum(axis=0), size)[: len(offsets)]
    if sign := _sudden_start(upper):
        swings = sign * fft.irfft(spectra, size)
        crests = (swings > 0.6 * swings.max(axis=1, keepdims=True))[:, :-1] & (np.diff(swings) < 0)
        lags = lags + offsets[0] + refine_peaks(swings, crests.argmax(axis=1))
    return Pulse(
        *(lags / rate_hz, np.hypot(sigmas_s, 2e-6), amplitudes, peaks_hz, likeness),
        *(half / rate_hz, float(isolation), bool(sign)),
    )


def _sudden_start(wavelet: Floats) -> int:
    """The sign of the first swing, if that is the largest and smaller ones follow. Otherwise 0."""
    size = np.abs(wavelet)
    swings, _ = signal.find_peaks(size, 0.2 * size.max())
    if len(swings) < 2 or size[swings[0]] < 0.95 * size.max():
        return 0
    antisymmetric = len(swings) == 2 and size[swings[1]] > 0.85 * size[swings[0]]
    return 0 if antisymmetric else int(np.sign(wavelet[swings[0]]))


def _width(envelope: Floats, at: int, reach: int) -> int:
    """In samples, a quarter of the way up from the higher of the lows on either side."""
    sides = envelope[at::-1][:reach], envelope[at:][:reach]
    level = 0.25 * envelope[at] + 0.75 * max(side.min() for side in sides)
    return sum(int((side <= level).argmax()) for side in sides) - 1
