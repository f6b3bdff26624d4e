"""Filter slow noise out of impulsive shots, whose band is otherwise all that was recorded."""

from dataclasses import replace

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.active.arrivals import pick_arrivals
from sweepwatch.monitor.geophysics.active.gather import Gather, soft_ends
from sweepwatch.monitor.geophysics.spectra import TINY, peak_amplitude, ramp

_CLEAR = 50  # peak over noise: such a trace is left as it is (chosen)
_SEEN, _HIGHEST_CYCLES = 8, 0.5  # that ratio for a plain arrival; cycles of the corner in its pulse
_LEAST_GAIN = 3  # in that ratio, for a filter to be worth the signal that it takes too (chosen)
_NEARLY_BEST = 0.7  # of the best ratio: the lowest corner that has it takes the least signal
_LOWEST_CYCLES, _HIGHEST_CORNER = 4, 1 / 8  # in the trace; of the rate
_END_SHARE = 0.02  # of the trace, tapered
_NOISE_QUANTILE, _QUANTILE_SIGMAS = 0.5, 0.6745  # of Gaussian noise's size


def low_cut(baseline: Gather) -> Floats | None:
    """Channel × frequency: a zero-phase high-pass for each trace that stands far clearer after it.

    Corners an octave apart are tried. None if no channel needs one.
    """
    if baseline.swept:  # its band is the sweep's
        return None
    grid, plain = baseline.grid, _clarity(baseline.traces)
    rows = np.flatnonzero((plain > 0) & (plain < _CLEAR))
    octaves = np.arange(np.log2(_LOWEST_CYCLES / grid.count), np.log2(_HIGHEST_CORNER))
    corners_hz = 2**octaves * grid.rate_hz
    # Above the ground's own waves there is often still the sound of the blow, through the air.
    if len(rows) and (seen := plain > _SEEN).any():
        pulse_s = np.median(pick_arrivals(baseline.traces[seen], grid).pulse_s)
        corners_hz = corners_hz[corners_hz * pulse_s < _HIGHEST_CYCLES]
    if not len(rows) or not len(corners_hz):
        return None
    gains = ramp(2 * grid.frequencies_hz / corners_hz[:, None] - 1).astype(np.float32)
    noisy = _soft(baseline.select(rows))
    ratios = np.array([_clarity(noisy.filtered(gain)) for gain in gains])
    best = ratios.max(axis=0)
    chosen, helped = (
        (ratios >= _NEARLY_BEST * best).argmax(axis=0),
        best > _LEAST_GAIN * plain[rows],
    )
    if not helped.any():
        return None
    gain = np.ones((len(plain), gains.shape[1]), np.float32)
    gain[rows[helped]] = gains[chosen[helped]]
    return gain


def filtered(gather: Gather, gain: Floats) -> Floats:
    """The traces after `low_cut`'s filters."""
    return np.where(gain[:, :1] < 1, _soft(gather).filtered(gain), gather.traces)


def _soft(gather: Gather) -> Gather:
    """Slow noise that is cut off at the trace's ends would ring there like an arrival."""
    return replace(gather, samples=gather.samples * soft_ends(gather.grid.count, _END_SHARE))


def _clarity(traces: Floats) -> Floats:
    noise = np.quantile(np.abs(traces), _NOISE_QUANTILE, axis=1) / _QUANTILE_SIGMAS
    return np.asarray(peak_amplitude(traces) / (noise + TINY))
