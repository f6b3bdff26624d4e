"""Cross-equalisation: the baseline as today's soil would have made it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweepwatch.arrays import Complexes, Floats, Integers, Mask
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.sections import Sections, evenly, gate_of
from sweepwatch.monitor.geophysics.spectra import TINY, advance, dot, mean_square, segments

# In periods of the direct wave. At 100 Hz the filter reaches from −16 to 80 ms, which holds the
# first multiples of 25 m of soil. The gate reaches as far, so that every tap is tied to data.
_FILTER_PERIODS = -1.6, 8.0
_DESIGN_GATE = -7.0, 8.0, 3.0  # first, last and taper
_DIRECT_GATE = -1.0, 2.0, 2.0
_PREWHITENING = 1e-3  # the usual 0.1%
_ECHO_SIZE = 0.2  # of the direct wave: what a tap is expected to be, before any data
_MOST_DESIGN_CHANNELS = 128  # evenly spread; on a dense fibre the others repeat them
_LEAST_COMMON_CHANNELS = 8  # with fewer, their median is mostly their own noise
_MOST_COMMON_CHANNELS = 128  # their median adds 1% to the noise's power


@dataclass(frozen=True)
class Matched:
    sections: Sections  # the matched baseline, and the monitor without its common-mode noise
    change: float  # the RMS of what matching changed in the reference, over the reference's


def cross_equalise(sections: Sections, reference: Mask, delays: Floats) -> Matched:
    """Match the baseline to the monitor on the reference channels, and remove common-mode noise.

    Rain, frost and the water table change the soil's reverberation, and so the wavelet, on every
    deep channel alike. One short Wiener filter f turns the baseline b into the monitor m:

        f = argmin Σᵢ Σₜ gᵢ(t)² [mᵢ(t) − c(t) − (f ∗ bᵢ)(t)]² / sᵢ²,

    over the reference channels i, in a gate g on the direct wave, where sᵢ² is a channel's own
    misfit. It is applied to every channel. The common-mode noise c is the median over channels of
    what is left. Each of f and c is found once more after the other.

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
    rows = evenly(np.flatnonzero(reference), _MOST_DESIGN_CHANNELS)
    lag, count = float(np.median(delays[reference])), sections.grid.count
    reach = np.abs(delays).max() + _FILTER_PERIODS[1] * sections.period
    size = fft.fast_size(count + int(reach) + 2)
    spectra = fft.rfft(sections.baseline, size) * advance(np.array([-lag]), size // 2 + 1, size)
    sections = replace(sections, direct=sections.direct + lag)
    design = _Design(fft.irfft(spectra[rows], size, count), sections.direct[rows], sections.period)

    monitor = sections.monitor
    response = design.response(monitor[rows], size)
    if sections.axial.sum() >= _LEAST_COMMON_CHANNELS:
        some = evenly(np.flatnonzero(sections.axial), _MOST_COMMON_CHANNELS)
        own = spectra[some] * response * advance(lag - delays[some], size // 2 + 1, size)
        common = _common_mode(sections, some, own, delays[some] - lag)
        # Not every sensor picks it up, nor all alike.
        quiet, shared = (monitor - sections.baseline)[:, sections.noise], common[sections.noise]
        monitor = monitor - np.outer(quiet @ shared / (shared @ shared + TINY), common)
    predicted = fft.irfft(spectra * design.response(monitor[rows], size), size, count)
    change = design.misfit(predicted[rows], sections.baseline[rows])
    return Matched(replace(sections, baseline=predicted, monitor=monitor), change)


class _Design:
    """The normal equations of the filter. Each solution weights the channels for the next."""

    def __init__(self, baseline: Floats, direct: Floats, period: float) -> None:
        first, last = (round(each * period) for each in _FILTER_PERIODS)
        self._taps = np.arange(last, first - 1, -1)  # in the order of a sliding window
        start, stop, taper = _DESIGN_GATE
        lags = np.arange(round((start - taper) * period), round((stop + taper) * period))
        self._first = np.round(direct).astype(int) + lags[0]
        self._gate = gate_of(lags / period, *_DESIGN_GATE)
        wide = segments(baseline, self._first - last, len(lags) + last - first).astype(np.float64)
        self._delayed = sliding_window_view(wide, len(self._taps), axis=1) * self._gate[:, None]
        self._own = self._delayed[:, :, last]
        self._normal = self._delayed.transpose(0, 2, 1) @ self._delayed
        self._misfit: Floats | None = None

    def response(self, monitor: Floats, size: int) -> Complexes:
        """The filter's spectrum, for a transform of `size`."""
        wanted, energy = self._cut(monitor), dot(self._own, self._own) + TINY
        # A sensor whose own gain has changed does not shape the filter.
        gains = np.sqrt(dot(wanted, wanted) / energy) + TINY
        gain = np.median(gains)
        left = wanted / gains[:, None] - self._own
        misfit = dot(left, left) if self._misfit is None else self._misfit
        misfit = np.maximum(misfit / energy, np.median(misfit / energy)) * energy
        weights = self._gate @ self._gate / (misfit + _PREWHITENING**2 * energy)
        normal = np.tensordot(weights, self._normal, 1)
        normal += (_PREWHITENING * normal[0, 0] + _ECHO_SIZE**-2) * np.eye(len(normal))
        taps = np.linalg.solve(normal, np.einsum("i,ijk,ij->k", weights, self._delayed, left))
        left -= self._delayed @ taps
        self._misfit = dot(left, left)
        impulse = np.zeros(size, np.float32)
        impulse[self._taps] = gain * (taps + (self._taps == 0))
        return fft.rfft(impulse)

    def misfit(self, first: Floats, second: Floats) -> float:
        """The median RMS difference in the gate, of traces that each have an RMS of 1."""
        cuts = [self._cut(each) for each in (first, second)]
        one, other = (each / np.sqrt(mean_square(each) + TINY)[:, None] for each in cuts)
        return float(np.sqrt(np.median(mean_square(one - other))))

    def _cut(self, traces: Floats) -> Floats:
        return segments(traces, self._first, len(self._gate)) * self._gate


def _common_mode(
    sections: Sections, rows: Integers, predicted: Complexes, delays: Floats
) -> Floats:
    """The median of the difference, once each direct wave's own shift and gain are out of it."""
    count, size = sections.grid.count, 2 * (predicted.shape[1] - 1)
    gate = replace(sections, direct=sections.direct[rows] + delays).gate(*_DIRECT_GATE)
    slope = predicted * np.linspace(0, 1j, predicted.shape[1], dtype=np.complex64)
    left = sections.monitor[rows]
    for part in (fft.irfft(each, size, count) for each in (predicted, slope)):
        gated = part * gate
        share = dot(gated, left) / (dot(gated, part) + TINY)
        left = left - share[:, None] * part
    common: Floats = np.median(left, axis=0)
    return common
