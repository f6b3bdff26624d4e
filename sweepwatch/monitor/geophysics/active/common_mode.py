"""Noise that an interrogator puts on all its channels at once."""

from dataclasses import replace

import numpy as np

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.sections import Sections, evenly
from sweepwatch.monitor.geophysics.spectra import TINY, advance, dot

_LEAST_CHANNELS = 8  # with fewer, their median is mostly their own noise
_MOST_CHANNELS = 96  # their median adds under 2% to the noise's power
# Each of n unrelated channels shares 2 / (π n) of its power with their median. At three times
# that, taking the median out gains more than it adds.
_LEAST_SHARE = 3 * 2 / np.pi
# First, last and taper, in periods: where a direct wave is fitted, and where it is taken out.
_FITTED, _REMOVED = (-1.0, 2.0, 2.0), (-3.0, 5.0, 2.0)
_ROUNDS = 3  # each leaves about the share of channels that have an arrival at one time


def without_common_mode(sections: Sections, predicted: Complexes, delays: Floats) -> Floats:
    """The monitor, less the median over channels of its difference from the matched baseline.

    Each direct wave's own shift and gain are kept out of that median, or a change at many depths
    would pass for noise. They begin at `delays` (in samples), and are fitted in turn with the
    noise. `predicted` holds the matched baseline's spectra.
    """
    rows = evenly(np.flatnonzero(sections.axial), _MOST_CHANNELS)
    bins, count = predicted.shape[1], sections.grid.count
    size = 2 * (bins - 1)
    # Matching has filtered the baseline's share of the noise too.
    matched = fft.irfft(predicted, size, count)
    quiet = (sections.monitor - matched)[:, sections.noise]
    if len(rows) < _LEAST_CHANNELS or _share(quiet[rows]) < _LEAST_SHARE / len(rows):
        return sections.monitor
    moved = predicted[rows] * advance(-delays[rows], bins, size)
    turned = moved * np.linspace(0, 1j, bins, dtype=np.complex64)
    still = matched[rows]
    wave, slope = (fft.irfft(each, size, count) for each in (moved, turned))
    arrivals = replace(sections, direct=sections.direct[rows] + delays[rows])
    fitted, removed = arrivals.gate(*_FITTED), arrivals.gate(*_REMOVED)
    left = sections.monitor[rows] - still - (wave - still) * removed
    common = np.zeros(count, np.float32)
    for _ in range(_ROUNDS):
        for part in (wave, slope):
            gated = part * fitted
            left -= (
                (dot(gated, left - common) / (dot(gated, part) + TINY))[:, None] * part * removed
            )
        common = np.median(left, axis=0)
    # Not every sensor picks it up, nor all alike.
    shared = common[sections.noise]
    return sections.monitor - np.outer(quiet @ shared / (shared @ shared + TINY), common)


def _share(noise: Floats) -> float:
    """Of a usual channel's power, the part that it has in common with the median."""
    common = np.median(noise, axis=0)
    return float(np.median((noise @ common) ** 2 / (dot(noise, noise) * (common @ common) + TINY)))
