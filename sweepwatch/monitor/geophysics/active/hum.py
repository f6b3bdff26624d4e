"""Remove mains hum and other steady lines from a shot without notching the signal."""

from functools import lru_cache

import numpy as np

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
    smooth,
)
from sweepwatch.quality import Quality

_MOST_LINES = 8
_PROMINENCE = 25.0  # over the median power nearby; noise passes it once in 10⁷ bins
_FAINTEST = 4e-4  # of a trace's peak; below it, side lobes would pass for lines
_MAINS_HZ = sorted({mains * order for mains in (50, 60) for order in range(1, 7)})
_PIECES = 24
_ORDERS = 3  # polynomial envelopes follow the mains as its frequency wanders


def remove_hum(shot: Gather) -> None:
    """In place: lines are found before the trigger, and fitted where the trace is quiet."""
    span, count = noise_span(shot.grid), shot.grid.count
    if span is None:
        return
    live = np.flatnonzero(shot.flags == Quality.OK)
    sample = shot.traces[live[:: max(len(live) // 16, 1)]]
    sample = sample[np.abs(sample).argmax(axis=1) != shot.grid.lead]  # not the pilot itself
    if not len(sample):
        return
    lines = _find_lines(sample[:, span], shot.noise_gain(), _FAINTEST * peak_amplitude(sample))
    if not lines:
        return
    basis = _waves(lines, count)
    amplitudes = _fit_quiet_parts(shot.traces, basis)
    # The layers differ by a zero-phase filter, so one fit serves them all.
    bins = np.round(np.array(lines) * shot.grid.fft_size).astype(int)
    gains = shot.noise_gains[:, 0, bins] + TINY
    scales = np.repeat(np.sqrt(gains / gains[DECONVOLVED]), 2 * _ORDERS, axis=1)
    for layer, scale in zip(shot.layers, scales, strict=True):
        layer -= (amplitudes * scale) @ basis


def leftover_hum(seen: Floats, predicted: Floats, power: Floats, grid: LagGrid) -> Floats | None:
    """Orthonormal waves × lag for the mains harmonics that are seen and not predicted, if any.

    Only those matter that lie where the sweep has `power`, in multiples of its plateau's.
    """
    rows = slice(None, None, max(len(seen) // 8, 1))
    misfit = (seen[rows] - predicted[rows]) / (peak_amplitude(seen[rows])[:, None] + TINY)

    def amplitude(frequency_hz: float) -> float:
        along = misfit @ _orthonormal((frequency_hz / grid.rate_hz,), grid.count).T
        return float(np.sqrt(np.median(dot(along, along)) * 2 / grid.count))

    lines = tuple(
        line_hz / grid.rate_hz
        for line_hz in _MAINS_HZ
        if power[:, np.abs(grid.frequencies_hz - line_hz) < 1].max(initial=0) > 0.3
        and amplitude(line_hz)
        > max(5 * _FAINTEST, 1.3 * amplitude(line_hz - 2), 1.3 * amplitude(line_hz + 2))
    )
    return _orthonormal(lines, grid.count) if lines else None


@lru_cache(maxsize=64)
def _orthonormal(lines: tuple[float, ...], count: int) -> Floats:
    return np.ascontiguousarray(np.linalg.qr(_waves(list(lines), count).T)[0].T)


def _waves(lines: list[float], count: int) -> Floats:
    carriers = np.exp(2j * np.pi * np.outer(lines, np.arange(count)))
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _ORDERS - 1).T
    waves = carriers[:, None] * envelopes
    return np.hstack([waves.real, waves.imag]).reshape(-1, count).astype(np.float32)


def _fit_quiet_parts(traces: Floats, basis: Floats) -> Floats:
    width = traces.shape[1] // _PIECES

    def in_pieces(rows: Floats) -> Floats:
        return rows[:, : width * _PIECES].reshape(len(rows), _PIECES, width).transpose(1, 0, 2)

    parts = in_pieces(basis)
    squares = (parts @ parts.transpose(0, 2, 1)).astype(np.float64)
    normal = squares.reshape(_PIECES, -1)
    projected = in_pieces(traces) @ parts.transpose(0, 2, 1)
    amplitudes = np.zeros((len(traces), len(basis)), np.float32)
    power = mean_square(in_pieces(traces))
    for _ in range(2):
        # What is left in each piece, without forming it.
        fitted = (amplitudes @ squares - 2 * projected) * amplitudes
        loudness = np.maximum(power + fitted.sum(axis=2) / width, 1e-6 * power) + TINY
        weights = np.minimum(2 * np.median(loudness, axis=0) / loudness, 1)
        matrix = (weights.T @ normal).reshape(len(traces), len(basis), len(basis))
        matrix += 1e-6 * traces.shape[1] * np.eye(len(basis))
        right = np.einsum("pc,pcb->cb", weights, projected)[..., None]
        amplitudes = np.linalg.solve(matrix, right)[..., 0].astype(np.float32)
    return amplitudes


def _find_lines(noise: Floats, gain: Floats, faintest: Floats) -> list[float]:
    """Frequencies, in cycles per sample, that stand out of what the deconvolution left."""
    channels, count = noise.shape
    size = 4 * fft.fast_size(count)
    power = np.abs(fft.rfft(noise * np.hanning(count), size)) ** 2
    audible = power > (faintest[:, None] * count / 4) ** 2
    expected = smooth(resample(gain, power.shape[1]), 8)
    in_band = expected[0] > 1e-3 * np.quantile(expected, 0.9)
    raw, power = power, power / (expected + 1e-3 * np.quantile(expected, 0.9) + TINY)
    # The louder of the two sides, so that the shoulder of a hump is not taken for a line.
    padded = np.pad(power[:, ::4], ((0, 0), (24, 36)), mode="reflect")
    sides = np.median(np.lib.stride_tricks.sliding_window_view(padded, 18, axis=1)[:, ::6], axis=2)
    background = np.repeat(np.maximum(sides[:, :-5], sides[:, 5:]), 24, axis=1)
    ratio = power / (background[:, : power.shape[1]] + TINY) * in_band
    # The ringing of a strong arrival is narrow too, but it is not steady.
    halves = noise[:, : count // 2 * 2].reshape(channels, 2, -1) * np.hanning(count // 2)
    early, late = np.abs(fft.rfft(halves, size)).transpose(1, 0, 2)
    steady = np.minimum(early, late) > 0.6 * np.maximum(early, late)
    ratio = np.where(steady & audible, ratio, np.minimum(ratio, 1))
    # A weak line counts when many channels share it.
    shared_prominence = 2.5 + (_PROMINENCE - 2.5) / channels**0.75
    score = np.maximum(ratio.max(axis=0) / _PROMINENCE, ratio.mean(axis=0) / shared_prominence)
    lines: list[float] = []
    while len(lines) < _MOST_LINES and score.max() > 1:
        best = int(score.argmax())
        start = max(best - 4, 0)
        votes = np.minimum(ratio[:, best], 100) / (raw[:, best] + TINY)
        total = (votes @ raw)[None]
        peak = start + total[:, start : best + 5].argmax(axis=1)
        lines.append(float(np.clip(refine_peaks(total, peak)[0] / size, 0, 0.5)))
        score[max(peak[0] - 20, 0) : peak[0] + 21] = 0
    return lines
