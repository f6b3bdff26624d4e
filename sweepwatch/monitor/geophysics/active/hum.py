"""Remove mains hum and other steady lines from a shot without notching the signal."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweepwatch.arrays import Floats
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import DECONVOLVED, Gather, LagGrid, noise_span
from sweepwatch.monitor.geophysics.active.weights import resample
from sweepwatch.monitor.geophysics.spectra import (
    TINY,
    dot,
    mean_square,
    peak_amplitude,
    refine_peaks,
    segments,
    smooth,
)
from sweepwatch.quality import Quality

_MAINS_HZ = sorted({mains * order for mains in (50, 60) for order in range(1, 7)})
_MAINS_WANDER = 0.01  # of its frequency: what EN 50160 allows a grid, nearly all the time
_ORDERS = 3  # polynomial envelopes follow the mains as its frequency wanders
# Finding lines (tuned, where no reason is given).
_MOST_LINES = 8
_SAMPLED_CHANNELS = 16
_PROMINENCE = 25.0  # over the median power nearby; noise passes it once in 10⁷ bins
_SHARED_PROMINENCE, _SHARING_EXPONENT = 2.5, 0.75  # what that falls to, with many channels
_FAINTEST = 4e-4  # of a trace's peak; below it, side lobes would pass for lines
_OUT_OF_BAND, _IN_BAND_QUANTILE = 1e-3, 0.9  # of the noise gain
_STEADY = 0.6  # the weaker half's amplitude over the stronger's
_MOST_VOTE = 100  # no one channel sets a line's frequency
_PADDING = 4  # bins to one of the unpadded transform
_LINE_BINS = 20  # to each side: a Hann window's main lobe and first side lobes
# Fitting them.
_PIECES = 24
_FULL_WEIGHT = 2  # pieces up to twice the median power count in full
_QUIET_PIECES, _LEAST_QUIET_SAMPLES = 8, 48  # of a record with no lead: where lines are sought
_RAW_ROUNDS = 4  # of reweighting, as hum may at first hide which parts are quiet
_CHANCE_MARGIN = 3  # times the share of its power that a fit takes from white noise
# Hum that is left in the correlation (all tuned).
_IN_SWEEP, _NEAR_HZ = 0.3, 1  # of the plateau's power, within this of the line
_ABOVE_NEIGHBOURS, _NEIGHBOUR_HZ = 1.3, 2
_FAINTEST_LEFTOVER = 5 * _FAINTEST


def remove_hum(shot: Gather) -> None:
    """Subtract steady lines from a deconvolved sweep, in place.

    Lines are found before the trigger. Each is then fitted as a(t) cos ωt + b(t) sin ωt, with a
    and b quadratic, by least squares that favour the trace's quiet parts. Unlike a notch, this
    leaves the signal at that frequency as it was. A shot with no lead of noise is left alone.
    """
    span, count = noise_span(shot.grid), shot.grid.count
    if span is None:
        return
    live = np.flatnonzero(shot.flags == Quality.OK)
    sample = shot.traces[live[:: max(len(live) // _SAMPLED_CHANNELS, 1)]]
    sample = sample[np.abs(sample).argmax(axis=1) != shot.grid.lead]  # not the pilot itself
    if not len(sample):
        return
    gain = shot.noise_gains[DECONVOLVED]
    # A narrow sweep's wavelet still rings at the start of the lead.
    wavelet = np.abs(fft.irfft(shot.wavelets[DECONVOLVED, 0]))
    ringing = wavelet[span.stop * 2 // 3 : shot.grid.lead].max() / wavelet[0]
    lines = _find_lines(sample[:, span], gain, max(_FAINTEST, ringing) * peak_amplitude(sample))
    if not lines:
        return
    basis = _waves(lines, count)
    amplitudes = _fit_quiet_parts(shot.traces, basis)
    # The versions differ by a zero-phase filter, so one fit serves them all.
    bins = np.round(np.array(lines) * shot.grid.fft_size).astype(int)
    gains = shot.noise_gains[:, 0, bins] + TINY
    scales = np.repeat(np.sqrt(gains / gains[DECONVOLVED]), 2 * _ORDERS, axis=1)
    for version, scale in zip(shot.samples, scales, strict=True):
        version -= (amplitudes * scale) @ basis


def steady_lines(records: Floats, orders: int = _ORDERS, rate_hz: float | None = None) -> Floats:
    """The hum in records that need have no lead of noise, such as impulsive shots.

    Lines are found in the quietest third of some channels, among them the noisiest, and fitted as
    in `remove_hum`, with envelopes of so many `orders`. A channel whose quietest third they do not
    make quieter is given none. With `rate_hz`, only harmonics of the mains count: in a short
    record, a few cycles of ambient noise look like a line, and to fit them moves the arrival.
    """
    none, (channels, count) = np.zeros_like(records), records.shape
    width = count // _PIECES
    if width * _QUIET_PIECES < _LEAST_QUIET_SAMPLES:
        return none
    # Arrivals are told by the largest swing: beside strong hum, their energy is lost in its beat.
    pieces = np.maximum.reduceat(np.abs(records), width * np.arange(_PIECES), axis=1)
    peaks = pieces.max(axis=1, keepdims=True) + np.float32(TINY)
    stretches = sliding_window_view((pieces / peaks) ** 2, _QUIET_PIECES, axis=1).sum(axis=2)
    first, half = stretches.argmin(axis=1) * width, _SAMPLED_CHANNELS // 2
    quiet = segments(records, first, width * _QUIET_PIECES) / peaks
    noisiest = np.argsort(stretches.min(axis=1))[-half:]
    sample = quiet[np.union1d(noisiest, np.arange(0, channels, max(channels // half, 1)))]
    lines = _find_lines(sample, np.ones((1, _PIECES), np.float32), np.full(len(sample), _FAINTEST))
    if rate_hz:
        lines = [each for each in lines if _is_mains(each * rate_hz, rate_hz / quiet.shape[1])]
    if not lines:
        return none
    basis = _waves(lines, count, orders)
    hum = _fit_quiet_parts(records / peaks, basis, _RAW_ROUNDS) @ basis
    left = mean_square(quiet - segments(hum, first, quiet.shape[1]))
    by_chance = min(_CHANCE_MARGIN * len(basis) / count, 0.5)
    return np.asarray(hum * peaks * (left < (1 - by_chance) * mean_square(quiet))[:, None])


def _is_mains(line_hz: float, resolution_hz: float) -> bool:
    nearest_hz = (max(round(line_hz / mains), 1) * mains for mains in (50, 60))
    return any(abs(line_hz - hz) < max(_MAINS_WANDER * hz, resolution_hz / 4) for hz in nearest_hz)


def leftover_hum(
    observed: Floats, predicted: Floats, power: Floats, grid: LagGrid
) -> Floats | None:
    """Orthonormal waves × lag for the mains harmonics that are seen and not predicted, if any.

    Only those matter that lie where the sweep has `power`, in multiples of its plateau's. The
    correlation amplifies what `remove_hum` leaves there, so `matched_filter` projects it out of
    the data and the prediction alike. That is a notch, and is of no use without a prediction.
    """
    rows = slice(None, None, max(len(observed) // 8, 1))
    misfit = (observed[rows] - predicted[rows]) / (peak_amplitude(observed[rows])[:, None] + TINY)

    def amplitude(frequency_hz: float) -> float:
        along = misfit @ _orthonormal((frequency_hz / grid.rate_hz,), grid.count).T
        return float(np.sqrt(np.median(dot(along, along)) * 2 / grid.count))

    def beside(line_hz: float) -> float:
        return max(amplitude(line_hz - _NEIGHBOUR_HZ), amplitude(line_hz + _NEIGHBOUR_HZ))

    lines = tuple(
        line_hz / grid.rate_hz
        for line_hz in _MAINS_HZ
        if power[:, np.abs(grid.frequencies_hz - line_hz) < _NEAR_HZ].max(initial=0) > _IN_SWEEP
        and amplitude(line_hz) > max(_FAINTEST_LEFTOVER, _ABOVE_NEIGHBOURS * beside(line_hz))
    )
    return _orthonormal(lines, grid.count) if lines else None


@lru_cache(maxsize=64)
def _orthonormal(lines: tuple[float, ...], count: int) -> Floats:
    return np.ascontiguousarray(np.linalg.qr(_waves(list(lines), count).T)[0].T)


def _waves(lines: list[float], count: int, orders: int = _ORDERS) -> Floats:
    phases = 2 * np.pi * np.outer(lines, np.arange(count))
    carriers = np.stack([np.cos(phases), np.sin(phases)], axis=1).astype(np.float32)
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), orders - 1).T
    return np.asarray(carriers[:, :, None] * envelopes.astype(np.float32)).reshape(-1, count)


def _fit_quiet_parts(traces: Floats, basis: Floats, rounds: int = 2) -> Floats:
    width = traces.shape[1] // _PIECES

    def in_pieces(rows: Floats) -> Floats:
        return rows[:, : width * _PIECES].reshape(len(rows), _PIECES, width).transpose(1, 0, 2)

    parts = in_pieces(basis)
    squares = (parts @ parts.transpose(0, 2, 1)).astype(np.float64)
    normal = squares.reshape(_PIECES, -1)
    projected = in_pieces(traces) @ parts.transpose(0, 2, 1)
    amplitudes = np.zeros((len(traces), len(basis)), np.float32)
    power = mean_square(in_pieces(traces))
    for _ in range(rounds):
        # What is left in each piece, without forming it.
        fitted = (amplitudes @ squares - 2 * projected) * amplitudes
        loudness = np.maximum(power + fitted.sum(axis=2) / width, 1e-6 * power) + TINY
        weights = np.minimum(_FULL_WEIGHT * np.median(loudness, axis=0) / loudness, 1)
        matrix = (weights.T @ normal).reshape(len(traces), len(basis), len(basis))
        matrix += 1e-6 * traces.shape[1] * np.eye(len(basis))
        right = np.einsum("pc,pcb->cb", weights, projected)[..., None]
        amplitudes = np.linalg.solve(matrix, right)[..., 0].astype(np.float32)
    return amplitudes


def _find_lines(noise: Floats, gain: Floats, faintest: Floats) -> list[float]:
    """Frequencies, in cycles per sample, that stand out of what the deconvolution left."""
    channels, count = noise.shape
    size = _PADDING * fft.fast_size(count)
    power = np.abs(fft.rfft(noise * np.hanning(count), size)) ** 2
    audible = power > (faintest[:, None] * count / 4) ** 2
    expected = smooth(resample(gain, power.shape[1]), 8)
    floor = _OUT_OF_BAND * np.quantile(expected, _IN_BAND_QUANTILE)
    in_band = expected[0] > floor
    raw, power = power, power / (expected + floor + TINY)
    ratio = power / (_background(power) + TINY) * in_band
    # The ringing of a strong arrival is narrow too, but it is not steady.
    halves = noise[:, : count // 2 * 2].reshape(channels, 2, -1) * np.hanning(count // 2)
    early, late = np.abs(fft.rfft(halves, size)).transpose(1, 0, 2)
    steady = np.minimum(early, late) > _STEADY * np.maximum(early, late)
    ratio = np.where(steady & audible, ratio, np.minimum(ratio, 1))
    # A weak line counts when many channels share it.
    shared_prominence = (
        _SHARED_PROMINENCE + (_PROMINENCE - _SHARED_PROMINENCE) / channels**_SHARING_EXPONENT
    )
    score = np.maximum(ratio.max(axis=0) / _PROMINENCE, ratio.mean(axis=0) / shared_prominence)
    lines: list[float] = []
    while len(lines) < _MOST_LINES and score.max() > 1:
        best = int(score.argmax())
        start = max(best - _PADDING, 0)
        votes = np.minimum(ratio[:, best], _MOST_VOTE) / (raw[:, best] + TINY)
        total = (votes @ raw)[None]
        peak = start + total[:, start : best + _PADDING + 1].argmax(axis=1)
        lines.append(float(np.clip(refine_peaks(total, peak)[0] / size, 0, 0.5)))
        score[max(peak[0] - _LINE_BINS, 0) : peak[0] + _LINE_BINS + 1] = 0
    return lines


def _background(power: Floats) -> Floats:
    """The median power to either side of each bin, in steps of six unpadded bins.

    The louder side is taken, so that the shoulder of a hump does not pass for a line.
    """
    step = 6
    padded = np.pad(power[:, ::_PADDING], ((0, 0), (4 * step, 6 * step)), mode="reflect")
    spans = sliding_window_view(padded, 3 * step, axis=1)[:, ::step]
    sides = np.median(spans, axis=2)
    louder = np.maximum(sides[:, :-5], sides[:, 5:])
    return np.repeat(louder, step * _PADDING, axis=1)[:, : power.shape[1]]
