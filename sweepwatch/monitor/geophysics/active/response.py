"""The earth's impulse response, fitted to a swept gather where it shows arrivals."""

from collections.abc import Callable

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import CORRELATED, Gather
from sweepwatch.monitor.geophysics.spectra import TINY, dot, ramp, segments, smooth

# All tuned.
_DAMPING = 0.5  # of the noise-to-signal power
_STEPS_A_DECADE, _STEPS = 2.6, (6, 16)  # of that damping
_PRECONDITIONER_FLOOR, _PRECONDITIONER_PULSES = 0.05, 6
_PEAK_PULSES, _NEIGHBOUR_PULSES, _NEIGHBOUR_GAIN, _SKIRT_EXPONENT = 1.5, 10, 6, 0.4
_SUPPORTED, _MARGIN_PULSES = 0.5, 4


def response_damping(gather: Gather, noise: Floats, energy: Floats, samples: Floats) -> Floats:
    """For `noise` power a lag, beside an arrival of `energy` that lasts so many `samples`."""
    white = noise / (gather.noise_gain().mean(axis=1) + TINY)
    strength = energy / (np.mean(gather.wavelet() ** 2, axis=1) + TINY)
    damping: Floats = _DAMPING * white * samples / (strength + 1e-12)
    return damping[:, None]


def arrival_support(traces: Floats, noise: Floats, pulse: float) -> Floats:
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


def fit_response(
    gather: Gather,
    correlation: Floats,
    support: Floats,
    damping: Floats,
    pulse: float,
    correlate: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """The impulse response on `support` that explains a `correlation` with the gather's pilot.

    Conjugate gradients, preconditioned so that the arrivals' peaks fill in before their skirts.
    Only each channel's lags with support are solved for, on the shortest transform that holds them.
    `correlate` gives a response's correlation, where the gather's wavelet only nearly does.
    """
    grid = gather.grid
    first, count = _supported_spans(
        support, max(int(grid.lead - pulse) + 1, 0), round(_MARGIN_PULSES * pulse)
    )
    if not count:
        return np.zeros_like(support)
    support = segments(support, first, count)
    size = min(fft.fast_size(2 * count + 16), grid.fft_size)
    lags = fft.irfft(gather.wavelet(CORRELATED))
    power = fft.rfft(np.hstack([lags[:, : size // 2], lags[:, -size // 2 :]])).real
    normal = power + damping
    smoothed = smooth(power, size / pulse / _PRECONDITIONER_PULSES).astype(np.float32)
    inverse = 1 / (smoothed + damping + _PRECONDITIONER_FLOOR)

    def filtered(rows: Floats, gain: Floats) -> Floats:
        return fft.irfft(fft.rfft(rows, size), keep=count, gain=gain)

    def placed(rows: Floats) -> Floats:
        earth = np.zeros((len(rows), grid.count), np.float32)
        np.put_along_axis(earth, first[:, None] + np.arange(count), rows, axis=1)
        return earth

    residual = segments(correlation, first, count)
    fitted, direction = np.zeros_like(residual), np.zeros_like(residual)
    before = np.ones(len(residual), np.float32)
    # The quieter the data, the closer the fit must be.
    for _ in range(int(np.clip(-_STEPS_A_DECADE * np.log10(np.median(damping) + 1e-12), *_STEPS))):
        scaled = support * filtered(residual * support, inverse)
        now = dot(residual, scaled)
        direction = scaled + (now / (before + 1e-20))[:, None] * direction
        if correlate:
            pushed: Floats = (
                segments(correlate(placed(direction)), first, count) + damping * direction
            )
        else:
            pushed = filtered(direction, normal)
        stride = (now / (dot(direction, pushed) + 1e-20))[:, None]
        fitted += stride * direction
        residual, before = residual - stride * pushed, now
    return placed(fitted)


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
