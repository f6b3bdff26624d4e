"""Filter slow noise out of impulsive shots, whose band is otherwise all that was recorded."""

from functools import partial
from itertools import takewhile

import numpy as np

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import Gather, LagGrid, soft_ends
from sweepwatch.monitor.geophysics.robust import robust_rms
from sweepwatch.monitor.geophysics.spectra import TINY, peak_amplitude, ramp

_CLEAR = 50  # peak over noise: such a trace is left as it is (chosen)
_SEEN, _SEEN_LOST = 8, 5  # that ratio for a plain arrival, and for what a filter takes of it
_SEEN_BY_CHANCE = 0.1  # of the channels: a few cycles of slow noise may look like an arrival
_MOST_LOST, _SAMPLED = 0.5, 16  # of such an arrival's peak; channels
_LEAST_GAIN = 3  # in that ratio, for a filter to be worth the signal that it takes too (chosen)
_NEARLY_BEST = 0.7  # of the best ratio: the lowest corner that has it takes the least signal
_LOWEST_CYCLES, _HIGHEST_CORNER = 4, 1 / 8  # in the trace; of the rate
_RUNG_SAMPLES = 12  # at each end of a trace, where the top of its band-pass rings


def low_cut(baseline: Gather) -> Floats | None:
    """Channel × frequency: a zero-phase high-pass for each trace that stands far clearer after it.

    Corners an octave apart are tried. None if no channel needs one.
    """
    if baseline.swept:  # its band is the sweep's
        return None
    grid, plain = baseline.grid, _clarity(baseline.traces)
    rows = np.flatnonzero((plain > 0) & (plain < _CLEAR))
    octaves = np.arange(np.log2(_LOWEST_CYCLES / grid.count), np.log2(_HIGHEST_CORNER))
    if not len(rows):
        return None
    gains = ramp(2 * grid.frequencies_hz / (2 ** octaves[:, None] * grid.rate_hz) - 1)
    seen = baseline.traces[(plain > _SEEN) & (np.mean(plain > _SEEN) > _SEEN_BY_CHANCE)]
    gains = np.array([*takewhile(partial(_spares, seen, grid), gains)], np.float32)
    if not len(gains):
        return None

    def tried(rows: Integers) -> tuple[Integers, Mask]:
        ratios = np.array([_clarity(_passed(baseline.traces[rows], grid, gain)) for gain in gains])
        best = ratios.max(axis=0)
        return (ratios >= _NEARLY_BEST * best).argmax(axis=0), best > _LEAST_GAIN * plain[rows]

    if not tried(rows[np.argsort(plain[rows])[:_SAMPLED]])[1].any():  # the least clear first
        return None
    chosen, helped = tried(rows)
    gain = np.ones((len(plain), gains.shape[1]), np.float32)
    gain[rows[helped]] = gains[chosen[helped]]
    return gain


def filtered(gather: Gather, gain: Floats) -> Floats:
    """The traces after `low_cut`'s filters."""
    return np.where(gain[:, :1] < 1, _passed(gather.traces, gather.grid, gain), gather.traces)


def _spares(traces: Floats, grid: LagGrid, gain: Floats) -> bool:
    """Whether the filter leaves the arrivals of most of `traces`.

    One that took the ground's own waves would often still find the sound of the blow in the air.
    """
    sample = traces[:: max(len(traces) // _SAMPLED, 1)]
    if not len(sample):
        return True
    lost = sample - _passed(sample, grid, gain)
    taken = (_clarity(lost) > _SEEN_LOST) & (
        peak_amplitude(lost) > _MOST_LOST * peak_amplitude(sample)
    )
    return bool(taken.mean() < 0.5)


def _passed(traces: Floats, grid: LagGrid, gain: Floats) -> Floats:
    """Slow noise is carried on past the trace's ends, where it would else ring like an arrival."""
    more = (grid.fft_size - grid.count) // 2
    ends = min(_RUNG_SAMPLES, grid.count // 4)
    longer = np.pad(
        traces[:, ends:-ends], ((0, 0), (more + ends,) * 2), mode="reflect", reflect_type="odd"
    )
    longer *= soft_ends(longer.shape[1], more / longer.shape[1])
    return fft.irfft(fft.rfft(longer, grid.fft_size), gain=gain)[:, more : more + grid.count]


def _clarity(traces: Floats) -> Floats:
    return np.asarray(peak_amplitude(traces) / (robust_rms(traces) + TINY))
