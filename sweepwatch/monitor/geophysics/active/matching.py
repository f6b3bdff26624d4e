"""Cross-equalisation: the baseline as today's soil would have made it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweepwatch.arrays import Complexes, Floats, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.common_mode import without_common_mode
from sweepwatch.monitor.geophysics.active.sections import Sections, evenly, gate_of
from sweepwatch.monitor.geophysics.spectra import TINY, advance, mean_square, segments, smooth

# In periods of the direct wave. At 100 Hz the filter reaches from −16 to 80 ms, which holds the
# first multiples of 25 m of soil. The gate reaches as far, so that every tap is tied to data.
_FILTER_PERIODS = -1.6, 8.0
_DESIGN_GATE = -7.0, 8.0, 3.0  # first, last and taper
_PREWHITENING = 1e-3  # the usual 0.1%
_ECHO_SIZE = 0.2  # of the direct wave: what a tap is expected to be, before any data
_MISFIT_PERIODS = 2  # over which a misfit's power is averaged
_LEAST_MISFIT = 1e-3  # of the signal: a better fit earns no more weight
_REWEIGHTINGS = 2
_MOST_DESIGN_CHANNELS = 64  # evenly spread; on a dense fibre the others repeat them


@dataclass(frozen=True)
class Matched:
    sections: Sections  # the matched baseline, and the monitor without its common-mode noise
    change: float  # the RMS of what matching changed in the reference, over the reference's
    response: Complexes  # the filter, with its delay, from 0 Hz to the sections' Nyquist frequency


def cross_equalise(sections: Sections, reference: Mask, delays: Floats) -> Matched:
    """Match the baseline to the monitor on the reference channels, and remove common-mode noise.

    Rain, frost and the water table change the soil's reverberation, and so the wavelet, on every
    deep channel alike. One short Wiener filter f turns the baseline b into the monitor m:

        f = argmin Σᵢ Σₜ gᵢ(t)² [mᵢ(t) − c(t) − (f ∗ bᵢ)(t)]² / sᵢ(t)²,

    over the reference channels i, in a gate g on the direct wave. It is applied to every channel.
    The common-mode noise c is from `common_mode`. sᵢ(t) is the misfit of the last solution, so a
    new reflection or an S wave that crosses the reference gets little weight.

    Parameters
    ----------
    sections
        Channels of one well, from `read_sections`.
    reference
        Those of them that lie above anything that may change.
    delays
        Each channel's raw shift, in samples.

    References
    ----------
    Rickett and Lumley (2001), Cross-equalization data processing for time-lapse seismic reservoir
    monitoring, Geophysics 66(4), 1015–1025.
    """
    lag, count = float(np.median(delays[reference])), sections.grid.count
    size = fft.fast_size(count + int(np.abs(delays).max() + _FILTER_PERIODS[1] * sections.period))
    [delay] = advance(np.array([-lag]), size // 2 + 1, size)
    spectra = fft.rfft(sections.baseline, size) * delay
    sections = replace(sections, direct=sections.direct + lag)
    rows = evenly(np.flatnonzero(reference), _MOST_DESIGN_CHANNELS)
    design = _Design(fft.irfft(spectra[rows], size, count), sections.direct[rows], sections.period)
    response = design.response(sections.monitor[rows], size)
    monitor = without_common_mode(sections, spectra * response, delays - lag)
    for _ in range(_REWEIGHTINGS):
        response = design.response(monitor[rows], size)
    predicted = fft.irfft(spectra * response, size, count)
    change = design.misfit(predicted[rows], sections.baseline[rows])
    return Matched(replace(sections, baseline=predicted, monitor=monitor), change, response * delay)


class _Design:
    """The least squares of the filter. Each solution's misfit weights the samples for the next."""

    def __init__(self, baseline: Floats, direct: Floats, period: float) -> None:
        first, last = (round(each * period) for each in _FILTER_PERIODS)
        self._taps = np.arange(last, first - 1, -1)  # in the order of a sliding window
        start, stop, taper = _DESIGN_GATE
        lags = np.arange(round((start - taper) * period), round((stop + taper) * period))
        self._first, self._period = np.round(direct).astype(int) + lags[0], period
        self._gate = gate_of(lags / period, *_DESIGN_GATE)
        wide = segments(baseline, self._first - last, len(lags) + last - first).astype(np.float64)
        self._delayed = sliding_window_view(wide, len(self._taps), axis=1)
        self._own = self._delayed[:, :, last]
        self._power = mean_square(self._own * self._gate)[:, None] + TINY
        self._misfit = _ECHO_SIZE**2 * self._power

    def response(self, monitor: Floats, size: int) -> Complexes:
        """The filter's spectrum, for a transform of `size`."""
        wanted = self._cut(monitor)
        # A sensor whose own gain has changed does not shape the filter.
        gains = np.sqrt(mean_square(wanted * self._gate)[:, None] / self._power) + TINY
        left = wanted / gains - self._own
        roots = self._gate / np.sqrt(self._misfit)
        terms = (self._delayed * roots[:, :, None]).reshape(-1, len(self._taps))
        normal = terms.T @ terms
        floor = _PREWHITENING * normal.diagonal().min() + _ECHO_SIZE**-2
        taps = np.linalg.solve(normal + floor * np.eye(len(normal)), (left * roots).ravel() @ terms)
        misfit = smooth((left - self._delayed @ taps) ** 2, _MISFIT_PERIODS * self._period)
        least = np.median(misfit / self._power) + _LEAST_MISFIT**2
        self._misfit = np.maximum(misfit, least * self._power)
        impulse = np.zeros(size, np.float32)
        impulse[self._taps] = np.median(gains) * (taps + (self._taps == 0))
        return fft.rfft(impulse)

    def misfit(self, first: Floats, second: Floats) -> float:
        """The median RMS difference in the gate, of traces that each have an RMS of 1."""
        cuts = [self._cut(each) * self._gate for each in (first, second)]
        one, other = (each / np.sqrt(mean_square(each) + TINY)[:, None] for each in cuts)
        return float(np.sqrt(np.median(mean_square(one - other))))

    def _cut(self, traces: Floats) -> Floats:
        return segments(traces, self._first, len(self._gate))
